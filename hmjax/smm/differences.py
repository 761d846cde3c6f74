"""Slopes and curvature from evaluations round a point, on common random numbers."""

import itertools
from typing import NamedTuple

import numpy as np

from hmjax.smm.tasks import Evaluation, Probe, Task, together

FINE = 2e-3  # of a standard error: the step for values that are smooth
RETREATS = 4  # times that a step is shortened where the model has no solution


class Neighborhood(NamedTuple):
    """A point, with the scale on which its surroundings matter."""

    centre: Evaluation
    frame: np.ndarray  # each column moves the parameters by about a standard error
    lower: np.ndarray
    upper: np.ndarray
    floor: np.ndarray  # for each value, a change over a standard error that is too small to matter
    seed: int
    simulated: bool

    def at(self, move: np.ndarray) -> np.ndarray:
        return np.clip(self.centre.point + move, self.lower, self.upper)

    def probe(self, point: np.ndarray, *, slopes: bool = False) -> Probe:
        return Probe(point, self.centre.guess, self.seed, slopes)

    def scaled(self, factor: float) -> "Neighborhood":
        return self._replace(frame=self.frame * factor, floor=self.floor * factor)


class Stencil(NamedTuple):
    """For each column of a frame, evaluations ahead and behind. The centre stands in for others."""

    site: Neighborhood
    ahead: list[Evaluation]
    behind: list[Evaluation]

    def _per_coordinate(self, changes: np.ndarray) -> np.ndarray:
        """From changes between the two sides, along the last axis, to slopes."""
        moves = np.transpose([a.point - b.point for a, b in self.pairs])
        return changes @ inverse_of_moves(moves)

    @property
    def pairs(self) -> list[tuple[Evaluation, Evaluation]]:
        return list(zip(self.ahead, self.behind, strict=True))

    @property
    def jacobian(self) -> np.ndarray:
        return self._per_coordinate(np.transpose([a.values - b.values for a, b in self.pairs]))

    def curvature(self, weights: np.ndarray) -> np.ndarray:
        """Second derivatives of `weights @ values`, from the change in autodiff's slopes."""
        rows = weights != 0
        changes = [weights[rows] @ (a.jacobian - b.jacobian)[rows] for a, b in self.pairs]
        second = self._per_coordinate(np.nan_to_num(np.transpose(changes), posinf=0, neginf=0))
        return (second + second.T) / 2


def inverse_of_moves(moves: np.ndarray) -> np.ndarray:
    """The pseudo-inverse of a matrix with a move in each column, whatever the units of its rows."""
    spans = np.abs(moves).max(axis=1, initial=0)
    spans = np.where(spans > 0, spans, 1.0)
    return np.linalg.pinv(moves / spans[:, None], 1e-13) / spans


def stencil(site: Neighborhood, *, central: bool = True, slopes: bool = False) -> Task[Stencil]:
    pairs = yield from together([_pair(site, move, central, slopes) for move in site.frame.T])
    return Stencil(site, [pair[0] for pair in pairs], [pair[1] for pair in pairs])


def _pair(
    site: Neighborhood, move: np.ndarray, central: bool, slopes: bool
) -> Task[list[Evaluation]]:
    centre = site.centre
    for retreat in range(RETREATS):
        points = [site.at(sign * move / 4**retreat) for sign in (1, -1)]
        if not (central or retreat) and np.array_equal(points[0], centre.point + move):
            points = points[:1]
        points = [point for point in points if not np.array_equal(point, centre.point)]
        found = yield [site.probe(point, slopes=slopes) for point in points]
        solved = [each for each in found if each.status == 0]
        if solved or not points:
            return [*solved, centre, centre][:2]
    return [centre, centre]


def curvature_at(
    site: Neighborhood, weights: np.ndarray, from_values: np.ndarray, *, central: bool = False
) -> Task[np.ndarray]:
    """Second derivatives of `weights @ values`: from autodiff's slopes, or else `from_values`."""
    found = yield from stencil(site, central=central or bool(from_values.any()), slopes=True)
    second = found.curvature(weights * ~from_values)
    if from_values.any():
        second = second + (yield from curvature_of_values(found, weights * from_values))
    return second


def curvature_of_values(found: Stencil, weights: np.ndarray) -> Task[np.ndarray]:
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
    nodes = iter((yield [site.probe(point) for point in points]))
    for i, j in crossings:
        both = bend(next(nodes), next(nodes))
        second[i, j] = second[j, i] = (both - second[i, i] - second[j, j]) / 2
    inverse = inverse_of_moves(moves)
    return inverse.T @ np.nan_to_num(second) @ inverse
