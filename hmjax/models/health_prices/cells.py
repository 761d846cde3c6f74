"""Where each cohort's plan lies in the arrays of one period.

Every cohort plans the rest of its life. Pairing the longest plan with the shortest, and so on,
fills a rectangle of 17 by 8 with no idle cell.
"""

import numpy as np
from jax import Array

from hmjax.models.health_prices.parameters import AGES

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
