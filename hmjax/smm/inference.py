"""Sandwich standard errors, intervals and the J-test, from an exact Jacobian."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri

from hmjax.smm.identification import Identification
from hmjax.smm.problem import Problem

FLAT_EFFECT = 1e-5  # of a flat direction on a result, beside the effects of its parts


class JTest(NamedTuple):
    statistic: float
    degrees_of_freedom: int
    p_value: float


@dataclass(frozen=True)
class Linearization:
    """A problem near one point. Parameters on a bound are held there."""

    jacobian: np.ndarray
    whitener: np.ndarray
    moment_covariance: np.ndarray  # with the simulation noise
    sizes: np.ndarray
    at_bound: np.ndarray

    @classmethod
    def of(
        cls, problem: Problem, values: np.ndarray, jacobian: np.ndarray, covariance: np.ndarray
    ) -> "Linearization":
        box = problem.box
        sizes = box.widths(values) * np.where(box.log, values, 1.0)
        return cls(jacobian, problem.whitener, covariance, sizes, box.at_bound(values))

    @cached_property
    def identification(self) -> Identification:
        return Identification.of(self.whitener @ self.jacobian, self.sizes)

    @cached_property
    def regular(self) -> np.ndarray:
        """Which parameters have ordinary standard errors."""
        return self.identification.identified & ~self.at_bound

    @cached_property
    def interior(self) -> Identification:
        return Identification.of(self.whitener @ self.jacobian * ~self.at_bound, self.sizes)

    @cached_property
    def response(self) -> np.ndarray:
        """The Gauss-Newton derivative of the estimates in the targets, (G'WG)^-1 G'W."""
        return self.interior.pseudo_inverse @ self.whitener

    @cached_property
    def covariance(self) -> np.ndarray:
        """The sandwich. Only its projections on identified combinations have a meaning."""
        return self.response @ self.moment_covariance @ self.response.T

    @property
    def std_errors(self) -> np.ndarray:
        return np.where(self.regular, np.sqrt(np.abs(np.diag(self.covariance))), np.nan)


def interval(value: np.ndarray, error: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    reach = ndtri((1 + level) / 2) * error
    return value - reach, value + reach


def j_test(loss: float, noise_factor: float, degrees_of_freedom: int) -> JTest:
    """Hansen's test, for a loss weighted by the inverse covariance of the data's moments."""
    statistic = loss / noise_factor
    return JTest(statistic, degrees_of_freedom, float(chdtrc(degrees_of_freedom, statistic)))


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
