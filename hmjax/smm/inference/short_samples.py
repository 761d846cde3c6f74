"""Inference from short time series, by repeating the estimator on samples that the model simulates.

With few periods for each moment, the estimated covariance is too small and moves with the moments.
Weighting each simulated sample by its own estimate of it reproduces both effects.
"""

from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from hmjax.smm.inference.linearization import Linearization
from hmjax.smm.inference.overidentification import JTest
from hmjax.smm.objective.covariance import (
    Statistics,
    inverse_root,
    newey_west,
    normal_draws,
    values_and_slopes,
)

PERIODS_A_MOMENT = 40  # with fewer, the estimated covariance cannot be taken as known
SAMPLES = 500


class Repetitions(NamedTuple):
    """One row for each simulated sample."""

    t_ratios: np.ndarray  # each estimate's error, to first order, over its own standard error
    statistics: np.ndarray

    def widened(self, covariance: np.ndarray, level: float) -> np.ndarray:
        """The data's own covariance of the estimates, scaled so that intervals have this level."""
        normal = NormalDist().inv_cdf((1 + level) / 2)
        factors = np.quantile(np.abs(self.t_ratios), level, axis=0) / normal
        return covariance * np.outer(factors, factors)

    def calibrated(self, test: JTest) -> JTest:
        beyond = np.sum(self.statistics >= test.statistic)
        return test._replace(p_value=float((1 + beyond) / (1 + len(self.statistics))))


def simulated_errors(
    terms: np.ndarray,
    statistics: Statistics,
    lags: int,
    sampled: np.ndarray,
    covariance: np.ndarray,
    seed: int,
) -> tuple[np.ndarray, np.ndarray] | None:
    """For each sample of `terms`, the moments' errors and its own estimate of their covariance.

    Moments that are not `sampled` get normal errors. None if too few samples can be used.
    """
    means = terms.mean(axis=1)
    own = np.asarray(values_and_slopes(statistics, means)[0])
    pooled = np.asarray(values_and_slopes(statistics, means.mean(axis=0)[None])[0])
    errors = normal_draws(covariance, len(terms), seed)
    errors[:, sampled] = pooled - own
    matrices = np.tile(covariance, (len(terms), 1, 1))
    matrices[np.ix_(np.arange(len(terms)), sampled, sampled)] = newey_west(terms, statistics, lags)
    usable = np.isfinite(errors).all(axis=1) & np.isfinite(matrices).all(axis=(1, 2))
    return (errors[usable], matrices[usable]) if usable.sum() >= SAMPLES / 2 else None


def repeat(
    local: Linearization,
    moment_errors: np.ndarray,
    covariances: np.ndarray,
    whitener_of: Callable[[np.ndarray], np.ndarray],
) -> Repetitions:
    """`moment_errors` are the model's moments less each sample's, which has its own covariance."""
    whiteners = np.array([whitener_of(each) for each in covariances])
    basis = local.interior.basis * ~local.at_bound[:, None]
    responses = basis @ np.linalg.pinv(_slopes(local, whiteners) @ basis)
    responses = responses[..., : whiteners.shape[1]] @ whiteners

    efficient = np.array([inverse_root(each) for each in covariances])
    slopes = _slopes(local, efficient) @ local.identification.basis
    further = slopes.shape[1] - efficient.shape[1]
    residuals = np.pad(efficient @ moment_errors[..., None], ((0, 0), (0, further), (0, 0)))
    statistics = np.sum((residuals - slopes @ np.linalg.pinv(slopes) @ residuals) ** 2, axis=(1, 2))
    errors = np.sqrt(np.sum(responses @ covariances * responses, axis=-1))
    misestimates = (responses @ moment_errors[..., None])[..., 0]
    return Repetitions(misestimates / np.where(errors > 0, errors, np.inf), statistics)


def _slopes(local: Linearization, whiteners: np.ndarray) -> np.ndarray:
    """`local.slopes` under each of these weights."""
    further = np.tile(local.slopes[len(local.whitener) :], (len(whiteners), 1, 1))
    return np.concatenate([whiteners @ local.jacobian, further], axis=1)
