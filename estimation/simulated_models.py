"""Six small simulated models, each standing for a kind of moment. All their numbers are made up.

Each turns standard normal draws into people, and people into moments. The same code, in NumPy,
makes a data set. With `kernels`, shares and quantiles come from `hmjax.moments`; without, they are
written as a newcomer would write them, and autodiff gets their slopes wrong.
"""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hmjax import Axis, Model, Parameters, Series, Solution, moments, option, parameter
from hmjax.models.health_rbc.moments import OBSERVED, cycle_statistics, products
from hmjax.numerics.filters import hodrick_prescott

GROUPS = np.array([-1.0, 0.0, 1.0])[:, None]  # an observed trait, such as schooling
LEVELS = np.array([0.15, 0.5, 0.85])
YEARS, BURN_IN = 60, 40


class Four(Parameters):
    a: Array = parameter(0.4, "a level")
    b: Array = parameter(0.5, "a slope in the trait")
    c: Array = parameter(0.8, "a spread", above=0)
    d: Array = parameter(0.3, "a second slope or spread")


class CrossSection(Model):
    """Draws and people have the trait's groups in rows."""

    parameter_type = Four
    start: ClassVar[dict[str, float]] = {"a": 0.0, "b": 0.1, "c": 1.3, "d": 0.6}

    people: int = option(1_000, "simulated in each group")
    kernels: bool = option(False, "whether shares and quantiles come from hmjax.moments")

    def solve(self, p: Four) -> Solution:
        draws = jax.random.normal(self.key, (2, len(GROUPS), self.people))
        values = self.moments_of(p, draws, jnp).ravel()
        return Solution({"m": Series(values, Axis("number", range(len(values))))})

    @abc.abstractmethod
    def moments_of(self, p: Any, draws: Any, xp: Any) -> Any:
        """People run along the last axis, and the groups along the one before."""

    def share(self, index: Any) -> Any:
        return moments.share(index) if self.kernels else (index > 0).mean(axis=-1, dtype=float)


class Smooth(CrossSection):
    """Means and spreads of incomes, which are a curved function of the trait and a shock."""

    def moments_of(self, p: Any, draws: Any, xp: Any) -> Any:
        income = xp.log1p(xp.exp(p.a + p.b * GROUPS + p.c * xp.exp(p.d * GROUPS) * draws[0]))
        income = income + 0.3 * draws[1]
        return xp.stack([income.mean(axis=-1), income.std(axis=-1)], axis=-1)


class Quantile(CrossSection):
    """Three quantiles of wealth in each group."""

    def moments_of(self, p: Any, draws: Any, xp: Any) -> Any:
        wealth = p.a + p.b * GROUPS + p.c * xp.exp(p.d * GROUPS) * draws[0] + xp.exp(0.5 * draws[1])
        quantiles = (
            moments.quantile(wealth, LEVELS)
            if self.kernels
            else xp.quantile(wealth, LEVELS, axis=-1)
        )
        return xp.moveaxis(quantiles, 0, -1)


class Share(CrossSection):
    """The shares of people above each of two thresholds."""

    def moments_of(self, p: Any, draws: Any, xp: Any) -> Any:
        index = p.a + p.b * GROUPS + p.c * xp.exp(p.d * GROUPS) * draws[0] + 0.3 * draws[1]
        return xp.stack([self.share(index), self.share(index - 1)], axis=-1)


class Selection(CrossSection):
    """The share who work, and their mean wage. People turn down offers below a threshold."""

    def moments_of(self, p: Any, draws: Any, xp: Any) -> Any:
        wage = p.a + p.b * GROUPS + p.c * draws[0]
        gain = wage - p.d - 0.4 * draws[1]
        if self.kernels:
            mean = moments.conditional_mean(wage, gain)
        else:
            mean = (wage * (gain > 0)).sum(axis=-1) / (gain > 0).sum(axis=-1)
        return xp.stack([self.share(gain), mean], axis=-1)


class Misspecified(CrossSection):
    """The model's means lie on a circle. The data's lie well off it, at `radius`."""

    start: ClassVar[dict[str, float]] = {"a": 0.0, "b": 0.1}

    radius: float = option(1.0, "of the circle")

    def moments_of(self, p: Any, draws: Any, xp: Any) -> Any:
        angle = p.a + p.b * GROUPS
        position = [self.radius * xp.cos(angle), self.radius * xp.sin(angle)]
        return xp.stack([(position[i] + draws[i]).mean(axis=-1) for i in (0, 1)], axis=-1)


class Cycles(Parameters):
    a: Array = parameter(0.5, "persistence of each series' own shock", above=-1, below=1)
    b: Array = parameter(0.02, "standard deviation of the common shock", above=0)
    c: Array = parameter(0.01, "and of the others", above=0)
    d: Array = parameter(2.5, "investment's loading on the common shock")


class ShortSeries(Model):
    """Five yearly series, matched on health-rbc's 14 moments of their Hodrick-Prescott cycles."""

    parameter_type = Cycles
    start: ClassVar[dict[str, float]] = {"a": 0.2, "b": 0.03, "c": 0.02, "d": 1.5}

    paths: int = option(100, "simulated samples")
    samples: bool = option(True, "whether the solution holds them")

    def logs(self, p: Any, draws: Any) -> Array:
        """From draws by year, path and shock, to the series in logs."""

        def year(last: Array, draw: Array) -> tuple[Array, Array]:
            state = (
                jnp.append(0.8, jnp.full(5, p.a)) * last + jnp.append(p.b, jnp.full(5, p.c)) * draw
            )
            return state, state[:, :1] * jnp.array([1, 0.7, p.d, 0.8, 0.3]) + state[:, 1:]

        return lax.scan(year, jnp.zeros(draws.shape[1:]), draws)[1][BURN_IN:]

    def solve(self, p: Cycles) -> Solution:
        draws = jax.random.normal(self.key, (BURN_IN + YEARS, self.paths, 6))
        terms = products(hodrick_prescott(YEARS, 100.0), self.logs(p, draws)).swapaxes(0, 1)
        samples = terms if self.samples else None
        return Solution(self.statistics(terms.mean(axis=(0, 1))), samples=samples)

    def contributions(self, sample: Mapping[str, Array]) -> Array:
        logs = jnp.stack([sample[name] for name in OBSERVED], axis=-1)
        return products(hodrick_prescott(YEARS, 100.0), logs)

    def statistics(self, means: Array) -> dict[str, Series]:
        return cycle_statistics(means)

    def simulated_samples(self) -> float:
        return self.paths
