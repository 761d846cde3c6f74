"""Small problems on which normal intervals fail, for the Monte Carlo study. All are made up.

Each function draws a data set from its seed, and gives the job and the true values.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

import hmjax
from hmjax import Axis, Model, Parameters, Series, Solution, option, parameter

Problem = tuple[hmjax.Job, dict[str, float]]

AGES, HOUSEHOLDS = np.arange(25, 65), 150
PERIODS, PATHS = 160, 100
INSTRUMENTS = Axis("instrument", range(4))


class Two(Parameters):
    a: Array = parameter(1.0, "a level")
    b: Array = parameter(0.5, "a second level, or an elasticity", at_least=0)
    policy: Array = parameter(0.0, "spending")


class Wealth(Model):
    parameter_type = Two

    def solve(self, p: Two) -> Solution:
        return Solution({"wealth": Series(p.a * ((AGES - 20) / 25) ** p.b, Axis("age", AGES))})


def heavy_tails(seed: int) -> Problem:
    """Mean wealth at 40 ages from a survey. Its logarithm has a standard deviation of 1.5."""
    draws = np.random.default_rng(seed).standard_normal((len(AGES), HOUSEHOLDS))
    wealth = np.sqrt((AGES[:, None] - 20) / 25) * np.exp(1.5 * draws - 1.5**2 / 2)
    survey = pd.DataFrame({"age": AGES.repeat(HOUSEHOLDS), "wealth": wealth.ravel()})
    targets = {"wealth": {"file": survey, "statistic": "mean", "column": "wealth"}}
    free = {"a": {"start": 2.0}, "b": {"start": 1.0}}
    return hmjax.load(Wealth, targets=targets, estimate={"free": free}), {"a": 1.0, "b": 0.5}


class Process(Parameters):
    mean: Array = parameter(0.0, "long-run level")
    rho: Array = parameter(0.5, "persistence", above=-1, below=1)
    sigma: Array = parameter(1.5, "standard deviation of shocks", above=0)


@jax.jit
def _path(mean: Any, rho: Any, sigma: Any, draws: Array) -> Array:
    first = draws[0] / jnp.sqrt(1 - rho**2)
    return mean + sigma * lax.scan(lambda y, draw: (rho * y + draw,) * 2, first, draws[1:])[1]


class Autoregression(Model):
    """Matched on its mean, its standard deviation and two autocorrelations."""

    parameter_type = Process

    simulates: bool = option(True, "if not, the moments are the population's")

    def solve(self, p: Process) -> Solution:
        if not self.simulates:
            variance = p.sigma**2 / (1 - p.rho**2)
            return Solution(self.statistics(jnp.append(p.mean, variance * p.rho ** np.arange(3))))
        paths = _path(p.mean, p.rho, p.sigma, jax.random.normal(self.key, (PERIODS + 3, PATHS)))
        terms = self.contributions({"y": paths}).swapaxes(0, 1)
        return Solution(self.statistics(terms.mean(axis=(0, 1))), samples=terms)

    def contributions(self, sample: Mapping[str, Array]) -> Array:
        y, z = sample["y"], sample["y"] - sample["y"].mean(axis=0)
        return jnp.stack([y[2:], z[2:] ** 2, z[2:] * z[1:-1], z[2:] * z[:-2]], axis=-1)

    def statistics(self, means: Array) -> dict[str, Series]:
        values = jnp.stack([means[0], jnp.sqrt(means[1]), *(means[2:] / means[1])])
        return {"m": Series(values, Axis("statistic", ["mean", "sd", "first", "second"]))}

    def simulated_samples(self) -> float:
        return PATHS if self.simulates else np.inf


def persistent(rho: float, seed: int, *, simulates: bool = True) -> Problem:
    truth = {"mean": 0.0, "rho": rho, "sigma": 1.0}
    path = _path(*truth.values(), np.random.default_rng(seed).standard_normal(PERIODS + 3))
    job = hmjax.load(
        Autoregression,
        seed=seed,
        options={"simulates": simulates},
        sample={"y": pd.Series(np.asarray(path), pd.RangeIndex(1802, 1804 + PERIODS, name="year"))},
        targets={"m": {"sample": True}},
        estimate={"free": {name: {} for name in truth}, "weighting": "optimal"},
    )
    return job, truth


def _targets(seed: int, **means_and_errors: tuple[float, float]) -> dict[str, Any]:
    random = np.random.default_rng(seed)
    return {
        name: {"value": random.normal(mean, error), "std_error": error}
        for name, (mean, error) in means_and_errors.items()
    }


class Sums(Model):
    """Moments that are a, b and their sum, and a scenario's results."""

    parameter_type = Two

    def solve(self, p: Two) -> Solution:
        values = {"a": p.a, "b": p.b, "sum": p.a + p.b, "spent": p.policy * p.b}
        return Solution({name: Series(value) for name, value in values.items()})

    def outcomes(self, solution: Solution, baseline: Solution) -> dict[str, Array]:
        spent = solution["spent"]
        return {"curved": spent**12 * solution["a"], "kinked": jnp.maximum(spent - 0.78, 0)}


def near_bound(seed: int) -> Problem:
    """b lies half a standard error above its bound."""
    targets = _targets(seed, a=(1.0, 0.1), sum=(1.05, 0.02))
    job = hmjax.load(Sums, targets=targets, estimate={"free": {"a": {}, "b": {}}})
    return job, {"a": 1.0, "b": 0.05}


def first_stage(seed: int) -> Problem:
    """b is estimated beforehand, and its error is most of a's."""
    targets = _targets(seed, b=(0.5, 0.05), sum=(1.5, 0.01), a=(1.0, 0.2))
    b = targets.pop("b")
    job = hmjax.load(Sums, parameters={"b": b}, targets=targets, estimate={"free": {"a": {}}})
    return job, {"a": 1.0}


def curved_scenario(seed: int) -> Problem:
    """The true values are those of the scenario's results."""
    targets = _targets(seed, a=(1.0, 0.1), b=(0.8, 0.06), sum=(1.8, 0.2))
    estimate: dict[str, Any] = {"free": {"a": {}, "b": {}}}
    job = hmjax.load(Sums, targets=targets, estimate=estimate, scenarios={"spend": {"policy": 1.0}})
    return job, {"curved": 0.8**12, "kinked": 0.02}


class Stages(Parameters):
    effect: Array = parameter(0.0, "of the treatment")
    strength: Array = parameter(np.ones(4), "of each instrument", axes=(INSTRUMENTS,))


class Instruments(Model):
    parameter_type = Stages

    def solve(self, p: Stages) -> Solution:
        forms = {"first": p.strength, "reduced": p.effect * p.strength}
        return Solution({name: Series(each, INSTRUMENTS) for name, each in forms.items()})


def weak_instruments(seed: int) -> Problem:
    """The first stage's F is 1.5 on average, and the two stages' errors correlate at 0.9."""
    covariance = np.kron([[1, 0.9], [0.9, 1]], np.eye(4))
    means = np.repeat([0.7, 0.0], 4)
    values = np.random.default_rng(seed).multivariate_normal(means, covariance, method="cholesky")
    names = [f"{form}[{each}]" for form in ("first", "reduced") for each in INSTRUMENTS.labels]
    job = hmjax.load(
        Instruments,
        targets={"first": {"values": values[:4]}, "reduced": {"values": values[4:]}},
        estimate={
            "free": {"effect": {}, "strength": {}},
            "covariance": pd.DataFrame(covariance, names, names),
            "weighting": "optimal",
        },
    )
    return job, {"effect": 0.0}
