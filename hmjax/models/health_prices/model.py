"""The model of Feldman and Pretnar (2023), as the estimator sees it."""

from typing import ClassVar, Literal

import jax.numpy as jnp
from jax import Array

from hmjax.model import Chart, Model, Scenario, Solution, option
from hmjax.model.base import Change
from hmjax.models.health_prices import scenarios
from hmjax.models.health_prices.charts import CHARTS, NOTES
from hmjax.models.health_prices.checks import checks, margins
from hmjax.models.health_prices.drivers import driver_paths
from hmjax.models.health_prices.equilibrium import Guess, cold_guess, solve_transition
from hmjax.models.health_prices.parameters import FIRST_YEAR, PERIOD, HealthPricesParameters, years
from hmjax.models.health_prices.policy import Households
from hmjax.models.health_prices.series import aggregates, profiles, utility_unit


class HealthPrices(Model):
    """Overlapping generations buy survival from a health sector that has market power."""

    parameter_type = HealthPricesParameters
    title = "Health prices, longevity and ageing in the United States"
    charts: ClassVar[tuple[Chart, ...]] = CHARTS
    notes: ClassVar[tuple[str, ...]] = NOTES
    batch_size = 8

    entrants: Literal["observed", "constant"] = option(
        "observed", "whether entrants follow the data to 2020, or grow at g_N from 1950"
    )
    phi: Literal["exp", "level"] = option("exp", "whether phi is exp(log_phi), or log_phi itself")
    horizon: int = option(21, "number of five-year periods from 1950", at_least=14, at_most=1000)

    def solve(self, parameters: HealthPricesParameters) -> Solution:
        return self.solve_from(parameters, self.first_guess(parameters))

    def first_guess(self, parameters: HealthPricesParameters) -> Guess:
        return cold_guess(self.horizon)

    def solve_from(self, parameters: HealthPricesParameters, guess: Guess) -> Solution:
        p = parameters
        year = years(FIRST_YEAR + PERIOD * (self.horizon - 1))
        log_phi = p.log_phi if self.phi == "exp" else jnp.log(p.log_phi)
        entrants = p.observed_entrants if self.entrants == "observed" else jnp.ones(1)
        paths = driver_paths(p, self.horizon, log_phi, entrants)
        transition = solve_transition(p, paths, guess)
        records = transition.records
        units = utility_unit(p, records.prices.log_wage)
        return Solution(
            aggregates(p, records, year) | profiles(p, records, year),
            checks(p, transition, year),
            details=Households(records.outlook, records.prices, units, year),
            guess=transition.guess,
            margins=margins(records),
        )

    def scenarios(self) -> tuple[Scenario, ...]:
        return scenarios.SCENARIOS

    def outcomes(self, solution: Solution, baseline: Solution) -> dict[str, Array]:
        return scenarios.outcomes(solution, baseline)

    def factors(self) -> dict[str, Change]:
        return dict(scenarios.FACTORS)

    def decomposed(self, solution: Solution) -> dict[str, Array]:
        return scenarios.decomposed(solution)
