"""An estimate's covariances: the sandwich with the simulation's noise, and the robust one."""

from typing import NamedTuple

import numpy as np

from hmjax.smm.inference.linearization import Linearization
from hmjax.smm.inference.surroundings import Noise, Surroundings
from hmjax.smm.objective.problem import Problem
from hmjax.smm.search.fit import Fit
from hmjax.smm.search.state import known

DISAGREEMENT = 2.0  # a ratio of the two standard errors from which bands show both


class Estimate(NamedTuple):
    """A converged search with what inference makes of it, in natural units."""

    problem: Problem
    fit: Fit
    around: Surroundings
    local: Linearization
    first_stage: np.ndarray  # what each of its independent errors does to the values, by column

    @classmethod
    def of(
        cls,
        problem: Problem,
        fit: Fit,
        around: Surroundings,
        stated: np.ndarray,
        first_stage: np.ndarray,
    ) -> "Estimate":
        covariance = residual_covariance(fit, stated, around.noise, first_stage)
        local = linearize(problem, fit, around.jacobian, covariance)
        return cls(problem, fit, around, local, first_stage)

    @property
    def values(self) -> np.ndarray:
        return self.problem.box.natural(self.fit.point)

    @property
    def moments(self) -> np.ndarray:
        return self.fit.here.values[: len(self.problem.targets)]

    @property
    def _following(self) -> tuple[np.ndarray, np.ndarray]:
        """How the estimates undo a shift of the values: through the moments, and the limits."""
        fit, local, values = self.fit, self.local, np.eye(len(self.fit.targets))
        limits = local.inverse[2] @ fit.rigid(values, fit.binding)
        return -local.response @ values[: len(self.moments)], -limits

    @property
    def covariance(self) -> np.ndarray:
        """The sandwich, with what the simulation and a first stage add through binding limits."""
        fit, noise = self.fit, self.around.noise
        if not fit.binding.any():
            return self.local.covariance
        (moments, limits), shifts = self._following, self.first_stage @ self.first_stage.T
        simulated = noise.covariance if len(noise.sites) > 1 else 0.0
        cross = limits @ (shifts + simulated * fit.setup.noise_unknown) @ moments.T
        return self.local.covariance + limits @ (shifts + simulated) @ limits.T + cross + cross.T

    @property
    def first_stage_effects(self) -> np.ndarray:
        """What each of its independent errors does to the estimates."""
        return sum(self._following) @ self.first_stage

    @property
    def curvature(self) -> np.ndarray:
        return self.around.curvature / np.outer(*[self.problem.box.stretch(self.values)] * 2)

    def robust(self, usual: np.ndarray) -> np.ndarray:
        stretches = np.outer(*[self.problem.box.stretch(self.values)] * 2)
        noise = self.around.gradient_noise / stretches
        return self.local.robust_covariance(usual, self.curvature, noise)


def residual_covariance(
    fit: Fit, stated: np.ndarray, noise: Noise, first_stage: np.ndarray
) -> np.ndarray:
    """Of model minus data, with the simulation's noise if the job does not state it."""
    measured = fit.setup.noise_unknown and len(noise.sites) > 1
    added = first_stage @ first_stage.T + (noise.covariance if measured else 0.0)
    return stated + added[: len(stated), : len(stated)]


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
