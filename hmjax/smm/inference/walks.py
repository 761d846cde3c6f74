"""Walks along the profile of the loss, to where it crosses a cut-off.

A walk is a generator. It yields the point at which it wants the profile, and is sent what a search
from there found. So the searches of all parameters, on both sides, can run in one pool.
"""

import itertools
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

GROWTH = 3.0  # of a step, beside the distance so far
STEEP = 2.0  # a height beyond which a point says little about where the crossing is
MOST_POINTS = 40

Result = TypeVar("Result")


class Visit(NamedTuple):
    """The least loss with one coordinate held. It is inf where there is none."""

    point: np.ndarray
    loss: float
    height: float  # the root of its rise over the cut-off's: 0 at the estimate and 1 at an end
    barred: bool = False  # whether the limits cannot hold there


Walk = Generator[tuple[int, np.ndarray], Visit, Result]


class Track(NamedTuple):
    """One coordinate's way out, from a point below the cut-off."""

    place: int
    origin: Visit
    direction: np.ndarray  # in which all are expected to move, while this one moves by 1 or -1
    reach: float  # the distance at which it ends
    accuracy: float

    def distance(self, visit: Visit) -> float:
        return float(abs(visit.point[self.place] - self.origin.point[self.place]))

    def toward(self, distance: float, last: Visit, other: Visit | None) -> tuple[int, np.ndarray]:
        """The point at this distance on the line through two visits."""
        direction = self.direction
        if other is not None and (apart := self.distance(other) - self.distance(last)):
            direction = (other.point - last.point) / apart
        return self.place, last.point + (distance - self.distance(last)) * direction


class End(NamedTuple):
    position: float  # NaN if the loss stays below the cut-off as far as it can be followed
    last: Visit  # the one nearest to it


def crossing(track: Track, first: float) -> Walk[End]:
    """By secant steps from the distance `first`.

    A point that is far too high may be the fault of its search's start. So it only shortens the
    step, and the ground is tried again from nearer.
    """
    sign, accuracy = track.direction[track.place], track.accuracy
    inside, before, outside = track.origin, None, None
    step, longest, blocked, solvable = first, np.inf, False, True

    def end(distance: float, last: Visit) -> End:
        return End(track.origin.point[track.place] + sign * distance, last)

    for _ in range(MOST_POINTS):
        start = track.distance(inside)
        wanted = min(start + step, track.reach)
        visit = yield track.toward(wanted, inside, outside or before)
        if visit.height < 1 and wanted >= track.reach:
            return End(np.nan, visit)
        if abs(visit.height - 1) <= accuracy:
            return end(min(_secant(track, inside, visit), wanted * 1.1, track.reach), visit)
        if visit.height < 1:
            inside, before = visit, inside
            longest = 1.3 * longest if blocked else GROWTH * wanted
        elif visit.height < STEEP:
            outside = visit
        else:
            share = np.clip((1 - inside.height) / (visit.height - inside.height), 0.2, 0.5)
            longest, outside, blocked = share * (wanted - start), None, True
            solvable = np.isfinite(visit.loss) or visit.barred
        start = track.distance(inside)
        room = min(longest, track.distance(outside) - start if outside else np.inf)
        if room <= accuracy * (start or accuracy**2 * first) / 4:
            return (
                end(start + room * (not visit.barred), inside) if solvable else End(np.nan, inside)
            )
        other = outside or before
        step = min(longest, _secant(track, inside, other) - start if other else np.inf)
    return end(track.distance(outside), outside) if outside else End(np.nan, inside)


def _secant(track: Track, inside: Visit, other: Visit) -> float:
    """The distance at which the line through the two has height 1; inf if it does not rise."""
    rise, run = other.height - inside.height, track.distance(other) - track.distance(inside)
    return track.distance(inside) + (1 - inside.height) * run / rise if rise * run > 0 else np.inf


def survey(track: Track, first: float) -> Walk[list[Visit]]:
    """The origin and points at doubling distances, up to the track's end or a failure."""
    visits = [track.origin]
    for distance in (min(first * 2.0**power, track.reach) for power in itertools.count()):
        visit = yield track.toward(distance, visits[-1], visits[-2] if visits[1:] else None)
        if np.isinf(visit.loss):
            break
        visits.append(visit)
        if distance >= track.reach:
            break
    return visits


def crossings(track: Track, first: float) -> Walk[list[End]]:
    """Each place at which the profile crosses the cut-off, outwards; the last is an outer end."""
    visits = yield from survey(track, first)
    found = []
    for pair in itertools.pairwise(visits):
        low, high = sorted(pair, key=lambda visit: visit.height)
        if low.height < 1 <= high.height:
            apart = abs(track.distance(high) - track.distance(low))
            between = Track(
                track.place, low, (high.point - low.point) / apart, apart, track.accuracy
            )
            end = yield from crossing(between, _secant(between, low, high))
            found.append(End(high.point[track.place], high) if np.isnan(end.position) else end)
    return found + [End(np.nan, visits[-1])] * bool(visits[-1].height < 1)


def together(
    walks: Sequence[Walk[Result]], visit: Callable[[np.ndarray, np.ndarray], list[Visit]]
) -> list[Result]:
    """Each walk's result. `visit` takes the held coordinates, and a point for each."""
    results: dict[int, Result] = {}
    answers: dict[int, Visit | None] = dict.fromkeys(range(len(walks)))
    while answers:
        asked = {}
        for number, answer in answers.items():
            try:
                asked[number] = walks[number].send(answer)  # type: ignore[arg-type]
            except StopIteration as stop:
                results[number] = stop.value
        found = visit(*map(np.array, zip(*asked.values(), strict=True))) if asked else []
        answers = dict(zip(asked, found, strict=True))
    return [results[number] for number in range(len(walks))]
