"""The J-test: do the moments that are left over reject the model?"""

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


def _degrees_of_freedom(local: Linearization, data_covariance: np.ndarray) -> int:
    independent = len(data_covariance) - len(dependencies(data_covariance))
    return independent - local.identification.rank + local.restrictions


def why_no_j_test(local: Linearization, data_covariance: np.ndarray) -> str | None:
    """Why the loss under efficient weights is not chi-squared here; None if it is."""
    if len(local.penalty):
        return "a smoothing penalty leaves the loss without a known distribution"
    if local.at_bound.any():
        return "a parameter is on a bound"
    return "no moment is left over" if _degrees_of_freedom(local, data_covariance) < 1 else None


def j_test(local: Linearization, data_covariance: np.ndarray, misses: np.ndarray) -> JTest:
    """On the least loss nearby under efficient weights, which count simulation noise too."""
    from scipy.special import chdtrc  # slow to import, and many jobs have no test

    whitened = local.whitener @ local.moment_covariance @ local.whitener.T
    efficient = dataclasses.replace(local, whitener=inverse_root(whitened) @ local.whitener)
    left = efficient.whitener @ (misses - local.jacobian @ efficient.response @ misses)
    statistic, freedom = float(left @ left), _degrees_of_freedom(local, data_covariance)
    return JTest(statistic, freedom, float(chdtrc(freedom, statistic)))
