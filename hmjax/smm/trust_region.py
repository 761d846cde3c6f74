"""A quadratic model of a sum of squares, and its best step within a radius and a box.

Everything here is in scaled coordinates, in which a step of length 1 is a large one.
"""

from typing import Any, NamedTuple

import numpy as np

from hmjax.smm.identification import live_directions

FLATTEST = 0.1  # the least share of Gauss-Newton's curvature that a correction may leave


def blocked(point: Any, gradient: Any, lower: Any, upper: Any) -> Any:
    """Where descent would leave the box."""
    return ((point <= lower) & (gradient >= 0)) | ((point >= upper) & (gradient <= 0))


class Quadratic(NamedTuple):
    """The loss after a step s is |residuals + slopes @ s|^2 + s @ curvature @ s."""

    slopes: np.ndarray
    residuals: np.ndarray
    curvature: np.ndarray | None = None  # the residuals' own, which Gauss-Newton leaves out

    @property
    def gradient(self) -> np.ndarray:
        """Half of it."""
        return self.residuals @ self.slopes

    def fall(self, step: np.ndarray) -> float:
        change = self.slopes @ step
        bend = 0.0 if self.curvature is None else step @ self.curvature @ step
        return float(-(2 * self.residuals + change) @ change - bend)

    def _principal(
        self, free: np.ndarray, unit: float, taken: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The model after the step `taken`, as a sum of (miss + size * move)^2 along free axes.

        Gives the misses, the sizes, the axes, and how each miss weighs the residuals.
        """
        slopes = self.slopes[:, free]
        left, sizes, axes = np.linalg.svd(slopes, full_matrices=False)
        if len(sizes) and not sizes[-1] > 1e-5 * sizes[0]:
            basis = live_directions(slopes / unit)
            left, sizes, inner = np.linalg.svd(slopes @ basis, full_matrices=False)
            axes = inner @ basis.T
        misses = (self.residuals + self.slopes @ taken) @ left
        if self.curvature is None or not len(sizes):
            return misses, sizes, axes, left.T
        unit_moves = axes.T / sizes
        misses = misses + (self.curvature @ taken)[free] @ unit_moves
        bends, turn = np.linalg.eigh(unit_moves.T @ self.curvature[np.ix_(free, free)] @ unit_moves)
        root = np.sqrt(np.maximum(1 + bends, FLATTEST))
        outer, sizes, axes = np.linalg.svd((turn * root).T * sizes @ axes, full_matrices=False)
        mix = outer.T @ (turn / root).T
        return mix @ misses, sizes, axes, mix @ left.T

    def gain(self, free: np.ndarray, unit: float, rounding: np.ndarray) -> float:
        """The most that the free coordinates could lower the loss, beyond what is rounding."""
        misses, _, _, weights = self._principal(free, unit, np.zeros(len(free)))
        blur = np.abs(weights[:, : len(rounding)]) @ rounding
        return float(np.sum(np.maximum(np.abs(misses) - blur, 0) ** 2))

    def step(self, radius: float, lower: np.ndarray, upper: np.ndarray, unit: float) -> np.ndarray:
        """Walk towards the best step; hold each coordinate that meets its bound, and aim again."""
        taken = np.zeros(len(lower))
        free = ~blocked(taken, self.gradient, lower, upper)
        while free.any():
            misses, sizes, axes, _ = self._principal(free, unit, taken * ~free)
            room = np.sqrt(max(radius**2 - np.sum(taken[~free] ** 2), 1e-6 * radius**2))
            way = np.zeros_like(taken)
            way[free] = _within(misses, sizes, room) @ axes - taken[free]
            ends = np.where(way > 0, upper, lower)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                shares = np.where(way == 0, np.inf, (ends - taken) / way)
            if not shares.min() < 1:
                return taken + way
            met = shares <= shares.min()
            taken = np.where(met, ends, taken + shares.min() * way)
            free &= ~met
        return taken


def _within(misses: np.ndarray, sizes: np.ndarray, radius: float) -> np.ndarray:
    """Levenberg-Marquardt's move along each axis, damped just enough to stay within the radius."""
    damping = 0.0
    for _ in range(50):  # Newton's method on 1 / length, after More (1978)
        move = -misses * sizes / (sizes**2 + damping)
        length = np.sqrt(move @ move)
        if not length > 1.05 * radius:
            break
        damping += (length / radius - 1) / np.sum((move / length) ** 2 / (sizes**2 + damping))
    return move


def secant_curvature(
    old: np.ndarray, step: np.ndarray, bent: np.ndarray, turned: np.ndarray
) -> np.ndarray:
    """Dennis, Gay and Welsch's (1981) update of the residuals' own curvature.

    Over the step, `turned` is the change in half the gradient, `bent` the part due to new slopes.
    """
    along, expected = turned @ step, step @ old @ step
    if not along > 0:
        return old
    old = old * min(1.0, abs(bent @ step / expected)) if expected else old
    miss, turned = bent - old @ step, turned / along
    cross = np.outer(miss, turned)
    return old + cross + cross.T - (miss @ step) * np.outer(turned, turned)
