"""The people who follow a plan: those who begin at 70, and the five cohorts of the survey."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri

from hmjax import households as hh
from hmjax.model import Axis
from hmjax.models.retiree_saving.household import shock_chances
from hmjax.models.retiree_saving.parameters import AGE, PERCENTILE, RetireeParameters

YEAR = Axis("year", range(1996, 2007))
MOST_AT_70 = 1000.0
RANKS_A_POINT = 20  # equally likely levels of starting assets, for each point of the grid


def from_70(p: RetireeParameters, quintile: Array, life: hh.Plan) -> hh.Population:
    wealth = jnp.exp(p.wealth_mean + p.wealth_sd * ndtri(_ranks(life.grid)))
    assets = jnp.minimum(p.income[quintile, 0] * wealth, MOST_AT_70)
    return hh.follow(life, _start(p, life.grid, assets, p.bad_at_70))


def from_1996(
    p: RetireeParameters, life: hh.Plan, age: Array, percentiles: Array, bad: Array
) -> hh.Population:
    """A cohort by year. Years beyond the last age repeat it, when nobody is left."""
    ages = jnp.minimum(age - int(AGE.labels[0]) + np.arange(len(YEAR)), len(AGE) - 1)
    decisions = jax.tree.map(lambda each: each[ages], life.decisions)
    assets = jnp.interp(100 * _ranks(life.grid), np.array(PERCENTILE.labels, float), percentiles)
    return hh.follow(
        hh.Plan(decisions, life.grid, None, (), YEAR), _start(p, life.grid, assets, bad)
    )


def by_assets(people: hh.Population) -> Array:
    """The survivors at each point of the grid, by period."""
    return people.distribution.sum((1, 2, 3))


def _ranks(grid: Array) -> np.ndarray:
    count = RANKS_A_POINT * len(grid)
    return (np.arange(count) + 0.5) / count


def _start(p: RetireeParameters, grid: Array, assets: Array, bad: Array) -> Array:
    return hh.entrants(grid, assets, jnp.stack([1 - bad, bad]), *shock_chances(p))
