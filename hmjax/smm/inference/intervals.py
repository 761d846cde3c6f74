"""Intervals from the profile of the loss: the least loss at each value of one parameter."""

from typing import NamedTuple

import numpy as np

from hmjax.smm.inference import walks
from hmjax.smm.inference.across import calibrated_room
from hmjax.smm.inference.cutoffs import Cutoffs, weak_cutoff
from hmjax.smm.inference.errors import Estimate
from hmjax.smm.inference.held import SearchEach, least_losses
from hmjax.smm.inference.walks import End, Track, Visit

ACCURACY, ROUGH_ACCURACY = 0.04, 0.08  # of an end's height: a last secant step does the rest
FARTHEST, FARTHEST_IN_LOGS = 1e3, 20.0  # large moves, beyond which an end counts as unbounded
# Identification is weak if, so many normal half-widths out, the profile has under this share of
# the height that a normal one would.
FAR, FLAT = 10.0, 0.2


class Profile(NamedTuple):
    """In the search's coordinates."""

    sides: tuple[list[End], list[End]]  # below the estimate and above it, each outwards
    visits: list[tuple[Visit, float]]  # each with the cut-off there
    weak: bool

    @property
    def ends(self) -> list[End]:
        return [*reversed(self.sides[0]), *self.sides[1]]


class Profiler:
    def __init__(self, estimate: Estimate, cut: Cutoffs, search_each: SearchEach) -> None:
        self._estimate, self._fit, self._cut = estimate, estimate.fit, cut
        self._search_each = search_each
        self._accuracy = ROUGH_ACCURACY if cut.coarse(estimate.fit) else ACCURACY
        self._centre = Visit(estimate.fit.point, estimate.fit.loss, 0.0)
        self._visits: dict[int, list[tuple[Visit, float]]] = {}
        self._weak_rises: dict[int, float] = {}
        self._room = estimate.fit.lower, estimate.fit.upper
        if cut.simulated:
            self._room = calibrated_room(estimate)

    def profiles(self, places: list[int], level: float | None) -> dict[int, Profile]:
        """With a `level`, weakly identified parameters get Stock and Wright's set at that level."""
        centre = self._fit.loss + self._cut.rises.mean(axis=0)
        self._visits = {place: [(self._centre, centre[place])] for place in places}
        sides = [(place, sign) for place in places for sign in (-1, 1)]
        found = walks.together([self._interval(*side) for side in sides], self._visit)
        ends = {side: [end] for side, end in zip(sides, found, strict=True)}
        if level is not None:
            flat = walks.together([self._flattens(*s, *ends[s]) for s in sides], self._visit)
            for place in {place for (place, _), each in zip(sides, flat, strict=True) if each}:
                wider = weak_cutoff(self._estimate, place, level) - self._fit.loss
                self._weak_rises[place] = max(wider, self._cut.rises[:, place].max())
            weak = [side for side in sides if side[0] in self._weak_rises]
            found_again = walks.together([self._set(*side) for side in weak], self._visit)
            ends |= zip(weak, found_again, strict=True)
        return {
            j: Profile((ends[j, -1], ends[j, 1]), self._shown(j), j in self._weak_rises)
            for j in places
        }

    def _shown(self, place: int) -> list[tuple[Visit, float]]:
        weak = self._fit.loss + self._weak_rises.get(place, np.nan)
        visits = [(visit, own if np.isnan(weak) else weak) for visit, own in self._visits[place]]
        return sorted(visits, key=lambda pair: pair[0].point[place])

    def _track(self, place: int, sign: int) -> tuple[Track, float]:
        """Also the distance of the normal end."""
        fit, box = self._fit, self._estimate.problem.box
        reach = self._cut.reaches[int(sign > 0), place]
        if box.log[place]:
            share = reach / self._estimate.values[place]
            reach = abs(np.log1p(sign * share)) if share < 0.9 else np.log1p(share)
        first = reach or fit.widths[place] / 100
        farthest = FARTHEST_IN_LOGS if box.log[place] else FARTHEST * max(first, fit.widths[place])
        room = abs((fit.upper if sign > 0 else fit.lower)[place] - fit.point[place])
        direction = sign * self._cut.directions[place]
        return Track(place, self._centre, direction, min(room, farthest), self._accuracy), first

    def _interval(self, place: int, sign: int) -> walks.Walk[End]:
        track, first = self._track(place, sign)
        return (
            (yield from walks.crossing(track, first)) if track.reach else End(np.nan, self._centre)
        )

    def _flattens(self, place: int, sign: int, end: End) -> walks.Walk[bool]:
        track, first = self._track(place, sign)
        far = min(FAR * first, track.reach)
        if track.distance(end.last) < (1 + ACCURACY) * first or far <= first / FLAT:
            return False
        visit = end.last
        if track.distance(visit) < far:
            visit = yield track.toward(far, end.last, self._centre)
        return visit.height < FLAT * track.distance(visit) / first

    def _set(self, place: int, sign: int) -> walks.Walk[list[End]]:
        track, first = self._track(place, sign)
        return (
            (yield from walks.crossings(track, first))
            if track.reach
            else [End(np.nan, self._centre)]
        )

    def _visit(self, places: np.ndarray, points: np.ndarray) -> list[Visit]:
        fit, visits = self._fit, []
        rises = np.array(
            [
                self._weak_rises.get(place) or self._cut.rise(place, (point - fit.point)[place])
                for place, point in zip(places.tolist(), points, strict=True)
            ]
        )
        found = least_losses(self._estimate, self._search_each, places, points, rises, self._room)
        for place, rise, (point, loss, barred) in zip(places.tolist(), rises, found, strict=True):
            visits.append(Visit(point, loss, np.sqrt(max(loss - fit.loss, 0) / rise), barred))
            self._visits[place] += [(visits[-1], fit.loss + rise)] * bool(np.isfinite(loss))
        return visits
