"""An estimate's covariances: the sandwich with the simulation's noise, and the robust one."""

from typing import NamedTuple

import numpy as np

from hmjax.smm.inference.linearization import Linearization
from hmjax.smm.inference.surroundings import Noise, Surroundings
from hmjax.smm.objective.problem import Problem
from hmjax.smm.search.fit import Fit
from hmjax.smm.search.state import known

DISAGREEMENT = 2.0  # a ratio of the two standard errors that is worth a warning


class Estimate(NamedTuple):
    """A converged search with what inference makes of it, in natural units."""

    problem: Problem
    fit: Fit
    around: Surroundings
    local: Linearization

    @classmethod
    def of(cls, problem: Problem, fit: Fit, around: Surroundings, stated: np.ndarray) -> "Estimate":
        covariance = residual_covariance(fit, stated, around.noise)
        return cls(problem, fit, around, linearize(problem, fit, around.jacobian, covariance))

    @property
    def values(self) -> np.ndarray:
        return self.problem.box.natural(self.fit.point)

    @property
    def moments(self) -> np.ndarray:
        return self.fit.here.values[: len(self.problem.targets)]

    @property
    def covariance(self) -> np.ndarray:
        """The sandwich, with what the simulation's noise in the binding limits adds to it."""
        fit, local, noise = self.fit, self.local, self.around.noise
        if len(noise.sites) < 2 or not fit.binding.any():
            return local.covariance
        response = local.inverse[2] @ fit.rigid(np.eye(len(fit.targets)), fit.binding)
        shared = response @ noise.covariance
        cross = shared[:, : len(local.whitener)] @ local.response.T * fit.setup.noise_unknown
        return local.covariance + shared @ response.T + cross + cross.T

    def robust(self, usual: np.ndarray) -> np.ndarray:
        stretches = np.outer(*[self.problem.box.stretch(self.values)] * 2)
        measured = (self.around.curvature, self.around.gradient_noise)
        return self.local.robust_covariance(usual, *(each / stretches for each in measured))


def residual_covariance(fit: Fit, stated: np.ndarray, noise: Noise) -> np.ndarray:
    """Of model minus data: as the job states it, and with the simulation's noise if it does not."""
    measured = fit.setup.noise_unknown and len(noise.sites) > 1
    return stated + noise.covariance[: len(stated), : len(stated)] if measured else stated


def linearize(
    problem: Problem, fit: Fit, jacobian: np.ndarray, covariance: np.ndarray
) -> Linearization:
    """From a Jacobian in the search's coordinates."""
    stretch, count = problem.box.stretch(problem.box.natural(fit.point)), len(problem.targets)
    sizes = np.maximum(fit.sizes, known(fit.search.unit_steps))
    return Linearization(
        jacobian[:count] / stretch,
        problem.whitener,
        covariance[:count, :count],
        np.where(sizes > 0, sizes, 1.0) * stretch,
        fit.unit,
        fit.at_bound,
        problem.penalty,
        fit.rigid(jacobian, fit.binding) / stretch,
    )


def disagree(usual: np.ndarray, robust: np.ndarray) -> np.ndarray:
    """Which of these standard errors differ so much that the usual ones should not be used."""
    return (robust > DISAGREEMENT * usual) | (usual > DISAGREEMENT * robust)
