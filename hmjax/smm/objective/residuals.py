"""From an evaluation's values to the residuals whose squares a search minimises."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.smm.objective.problem import Problem

SMALLEST_MARGIN = 1e-12


class Criterion(NamedTuple):
    """The values are the moments, then those that are limited, then the penalty's."""

    whitener: Any  # from values to the loss's residuals; it gives the limited ones no weight
    limit_rows: Any
    least: Any
    most: Any
    log: Any  # the coordinates that are logs

    @classmethod
    def of(cls, problem: Problem) -> "Criterion":
        moments, limits, smoothed = len(problem.targets), problem.limits, len(problem.penalty)
        rows = moments + np.arange(len(limits.labels))
        whitener = np.zeros((moments + smoothed, moments + len(rows) + smoothed))
        whitener[:moments, :moments] = problem.whitener
        whitener[moments:, moments + len(rows) :] = np.eye(smoothed)
        return cls(whitener, rows, limits.lower, limits.upper, problem.box.log)

    def excess(self, values: Any, shifts: Any = 0.0) -> Any:
        """How far each limited value, once shifted, lies beyond its ends."""
        shifted = values[self.limit_rows] + shifts
        return shifted - shifted.clip(self.least, self.most)

    def limit_terms(
        self, values: Array, slopes: Array, stiffness: Array, shifts: Array
    ) -> tuple[Array, Array]:
        """The residuals that make the loss an augmented Lagrangian, and their Jacobian."""
        excess = self.excess(values, shifts)
        active = (excess != 0) | (self.least == self.most)
        return stiffness * excess, (stiffness * active)[:, None] * slopes[self.limit_rows]

    def limit_margins(self, values: Array, slopes: Array, sizes: Array) -> tuple[Array, Array]:
        """Each limited value's distance from its nearer end, over its size; and the Jacobian."""
        above, below = values[self.limit_rows] - self.least, self.most - values[self.limit_rows]
        signs = jnp.where(above < below, 1, -1) / sizes
        return jnp.minimum(above, below) / sizes, signs[:, None] * slopes[self.limit_rows]


def barrier_terms(
    residuals: Array, jacobian: Array, margins: Array, margin_jacobian: Array, weights: Array
) -> tuple[Array, Array]:
    """Residuals that multiply the loss by 1 + the weighted squared logs of the margins below 1.

    A search that runs into the edge of the solvable region sticks there, though a way round may
    lead downhill. These keep it off the edge.
    """
    close = (margins < 1) & (margins > SMALLEST_MARGIN) & (weights > 0)
    margins, roots = jnp.where(close, margins, 1), jnp.sqrt(weights) * close
    logs = roots * jnp.log(margins)
    slopes = (roots / margins)[:, None] * jnp.nan_to_num(margin_jacobian, posinf=0, neginf=0)
    length = jnp.linalg.norm(residuals)
    lengthening = residuals @ jacobian / jnp.where(length > 0, length, 1)
    return length * logs, length * slopes + jnp.outer(logs, lengthening)
