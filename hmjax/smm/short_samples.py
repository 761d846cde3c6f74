"""Inference from short time series, by repeating the estimator on samples that the model simulates.

With few periods for each moment, the estimated covariance is too small and moves with the moments.
Weighting each simulated sample by its own estimate of it reproduces both effects.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hmjax.smm.inference import JTest, Linearization

PERIODS_A_MOMENT = 40  # with fewer, the estimated covariance cannot be taken as known
SAMPLES = 500


class Repetitions(NamedTuple):
    """One row for each simulated sample."""

    errors: np.ndarray  # of the estimates, to first order
    statistics: np.ndarray

    @property
    def covariance(self) -> np.ndarray:
        """About the truth, so that the estimator's bias counts."""
        return self.errors.T @ self.errors / len(self.errors)

    def calibrated(self, test: JTest) -> JTest:
        beyond = np.sum(self.statistics >= test.statistic)
        return test._replace(p_value=float((1 + beyond) / (1 + len(self.statistics))))


def repeat(
    local: Linearization,
    misses: np.ndarray,
    covariances: np.ndarray,
    whitener_of: Callable[[np.ndarray], np.ndarray],
    noise_factor: float,
) -> Repetitions:
    """`misses` are the model's moments less each sample's, with that sample's own covariance."""
    basis = local.interior.basis
    whiteners = np.array([whitener_of(each) for each in covariances])
    further = local.slopes[len(local.whitener) :] * ~local.at_bound @ basis
    slopes = whiteners @ (local.jacobian * ~local.at_bound) @ basis
    slopes = np.concatenate([slopes, np.tile(further, (len(slopes), 1, 1))], axis=1)
    residuals = np.pad(whiteners @ misses[..., None], ((0, 0), (0, len(further)), (0, 0)))
    steps = np.linalg.pinv(slopes) @ residuals
    statistics = np.sum((residuals - slopes @ steps) ** 2, axis=(1, 2))
    return Repetitions(-np.sqrt(noise_factor) * steps[..., 0] @ basis.T, statistics)
