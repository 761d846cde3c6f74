"""The model: options, and the steps of a solve."""

from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.households.checks import along
from hmjax.model import Axis, Chart, Model, Parameters, Scenario, Series, Solution, option
from hmjax.models.retiree_saving import cohorts, household, scenarios
from hmjax.models.retiree_saving.charts import CHARTS
from hmjax.models.retiree_saving.parameters import AGE, COHORT, QUINTILE, RetireeParameters
from hmjax.numerics.loops import for_each

PIVOT = 15.0  # of the grid. Large bills put kinks into the value of the rich too
CROWDING = 1.25  # of its points towards 0, where the medians of the poor have small errors
MONEY = "thousands of 1998 dollars"
SURVEYS = range(1998, 2007, 2)


class RetireeSaving(Model):
    """Single women save against medical bills and long lives, above a means-tested floor."""

    parameter_type: ClassVar[type[Parameters]] = RetireeParameters
    title: ClassVar[str] = "Why the old save (after De Nardi, French and Jones, 2010)"
    time_axis: ClassVar[str] = "age"
    headline: ClassVar[tuple[str, ...]] = ("mean_assets_85", "share_on_floor_85")
    charts: ClassVar[tuple[Chart, ...]] = CHARTS
    notes: ClassVar[tuple[str, ...]] = (
        "The built-in medians come from one panel, so they are correlated, and their covariance "
        "is not known. Standard errors and the J-test treat them as independent, and are only a "
        "guide.",
        "The paper's benchmark has nu = 3.81, beta = 0.97 and floor = 2.663. It has taxes, and "
        "men, who are 17% of the data. This model has neither.",
    )
    outcome_labels: ClassVar[Mapping[str, tuple[str, str]]] = {
        "median_85": ("Median assets at 85", MONEY),
        "mean_assets_85_change": ("Change in mean assets at 85", "share of the baseline's"),
    }
    jumps: ClassVar[bool] = True
    batch_size: ClassVar[int] = 1  # one member already fills a core's cache

    points: int = option(250, "points of the asset grid", at_least=20, at_most=20_000)
    a_max: float = option(2500.0, "top of the asset grid", above=cohorts.MOST_AT_70)

    @property
    def grid(self) -> Array:
        steps = np.linspace(0, 1, self.points) ** CROWDING
        return jnp.asarray(PIVOT * np.expm1(np.log1p(self.a_max / PIVOT) * steps))

    def solve(self, p: RetireeParameters) -> Solution:
        grid = self.grid

        def quintile(q: Array) -> tuple[Any, ...]:
            life = household.plan(p, q, grid)
            people = cohorts.from_70(p, q, life)

            def cohort(given: tuple[Array, Array, Array]) -> tuple[Any, ...]:
                surveyed = cohorts.from_1996(p, life, *given)
                return cohorts.by_assets(surveyed), surveyed.checks

            starts = np.array(COHORT.labels), p.assets_in_1996[:, q], p.bad_in_1996[:, q]
            surveyed, checks = for_each(cohort, starts)
            results = cohorts.by_assets(people), people.means["on_floor"], surveyed
            worth = life.policies["worth"][:, :, :, 0]
            return *results, worth, (*people.checks, *along(COHORT, checks))

        mass, on_floor, surveyed, worth, checks = for_each(quintile, jnp.arange(len(QUINTILE)))
        series = _by_age(grid, mass, on_floor) | _by_cohort(grid, surveyed)
        return Solution(series, along(QUINTILE, checks), details={"grid": grid, "worth": worth})

    def scenarios(self) -> tuple[Scenario, ...]:
        return scenarios.SCENARIOS

    def outcomes(self, solution: Solution, baseline: Solution) -> dict[str, Array]:
        return scenarios.outcomes(solution, baseline)


def _medians(grid: Array, mass: Array) -> Array:
    """Of the masses along the last axis, each spread halfway to its neighbours.

    The poorest quintile's medians lie in the first cell, where `hh.quantile` would jump to 0. That
    point's mass is those who have nothing, and a part of those who have less than the next.
    """
    edges = jnp.concatenate([grid[:1], (grid[1:] + grid[:-1]) / 2, grid[-1:]])
    nothing = jnp.maximum(mass[..., :1] - mass[..., 1:2] / 2, 0)
    below = jnp.concatenate([nothing, jnp.cumsum(mass, -1)], -1)

    def median(below: Array) -> Array:
        return jnp.interp(0.5, below / below[-1], edges) + jnp.where(below[-1] > 0, 0, jnp.nan)

    return jnp.vectorize(median, signature="(n)->()")(below)


def _by_age(grid: Array, mass: Array, on_floor: Array) -> dict[str, Series]:
    alive, axes, at = mass.sum(-1), (QUINTILE, AGE), AGE.labels.index(scenarios.COMPARED_AT)
    mean = mass @ grid / alive
    held, floored = (jnp.sum(alive * each, 0) / alive.sum(0) for each in (mean, on_floor))
    share: dict[str, Any] = {"unit": "share", "at_least": 0, "at_most": 1}
    return {
        "median_assets": Series(_medians(grid, mass), *axes, title="Median assets", unit=MONEY),
        "mean_assets": Series(mean, *axes, title="Mean assets", unit=MONEY),
        "share_on_floor": Series(on_floor, *axes, title="Share on the floor", **share),
        "alive": Series(alive, *axes, title="Share still alive", **share),
        "mean_assets_all": Series(held, AGE, title="Mean assets of all survivors", unit=MONEY),
        "share_on_floor_all": Series(floored, AGE, title="All survivors on the floor", **share),
        "mean_assets_85": Series(held[at], title="Mean assets at 85", unit=MONEY),
        "share_on_floor_85": Series(floored[at], title="On the floor at 85", **share),
    }


def _by_cohort(grid: Array, mass: Array) -> dict[str, Series]:
    """The medians of each survey, up to the last age."""
    rows, axes = [], {}
    for cohort, age in enumerate(map(int, COHORT.labels)):
        years = [year for year in SURVEYS if age + year - 1996 <= int(AGE.labels[-1])]
        rows.append(mass[:, cohort, np.array(years) - 1996])
        axes[age] = Axis("year" if len(years) == len(SURVEYS) else "survey_year", years)
    ends = np.cumsum([len(axis) for axis in axes.values()])
    medians = jnp.split(_medians(grid, jnp.concatenate(rows, axis=1)), ends[:-1], axis=1)
    return {
        f"cohort_{age}": Series(part, QUINTILE, axis, title=f"Aged {age} in 1996", unit=MONEY)
        for (age, axis), part in zip(axes.items(), medians, strict=True)
    }
