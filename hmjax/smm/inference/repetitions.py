"""Critical values for time series, from repeating the estimator on simulated samples.

From a short or persistent series, the estimated covariance is too small and moves with the moments.
Weighting each simulated sample by its own estimate of it reproduces both effects.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hmjax.smm.inference.linearization import Linearization, normal_quantile
from hmjax.smm.objective.covariance import inverse_root

SAMPLES = 500


class Repetitions(NamedTuple):
    """Each has a row a sample."""

    errors: np.ndarray  # the model's moments less the sample's
    covariances: np.ndarray  # its own estimate of their covariance
    whitener_of: Callable[[np.ndarray], np.ndarray]  # from those to the weights

    def t_ratios(self, local: Linearization) -> np.ndarray:
        """Each estimate's error, to first order, over its own standard error."""
        whiteners = self.whitener_of(self.covariances)
        basis = local.interior.basis * ~local.at_bound[:, None]
        responses = basis @ np.linalg.pinv(_slopes(local, whiteners) @ basis)
        responses = responses[..., : whiteners.shape[1]] @ whiteners
        errors = np.sqrt(np.abs(np.sum(responses @ self.covariances * responses, axis=-1)))
        return (responses @ self.errors[..., None])[..., 0] / np.where(errors > 0, errors, np.inf)

    def factors(self, local: Linearization, level: float) -> np.ndarray:
        """On the standard errors, so that normal intervals have this level."""
        return np.quantile(np.abs(self.t_ratios(local)), level, axis=0) / normal_quantile(level)

    def p_value(self, local: Linearization, statistic: float) -> float:
        """Of the J-test."""
        efficient = inverse_root(self.covariances)
        slopes = _slopes(local, efficient) @ local.identification.basis
        further = slopes.shape[1] - efficient.shape[1]
        residuals = np.pad(efficient @ self.errors[..., None], ((0, 0), (0, further), (0, 0)))
        left = residuals - slopes @ (np.linalg.pinv(slopes) @ residuals)
        beyond = np.sum(np.sum(left**2, axis=(1, 2)) >= statistic)
        return float((1 + beyond) / (1 + len(left)))


def _slopes(local: Linearization, whiteners: np.ndarray) -> np.ndarray:
    """`local.slopes` under each of these weights."""
    further = np.tile(local.slopes[len(local.whitener) :], (len(whiteners), 1, 1))
    return np.concatenate([whiteners @ local.jacobian, further], axis=1)
