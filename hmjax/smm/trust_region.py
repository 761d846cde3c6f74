"""A quadratic model of a sum of squares, and its best step within a radius and a box.

Everything here is in scaled coordinates, in which a step of length 1 is a large one.
"""

from typing import Any, NamedTuple

import numpy as np

from hmjax.smm.identification import live_directions

FAR = 1e3
RELEASES = 3  # of one bound or limit within a step, so that rounding cannot make it cycle
FLATTEST = 0.1  # the least share of Gauss-Newton's curvature that a correction may leave


def active_bounds(point: Any, gradient: Any, lower: Any, upper: Any) -> Any:
    """Where descent would leave the box."""
    return ((point <= lower) & (gradient >= 0)) | ((point >= upper) & (gradient <= 0))


class LimitPenalty(NamedTuple):
    """Stiff, one-sided terms: the squared distances of `slopes @ step` from their intervals."""

    slopes: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def cost(self, step: np.ndarray) -> float:
        moved = self.slopes @ step
        return float(np.sum((moved - np.clip(moved, self.lower, self.upper)) ** 2))


class Quadratic(NamedTuple):
    """After a step s the loss is |residuals + slopes @ s|^2 + s @ curvature @ s, plus limits'."""

    slopes: np.ndarray
    residuals: np.ndarray
    unit: float  # a change of a residual that surely matters
    curvature: np.ndarray | None = None  # the residuals' own, which Gauss-Newton leaves out
    limit_penalty: LimitPenalty | None = None

    def gradient(self, step: np.ndarray) -> np.ndarray:
        """Half of it, without the limits'."""
        bend = 0.0 if self.curvature is None else self.curvature @ step
        return (self.residuals + self.slopes @ step) @ self.slopes + bend

    def fall(self, step: np.ndarray) -> float:
        change = self.slopes @ step
        bend = 0.0 if self.curvature is None else step @ self.curvature @ step
        eased = (
            self.limit_penalty.cost(0 * step) - self.limit_penalty.cost(step)
            if self.limit_penalty
            else 0.0
        )
        return float(-(2 * self.residuals + change) @ change - bend + eased)

    def _principal(self, free: np.ndarray, taken: np.ndarray) -> tuple[np.ndarray, ...]:
        """The model after the step `taken`, as a sum of (miss + size * move)^2 along free axes.

        Gives the misses, the sizes, the axes, and how each miss weighs the residuals.
        """
        slopes = self.slopes[:, free]
        left, sizes, axes = np.linalg.svd(slopes, full_matrices=False)
        if len(sizes) and (len(sizes) < free.sum() or not sizes[-1] > 1e-5 * sizes[0]):
            basis = live_directions(slopes / self.unit)
            left, sizes, inner = np.linalg.svd(slopes @ basis, full_matrices=False)
            axes = inner @ basis.T
        components = (self.residuals + self.slopes @ taken) @ left
        if self.curvature is None or not len(sizes):
            return components, sizes, axes, left.T
        unit_moves = axes.T / sizes
        components = components + (self.curvature @ taken)[free] @ unit_moves
        eigenvalues, turn = np.linalg.eigh(
            unit_moves.T @ self.curvature[np.ix_(free, free)] @ unit_moves
        )
        root = np.sqrt(np.maximum(1 + eigenvalues, FLATTEST))
        outer, sizes, axes = np.linalg.svd((turn * root).T * sizes @ axes, full_matrices=False)
        mix = outer.T @ (turn / root).T
        return mix @ components, sizes, axes, mix @ left.T

    def gain(self, lower: np.ndarray, upper: np.ndarray, rounding: np.ndarray) -> float:
        """The most that a step could lower the loss, beyond what is rounding."""
        origin = np.zeros(len(lower))
        if self.limit_penalty:
            return max(self.fall(self.step(FAR, lower, upper)) - rounding @ rounding, 0.0)
        free = ~active_bounds(origin, self.gradient(origin), lower, upper)
        components, _, _, weights = self._principal(free, origin)
        blur = np.abs(weights[:, : len(rounding)]) @ rounding
        return float(np.sum(np.maximum(np.abs(components) - blur, 0) ** 2))

    def step(self, radius: float, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """An active-set method: walk towards the best step, hold what is met, and aim again."""
        taken, count = np.zeros(len(lower)), len(lower)
        limit_penalty = self.limit_penalty or LimitPenalty(
            np.zeros((0, count)), np.zeros(0), np.zeros(0)
        )
        # Bounds and limits are handled alike, the bounds first.
        rows = np.vstack([np.eye(count), limit_penalty.slopes])
        least, most = np.append(lower, limit_penalty.lower), np.append(upper, limit_penalty.upper)
        side = np.where((most <= 0) | (least == most), 1, np.where(least >= 0, -1, 0))
        side[:count] *= active_bounds(taken, self.gradient(taken), lower, upper)
        releases = np.where(least < most, RELEASES * bool(self.limit_penalty), 0)
        while True:
            held = np.where(side > 0, most, least)
            free, active = side[:count] == 0, side[count:] != 0
            model = self._replace(
                slopes=np.vstack([limit_penalty.slopes[active], self.slopes]),
                residuals=np.append(-held[count:][active], self.residuals),
            )
            way = np.zeros(count)
            if free.any() and len(model.slopes):
                components, sizes, axes, _ = model._principal(free, taken * ~free)
                room = np.sqrt(max(radius**2 - np.sum(taken[~free] ** 2), 1e-6 * radius**2))
                way[free] = _within(components, sizes, room) @ axes - taken[free]
            rates = rows @ way * (side == 0)
            ends = np.where(rates > 0, most, least)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                shares = np.where(rates == 0, np.inf, np.maximum((ends - rows @ taken) / rates, 0))
            if shares.min() < 1:
                met = shares <= shares.min()
                side[met] = np.sign(rates[met])
                taken = np.where(met[:count], ends[:count], taken + shares.min() * way)
                continue
            taken = taken + way
            if not releases[side != 0].any():
                return taken
            # Let go of the bound or limit that most holds the step back from the inside.
            pulls = np.zeros(len(side))
            pulls[:count] = model.gradient(taken)
            pulls[count:][active] = -(model.residuals + model.slopes @ taken)[: active.sum()]
            pulls[count:] *= np.linalg.norm(limit_penalty.slopes, axis=1)
            pulls *= side * (releases > 0)
            if not pulls.max() > 0:
                return taken
            side[pulls.argmax()] = 0
            releases[pulls.argmax()] -= 1


def _within(components: np.ndarray, sizes: np.ndarray, radius: float) -> np.ndarray:
    """Levenberg-Marquardt's move along each axis, damped just enough to stay within the radius."""
    damping = 0.0
    for _ in range(50):  # Newton's method on 1 / length, after More (1978)
        move = -components * sizes / (sizes**2 + damping)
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
