"""Business cycles with health capital, after Ekberg and Grehn (2022)."""

from collections.abc import Mapping
from typing import ClassVar, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.errors import InputError
from hmjax.model import Axis, Model, Scenario, Series, Solution, option
from hmjax.models.health_rbc import checks, experiments, moments, series
from hmjax.models.health_rbc.charts import CHARTS
from hmjax.models.health_rbc.grid import Resolution, Shocks
from hmjax.models.health_rbc.linear import linearise
from hmjax.models.health_rbc.parameters import HealthRBCParameters
from hmjax.models.health_rbc.policy import Policy
from hmjax.models.health_rbc.scenarios import SCENARIOS, scenario_outcomes
from hmjax.models.health_rbc.simulation import Paths, euler_errors, simulate
from hmjax.models.health_rbc.solver import Iteration, solve_policy
from hmjax.models.health_rbc.steady_state import Scan, find_steady_state
from hmjax.models.health_rbc.value import ValueFunction
from hmjax.numerics import filters

IMPULSES = np.eye(2, 3, 1)  # the first draws of three paths: no shock, productivity, health


class Functions(NamedTuple):
    """`Solution.details`. Each takes k, H, log_A and epsilon."""

    policy: Policy
    value: ValueFunction


class HealthRBC(Model):
    """One household saves in capital and in health, under shocks to productivity and to health."""

    parameter_type = HealthRBCParameters
    title = "Business cycles with health capital"
    time_axis = "period"
    headline = ("steady_state", "euler_error", "volatility", "correlation")
    charts = CHARTS
    paper_values: ClassVar[Mapping[str, float]] = {"work_share": 0.333}
    outcome_labels: ClassVar[Mapping[str, tuple[str, str]]] = {
        "mean_output": ("Mean output", "goods"),
        "mean_health": ("Mean health", "health stock"),
        "medical_share": ("Medical care", "share of output"),
        "output_volatility": ("Volatility of output", "standard deviation of the cycle"),
        "medical_volatility": ("Volatility of medical care", "standard deviation of the cycle"),
        "welfare_change": ("Change in welfare", "lifetime utility"),
        **series.TITLES,
    }
    batch_size = 1  # on a CPU, members of a batch would all wait for the slowest
    notes = (
        "Moments are simulated, with the same draws at every parameter value.",
        "Measured consumption includes households' medical care; the model's does not.",
    )

    shocks: Shocks = option("quadrature", "how the solver takes expectations")
    capital_nodes: int = option(18, "spline knots in capital", at_least=4, at_most=100)
    health_nodes: int = option(12, "spline knots in health", at_least=4, at_most=100)
    productivity_nodes: int = option(7, "knots or chain states in log A", at_least=3, at_most=31)
    health_shock_nodes: int = option(3, "nodes or chain states in epsilon", at_least=2, at_most=15)
    widening: float = option(1.0, "factor on the solved region's log spans", above=0, at_most=3)

    paths: int = option(100, "simulated paths", at_least=1, at_most=10_000)
    burn_in: int = option(75, "periods before a path's sample starts", at_least=0, at_most=5000)
    sample_years: int = option(60, "length of the data and of a sample", at_least=8, at_most=2000)
    periods: int = option(75, "length of the reported path and responses", at_least=2, at_most=5000)
    euler_states: int = option(
        600, "about how many simulated states test the Euler equations", at_least=1, at_most=1e7
    )

    filter: Literal["hp", "difference", "linear"] = option("hp", "how trends are removed")
    smoothing: float = option(100.0, "of the Hodrick-Prescott filter", above=0, at_most=1e8)

    def solve(self, parameters: HealthRBCParameters) -> Solution:
        return self.solve_from(parameters, self.first_guess(parameters))

    def first_guess(self, parameters: HealthRBCParameters) -> Array:
        """No departure from the log-linear solution."""
        return jnp.zeros((2, self.productivity_nodes, self.capital_nodes, self.health_nodes))

    def solve_household(
        self, p: HealthRBCParameters, guess: Array
    ) -> tuple[Scan, Policy, Iteration]:
        """The steady state and the policy alone, without simulation or checks."""
        resolution = Resolution(
            self.shocks,
            self.capital_nodes,
            self.health_nodes,
            self.productivity_nodes,
            self.health_shock_nodes,
            self.widening,
        )
        scan = find_steady_state(p)
        return scan, *solve_policy(p, scan.steady, linearise(p, scan.steady), resolution, guess)

    def solve_from(self, parameters: HealthRBCParameters, guess: Array) -> Solution:
        scan, policy, iteration = self.solve_household(parameters, guess)
        value, slices = series.function_series(policy)

        paths, experiment_paths = self._simulate(policy)
        shown, sampled = slice(self.periods), slice(self.burn_in, self.burn_in + self.sample_years)
        sample = paths.select(sampled, slice(self.paths))
        stride = max(self.paths * self.sample_years // self.euler_states, 1)
        errors = euler_errors(
            *jax.lax.stop_gradient((policy, sample.select(slice(0, None, stride))))
        )
        observed = moments.observed_ratios(scan.steady, sample)
        products = moments.products(self._detrending(), moments.floored_log(observed))

        period = Axis(self.time_axis, range(self.periods))
        return Solution(
            {
                **series.steady_series(policy.grid),
                **series.accuracy_series(errors),
                **self.statistics(products.mean(axis=(0, 1))),
                **series.long_run_series(sample, parameters.T),
                **series.path_series(period, paths.select(shown, 0)),
                **series.response_series(period, paths.select(shown, slice(self.paths, None))),
                **experiments.experiment_series(policy.grid, experiment_paths),
                **slices,
            },
            checks.failures(scan, policy, iteration.miss, paths)
            + checks.warnings(scan, policy, paths, errors, observed),
            details=Functions(policy, value),
            # A narrowed region has other nodes than the one that the next search tries first.
            guess=jnp.where(iteration.narrowings > 0, 0, iteration.nonlinear_part),
            samples=products.swapaxes(0, 1),
        )

    def scenarios(self) -> tuple[Scenario, ...]:
        return SCENARIOS

    def outcomes(self, solution: Solution, baseline: Solution) -> dict[str, Array]:
        return scenario_outcomes(solution, baseline)

    def contributions(self, sample: Mapping[str, Array]) -> Array:
        levels = jnp.stack([sample[name] for name in moments.OBSERVED], axis=-1)
        if len(levels) != self.sample_years:
            raise InputError(
                f"The [sample] covers {len(levels)} years, but simulated samples cover "
                f"{self.sample_years}. Set sample_years = {len(levels)} under [options], so that "
                "both are filtered alike."
            )
        return moments.products(self._detrending(), jnp.log(levels))

    def statistics(self, means: Array) -> dict[str, Series]:
        return moments.cycle_statistics(means)

    def simulated_samples(self) -> float:
        return self.paths

    def _simulate(self, policy: Policy) -> tuple[Paths, Paths]:
        """The random paths followed by the impulse responses', and those of the experiments."""
        length = max(self.burn_in + self.sample_years, self.periods, experiments.LENGTH)
        impulses = np.zeros((length, *IMPULSES.shape))
        impulses[0] = IMPULSES
        random = jax.random.normal(self.key, (length, 2, self.paths))
        staged = experiments.draws(policy.parameters.gamma, length)
        draws = jnp.concatenate([random, impulses, staged], -1)
        first = draws.shape[-1] - experiments.PATHS
        paths = simulate(policy, draws, confined=np.arange(draws.shape[-1]) >= first)
        every = slice(None)
        return paths.select(every, slice(first)), paths.select(every, slice(first, None))

    def _detrending(self) -> np.ndarray:
        if self.filter == "hp":
            return filters.hodrick_prescott(self.sample_years, self.smoothing)
        if self.filter == "difference":
            return filters.first_difference(self.sample_years)
        return filters.linear_detrending(self.sample_years)
