"""Where each cohort's plan lies in the arrays of one period.

Every cohort plans the rest of its life. Pairing the longest plan with the shortest, and so on,
fills a rectangle of 17 by 8 with no idle cell.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.models.health_prices.parameters import AGES

EARLY_COHORTS = len(AGES) - 1  # those past the first age in 1950

_PAIRS = [(young, AGES[-1] - young) for young in AGES[: len(AGES) // 2]]
COHORT = np.array([[k for k in pair for _ in AGES[k:]] for pair in _PAIRS]).T  # by its age now
PLANNED_AGE = np.array([[j for k in pair for j in AGES[k:]] for pair in _PAIRS]).T
IS_PRESENT = PLANNED_AGE == COHORT

# For each age, its flat cell in every cohort's plan; those too old for it repeat the entrants'.
CELLS_BY_AGE = np.array(
    [
        [np.flatnonzero((age == PLANNED_AGE) & (cohort * (cohort <= age) == COHORT))[0]
         for cohort in AGES]
        for age in AGES
    ]
)  # fmt: skip


def present(cells: Array) -> Array:
    """By age, the first step of each cohort's plan: the only one that is carried out."""
    return cells.reshape(*cells.shape[:-2], -1)[..., np.diag(CELLS_BY_AGE)]


def spread(by_age: Array) -> Array:
    """Each cell's value, from that of its planned age. One number holds for all."""
    return by_age[PLANNED_AGE] if by_age.ndim else by_age


def along_cohorts(realised: Array, planned: Array) -> Array:
    """From values by year and age, and the last year's plans, to values by cohort and age."""
    last = len(realised) - 1
    t = np.arange(-EARLY_COHORTS, last + 1)[:, None] + AGES
    lived = np.maximum(t, 0) * len(AGES) + AGES  # before 1950, in the steady state
    to_come = realised.size + CELLS_BY_AGE[AGES, AGES - np.maximum(t - last, 0)]
    return jnp.append(realised, planned)[np.where(t <= last, lived, to_come)]
