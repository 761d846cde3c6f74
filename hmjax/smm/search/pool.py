"""Searches run to their end, one or many at once, and saved as they go."""

import collections
import functools
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol

import numpy as np

from hmjax.smm import batch
from hmjax.smm.monitor import Monitor, State
from hmjax.smm.search.fit import Fit
from hmjax.smm.search.searcher import Searcher
from hmjax.smm.search.setup import Outcome
from hmjax.smm.search.state import Search

SLICE_SECONDS = 1.0  # between looks at the clock, the signals and the checkpoint


def saved_history(saved: State, box: Any) -> list[np.ndarray]:
    """Rows of the loss, the optimality, whether the step was accepted, and the point."""
    old = [np.append(row[:3], box.coordinates(row[3:])) for row in saved.get("natural history", ())]
    return [*old, *saved.get("history", ())]


def minimize(
    searcher: Searcher, start: Search, monitor: Monitor, stage: str
) -> tuple[Fit, np.ndarray]:
    """Search until a minimum is confirmed, or no progress is possible. Also gives the history."""
    saved = monitor.restore(stage)
    if not np.array_equal(saved.get("plan.origin", start.plan.origin), start.plan.origin):
        saved = {}  # a resumed multistart found a better start
    search, rows = (
        searcher.resumed(start, saved),
        saved_history(saved, searcher.evaluate.problem.box),
    )

    def state(search: Search, count: int) -> State:
        return search.arrays() | {"history": np.array(rows[:count])}

    while searcher.outcome(search) == Outcome.running:
        before, search = search, batch.once(functools.partial(searcher.step, search))
        fit = searcher.fit(search)
        accepted = not before.steps or np.any(fit.point != before.here.point)
        rows.append(np.array([fit.loss, fit.optimality, accepted, *fit.point]))
        note = f"loss {fit.loss:.6g}, optimality {fit.optimality:.1e}"
        monitor.update(stage, functools.partial(state, search, len(rows)), len(rows), None, note)
    return searcher.fit(search._replace(outcome=searcher.outcome(search))), np.array(rows)


class Ending(NamedTuple):
    """Where a search ended; or, with a row each, where many did."""

    point: Any
    loss: Any
    steps: Any
    outcome: Any
    widths: Any
    rough: Any
    moments: Any
    slopes: Any

    @classmethod
    def table(cls, count: int, values: int, parameters: int, saved: State) -> "Ending":
        if "outcome" in saved:
            return cls(*(saved[name] for name in cls._fields))
        points, none = np.zeros((count, parameters)), np.zeros(count, int)
        arrays = (np.zeros((count, values)), np.zeros((count, values, parameters)))
        return cls(points, none + np.inf, none, none.copy(), points + 1, none > 0, *arrays)

    @classmethod
    def of(cls, end: Any, steps: int, outcome: int) -> "Ending":
        """From an estimate's `Fit`, or a best `Policy`."""
        if not np.isfinite(end.loss):
            return cls(end.point, end.loss, steps, outcome, 1.0, False, 0.0, 0.0)
        return cls(
            end.point, end.loss, steps, outcome, end.widths, end.rough, end.here.values, end.slopes
        )

    def record(self, place: int, row: "Ending") -> None:
        for column, value in zip(self, row, strict=True):
            column[place] = value

    def unfinished(self, max_steps: int) -> list[int]:
        """A run resumed with a higher limit starts those again that had reached the old one."""
        self.outcome[(self.outcome == Outcome.out_of_steps) & (self.steps < max_steps)] = 0
        return np.flatnonzero(self.outcome == Outcome.running).tolist()


class Lane(Protocol):
    """A core or a device, which holds up to `slots` searches."""

    @property
    def slots(self) -> int: ...

    def advance(self, searches: list[Search]) -> list[Search]:
        """Each after a step or more, and after its review if it ended."""


class HostLane:
    """On a CPU, one search at a time is faster than vmap, in which all wait for the slowest."""

    slots = 1

    def __init__(self, searcher: Searcher) -> None:
        self._searcher = searcher

    def advance(self, searches: list[Search]) -> list[Search]:
        return list(map(self._searcher.step, searches))


def minimize_each(
    searcher: Searcher,
    lanes: Sequence[Lane],
    start: Callable[[int], Search],
    count: int,
    monitor: Monitor,
    stage: str,
    seconds: float = np.inf,
) -> Ending:
    """Search from each of `count` starts. A finished search gives up its slot to the next.

    After so many `seconds`, all end where they stand.
    """
    saved, began = monitor.restore(stage), time.monotonic()
    values, parameters = start(0).slopes.shape
    ended = Ending.table(count, values, parameters, saved)
    by_member: dict[int, State] = collections.defaultdict(dict)
    for key, value in saved.items():
        number, slash, name = key.partition("/")
        if slash:
            by_member[int(number)][name] = value
    running = {place: searcher.resumed(start(place), own) for place, own in by_member.items()}

    def drive(lane: Lane, waiting: collections.deque[int], deadline: float) -> dict[int, Any]:
        own: dict[int, Search] = {}
        done: dict[int, Any] = {}
        while True:
            while len(own) < lane.slots and (place := _next(waiting)) is not None:
                own[place] = running.get(place) or start(place)
            own = dict(zip(own, lane.advance(list(own.values())), strict=True))
            for place, search in list(own.items()):
                if outcome := searcher.outcome(search):
                    done[place] = Ending.of(searcher.fit(own.pop(place)), search.steps, outcome)
            if time.monotonic() >= deadline or not (own or waiting):
                return own | done

    def work(unfinished: list[int], part: range) -> list[dict[int, Any]]:
        waiting = collections.deque(
            sorted(unfinished[part.start : part.stop], key=lambda i: i not in running)
        )
        deadline = (now := time.monotonic()) + min(now - began, SLICE_SECONDS)
        # A compiled program lets go of Python's lock, so threads keep every lane busy.
        return list(threads.map(lambda lane: drive(lane, waiting, deadline), lanes))

    def state() -> State:
        members = {f"{i}/{k}": v for i, each in running.items() for k, v in each.arrays().items()}
        return ended._asdict() | members

    with ThreadPoolExecutor(len(lanes)) as threads:
        while unfinished := ended.unfinished(searcher.setup.settings.max_steps):
            parts = batch.shared_out(functools.partial(work, unfinished), len(unfinished))
            for place, found in (each for part in parts for lane in part for each in lane.items()):
                running[place] = found
                if isinstance(found, Ending):
                    ended.record(place, found)
                    del running[place]
            if seconds < np.inf and batch.once(lambda: time.monotonic() - began > seconds):
                ended.outcome[ended.outcome == Outcome.running] = Outcome.out_of_time
                for place in list(running):
                    last = running.pop(place)
                    ended.record(
                        place, Ending.of(searcher.fit(last), last.steps, Outcome.out_of_time)
                    )
            monitor.update(stage, state, int(np.count_nonzero(ended.outcome)), count, "")
    return ended


def _next(waiting: collections.deque[int]) -> int | None:
    try:
        return waiting.popleft()
    except IndexError:  # another lane may have taken the last
        return None
