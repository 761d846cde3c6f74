"""Slopes and curvature from evaluations round a point, on common random numbers."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from hmjax.smm.derivatives.evaluator import Evaluate, Evaluation, Probe

FINE = 2e-3  # of a standard error: the step for values that are smooth
RETREATS = 4  # times that a step is shortened where the model has no solution
LINEAR = 1e-12  # of its terms: a gradient that changes by less is constant


class Neighborhood(NamedTuple):
    """A point, with the scale on which its surroundings matter."""

    evaluate: Evaluate
    centre: Evaluation
    frame: np.ndarray  # each column moves the parameters by about a standard error
    lower: np.ndarray
    upper: np.ndarray
    floor: np.ndarray  # for each value, a change over a standard error that is too small to matter
    seed: int
    simulated: bool

    def at(self, move: np.ndarray) -> np.ndarray:
        return np.clip(self.centre.point + move, self.lower, self.upper)

    def probe(self, point: np.ndarray, *, slopes: Any = False) -> Probe:
        return Probe(point, self.centre.guess, self.seed, slopes)

    def scaled(self, factor: float) -> "Neighborhood":
        return self._replace(frame=self.frame * factor, floor=self.floor * factor)


def frame_of(shifts: Any, caps: Any, xp: Any = np) -> Any:
    """Moves, one a column, that each change `shifts @ move` by 1, at right angles to each other.

    Those that change it little are cut to about the `caps`.
    """
    triangle = xp.linalg.qr(xp.vstack([shifts * caps, xp.eye(len(caps))]), mode="r")
    return caps[:, None] * xp.linalg.inv(triangle * xp.sign(xp.diag(triangle))[:, None])


def direction(frame: np.ndarray, choice: int = 0) -> np.ndarray:
    """A move as long as the frame's columns, in which each of them takes an uneven part."""
    turns = (np.arange(frame.shape[1]) * (1 + 2 * choice) + 1) * (np.sqrt(5) - 1) / 2
    parts = (0.6 + 0.8 * (turns % 1)) * np.where((3 * turns) % 1 < 0.5, -1, 1)
    return frame @ parts / np.linalg.norm(parts)


def inverse_of_moves(moves: Any, xp: Any = np) -> Any:
    """The pseudo-inverse of a matrix with a move in each column, whatever the units of its rows."""
    spans = abs(moves).max(axis=1, initial=0)
    spans = xp.where(spans > 0, spans, 1.0)
    return xp.linalg.pinv(moves / spans[:, None], rtol=1e-13) / spans


class Stencil(NamedTuple):
    """For each column of a frame, evaluations ahead and behind. The centre stands in for others."""

    site: Neighborhood
    pairs: list[tuple[Evaluation, Evaluation]]

    def slopes_of(self, field: str) -> np.ndarray:
        """Of a field of the evaluations, along a further axis."""
        moves = np.transpose([a.point - b.point for a, b in self.pairs])
        changes = np.stack([getattr(a, field) - getattr(b, field) for a, b in self.pairs], -1)
        return changes @ inverse_of_moves(moves)

    @property
    def jacobian(self) -> np.ndarray:
        return self.slopes_of("values")


def stencil(site: Neighborhood, *, central: bool = True, slopes: Any = False) -> Stencil:
    """Where the model has no solution on either side, the move is shortened."""
    centre = site.centre
    solved: list[list[Evaluation]] = [[] for _ in site.frame.T]
    for retreat in range(RETREATS):
        wanted = []
        for found, move in zip(solved, site.frame.T / 4**retreat, strict=True):
            one_side = not (central or retreat) and np.all(site.at(move) == centre.point + move)
            points = [] if found else [site.at(move), site.at(-move)][: 2 - one_side]
            wanted += [(found, point) for point in points if np.any(point != centre.point)]
        answers = site.evaluate([site.probe(point, slopes=slopes) for _, point in wanted])
        for (found, _), answer in zip(wanted, answers, strict=True):
            found += [answer] * int(answer.status == 0)
    sides = ([*found, centre, centre] for found in solved)
    return Stencil(site, [(ahead, behind) for ahead, behind, *_ in sides])


def curvature_at(
    site: Neighborhood, weights: np.ndarray, from_values: np.ndarray, *, central: bool = False
) -> np.ndarray:
    """Second derivatives of `weights @ values`: from autodiff's slopes, or else `from_values`."""
    centre, exact = site.centre, (weights * ~from_values)[None]
    terms = exact.T * np.nan_to_num(centre.jacobian, posinf=0, neginf=0)
    site = site._replace(centre=centre._replace(jacobian=terms.sum(axis=0)[None]))

    def sums(_: np.ndarray) -> np.ndarray:
        return exact

    if not from_values.any():
        # One uneven move shows a linear model, which spares a Jacobian for each parameter.
        move = direction(site.frame)
        (other,) = site.evaluate([site.probe(site.at(move), slopes=sums)])
        changes = abs(other.jacobian[0] - terms.sum(axis=0))
        moved = np.all((other.point != centre.point) | (move == 0)) and not other.status
        if moved and np.all(changes <= LINEAR * abs(terms).sum(axis=0)):
            return np.zeros((len(move), len(move)))
    found = stencil(site, central=central or bool(from_values.any()), slopes=exact.any() and sums)
    second = curvature_of_values(found, weights * from_values) if from_values.any() else 0.0
    if exact.any():
        second = second + np.nan_to_num(found.slopes_of("jacobian")[0], posinf=0, neginf=0)
    return (second + np.transpose(second)) / 2 + np.zeros((len(centre.point),) * 2)


def curvature_of_values(found: Stencil, weights: np.ndarray) -> np.ndarray:
    """Second derivatives of `weights @ values`, from values alone, along a central stencil."""
    site, centre = found.site, found.site.centre
    moves = np.transpose([(a.point - b.point) / 2 for a, b in found.pairs])

    def bend(first: Evaluation, second: Evaluation) -> float:
        """NaN unless the two lie evenly about the centre."""
        uneven = np.abs(first.point + second.point - 2 * centre.point)
        even = np.all(
            uneven <= 1e-3 * np.abs(first.point - second.point) + 1e-14 * abs(centre.point)
        )
        change = weights @ (first.values + second.values - 2 * centre.values)
        return change if even and not (first.status or second.status) else np.nan

    second = np.diag([bend(*pair) for pair in found.pairs])
    crossings = list(itertools.combinations(range(moves.shape[1]), 2))
    points = [site.at(sign * (moves[:, i] + moves[:, j])) for i, j in crossings for sign in (1, -1)]
    nodes = iter(site.evaluate([site.probe(point) for point in points]))
    for i, j in crossings:
        both = bend(next(nodes), next(nodes))
        second[i, j] = second[j, i] = (both - second[i, i] - second[j, j]) / 2
    inverse = inverse_of_moves(moves)
    return inverse.T @ np.nan_to_num(second) @ inverse
