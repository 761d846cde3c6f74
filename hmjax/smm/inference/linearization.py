"""Sandwich standard errors, errors that allow for misfit, and intervals."""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from hmjax.model import Domain
from hmjax.smm.inference.identification import Identification

FLAT_EFFECT = 1e-5  # of a flat direction on a result, beside the effects of its parts
INSIDE = 1e-6  # of the way from an excluded end of a domain to the estimate
ANY_NUMBER = Domain()


@dataclass(frozen=True)
class Linearization:
    """A problem near one point, in natural units. Parameters on a bound are held there."""

    jacobian: np.ndarray
    whitener: np.ndarray
    moment_covariance: np.ndarray  # with the simulation noise
    sizes: np.ndarray  # large moves of the parameters
    unit: float  # the residual that a standard error makes
    at_bound: np.ndarray
    penalty: np.ndarray  # the slopes of its residuals, which count as further data of variance 1
    binding: np.ndarray  # the slopes of the binding limits, made so steep that they hold

    @cached_property
    def slopes(self) -> np.ndarray:
        return np.vstack([self.whitener @ self.jacobian, self.penalty, self.binding])

    @cached_property
    def identification(self) -> Identification:
        return Identification.of(self.slopes, self.sizes / self.unit)

    @cached_property
    def regular(self) -> np.ndarray:
        """Which parameters have ordinary standard errors."""
        return self.identification.identified & ~self.at_bound

    @cached_property
    def interior(self) -> Identification:
        if not self.at_bound.any():
            return self.identification
        return Identification.of(self.slopes * ~self.at_bound, self.sizes / self.unit)

    @property
    def restrictions(self) -> int:
        """How many of the binding limits are independent."""
        return (
            Identification.of(self.binding, self.sizes / self.unit).rank if len(self.binding) else 0
        )

    @cached_property
    def inverse(self) -> list[np.ndarray]:
        """How the estimates follow the residuals of the moments, the penalty and the limits."""
        ends = np.cumsum([len(self.whitener), len(self.penalty)])
        return np.split(self.interior.pseudo_inverse, ends, axis=1)

    @cached_property
    def response(self) -> np.ndarray:
        """The Gauss-Newton derivative of the estimates in the targets, (G'WG)^-1 G'W."""
        return self.inverse[0] @ self.whitener

    @cached_property
    def inverse_hessian(self) -> np.ndarray:
        """Gauss-Newton's, of half the loss."""
        return self.interior.pseudo_inverse @ self.interior.pseudo_inverse.T

    @cached_property
    def covariance(self) -> np.ndarray:
        """The sandwich. Only its projections on identified combinations have a meaning."""
        prior = self.inverse[1] @ self.inverse[1].T
        return self.response @ self.moment_covariance @ self.response.T + prior

    def errors_from(self, covariance: np.ndarray) -> np.ndarray:
        return np.where(self.regular, np.sqrt(np.abs(np.diag(covariance))), np.nan)

    @property
    def std_errors(self) -> np.ndarray:
        return self.errors_from(self.covariance)

    def worst_case_errors(self, covariance: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """If moments with these `errors`, which `covariance` takes as independent, are not.

        At worst they all push an estimate the same way (Cocci and Plagborg-Moller 2024).
        """
        pushes = np.abs(self.response) * errors
        more = pushes.sum(axis=1) ** 2 - np.sum(pushes**2, axis=1)
        return self.errors_from(covariance + np.diag(more))

    def newton_correction(self, curvature: np.ndarray) -> np.ndarray | None:
        """The matrix that turns Gauss-Newton's inverse Hessian into the loss's own.

        None if the loss does not curve upwards in every identified direction.
        """
        root = np.linalg.qr(self.interior.pseudo_inverse.T)[1].T
        eigenvalues, axes = np.linalg.eigh(np.eye(root.shape[1]) + root.T @ curvature @ root)
        if not np.all(eigenvalues > 0):
            return None
        return np.eye(len(root)) - root @ (axes / eigenvalues) @ axes.T @ root.T @ curvature

    def robust_covariance(
        self, usual: np.ndarray, curvature: np.ndarray, gradient_noise: np.ndarray
    ) -> np.ndarray:
        """Hall and Inoue's (2003) covariance for a model that misses."""
        correction = self.newton_correction(curvature)
        if correction is None:
            return np.full_like(usual, np.nan)
        inverse = self.inverse_hessian
        return correction @ (usual + inverse @ gradient_noise @ inverse) @ correction.T


def normal_quantile(level: float) -> float:
    """The standard errors on each side of a normal interval."""
    return NormalDist().inv_cdf((1 + level) / 2)


def interval(
    value: np.ndarray, error: np.ndarray, level: float, domain: Domain = ANY_NUMBER
) -> tuple[np.ndarray, np.ndarray]:
    """The normal one. Cutting it to the domain costs no coverage: the truth lies within."""
    reach = normal_quantile(level) * error

    def end(excluded: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.where(np.isfinite(excluded), excluded + INSIDE * (value - excluded), excluded)

    least = np.maximum(end(np.asarray(domain.above)), domain.at_least)
    most = np.minimum(end(np.asarray(domain.below)), domain.at_most)
    return np.maximum(value - reach, least), np.minimum(value + reach, most)


def determined(gradients: np.ndarray, flat_directions: np.ndarray) -> np.ndarray:
    """Which results, one a row of `gradients`, stay put along every unidentified direction."""
    effect = np.abs(gradients @ flat_directions.T)
    return np.all(effect <= FLAT_EFFECT * (np.abs(gradients) @ np.abs(flat_directions.T)), axis=-1)


def delta_method(
    gradients: np.ndarray, covariance: np.ndarray, flat_directions: np.ndarray
) -> np.ndarray:
    """Standard errors of results; NaN for those that unidentified parameters move."""
    variance = np.einsum("...i,ij,...j->...", gradients, covariance, gradients)
    return np.where(determined(gradients, flat_directions), np.sqrt(np.abs(variance)), np.nan)
