"""The J-test: do the moments that are left over reject the model, or its smoothness penalty?

It holds under any weights (Newey 1985). The statistic is the least loss under efficient weights,
with the model taken as linear round the estimate and with no regard for bounds.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from hmjax.smm.inference.linearization import Linearization
from hmjax.smm.objective.covariance import dependencies, inverse_root

REJECTION_LEVEL = 0.05


class JTest(NamedTuple):
    statistic: float
    degrees_of_freedom: int
    p_value: float


def _chi_squared(statistic: float, freedom: int) -> JTest | None:
    from scipy.special import chdtrc  # slow to import, and many jobs have no test

    return JTest(statistic, freedom, float(chdtrc(freedom, statistic))) if freedom > 0 else None


def _least_loss(
    local: Linearization, data_covariance: np.ndarray, misses: np.ndarray, bends: np.ndarray
) -> tuple[float, int]:
    """With its degrees of freedom. The weights count the simulation's noise too."""
    whitener = inverse_root(local.moment_covariance)
    free = dataclasses.replace(local, whitener=whitener, unit=1.0)
    residuals = np.concatenate([whitener @ misses, bends, np.zeros(len(local.binding))])
    left = residuals - free.slopes @ (free.identification.pseudo_inverse @ residuals)
    independent = len(data_covariance) - len(dependencies(data_covariance)) + len(bends)
    return float(left @ left), independent - free.identification.rank + local.restrictions


def j_test(
    local: Linearization, data_covariance: np.ndarray, misses: np.ndarray, bends: np.ndarray
) -> JTest | None:
    """The penalty's residuals, `bends`, count as further moments. None if none is left over."""
    return _chi_squared(*_least_loss(local, data_covariance, misses, bends))


def penalty_test(
    local: Linearization, data_covariance: np.ndarray, misses: np.ndarray, bends: np.ndarray
) -> JTest | None:
    """What the penalty adds to J. None if the data cannot speak against it."""
    unsmoothed = dataclasses.replace(local, penalty=local.penalty[:0])
    whole, freedom = _least_loss(local, data_covariance, misses, bends)
    part, fewer = _least_loss(unsmoothed, data_covariance, misses, bends[:0])
    return _chi_squared(max(whole - part, 0.0), freedom - fewer)
