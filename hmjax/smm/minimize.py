"""Searches run to their end, one or many at once, saved after every step."""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from hmjax.smm import batch, tasks
from hmjax.smm.evaluator import Evaluator
from hmjax.smm.monitor import Monitor, State
from hmjax.smm.search_state import Search
from hmjax.smm.setup import Outcome, Setup

Step = Callable[[Search, Setup], tasks.Task[None]]


def _advance(evaluate: Evaluator, setup: Setup, members: list[Search], step: Step) -> list[Search]:
    def work(part: range) -> list[Search]:
        own = [members[place] for place in part]
        tasks.run(tasks.together([step(each, setup) for each in own]), evaluate)
        return own

    return [each for part in batch.shared_out(work, len(members)) for each in part]


def _resumed(fresh: Search, saved: State, evaluate: Evaluator) -> Search:
    """The saved search. If only its point can be used, as after an upgrade, one from there."""
    structure = evaluate.solver.structure
    shapes = {"here.guess": (structure.guess_size,), "here.outputs": (structure.ends[-1],)}
    if "outcome" in saved and all(saved[k].shape == v for k, v in shapes.items() if k in saved):
        return type(fresh).restored(saved)
    box = evaluate.problem.box
    if "values" in saved or "point" in saved:
        point = saved["point"] if "point" in saved else box.coordinates(saved["values"])
        fresh.point = np.clip(point, fresh.lower, fresh.upper)
    for row in saved.get("natural history", ()):
        fresh.history.append(np.append(row[:3], box.coordinates(row[3:])))
    return fresh


def _spent(member: Search, setup: Setup) -> bool:
    """The step limit is applied here, not stored, so that a resumed search may raise it."""
    return member.outcome == Outcome.running and member.steps >= setup.settings.max_steps


def minimize(
    evaluate: Evaluator, setup: Setup, start: Search, monitor: Monitor, stage: str, step: Step
) -> Search:
    """Search until a minimum is confirmed, or no progress is possible."""
    saved = monitor.restore(stage)
    if "origin" in saved and not np.array_equal(saved["origin"], start.origin):
        saved = {}  # a resumed multistart found a better start
    found = _resumed(start, saved, evaluate)
    while found.outcome == Outcome.running and not _spent(found, setup):
        (found,) = _advance(evaluate, setup, [found], step)
        note = f"loss {found.loss:.6g}, optimality {found.optimality:.1e}"
        monitor.update(stage, found.arrays, len(found.history), None, note)
    return type(found).restored(found.arrays() | _limit(found, setup))


def minimize_here(evaluate: Evaluator, setup: Setup, search: Search, step: Step) -> Search:
    """A short search in this process alone, which is not saved."""
    while search.outcome == Outcome.running and not _spent(search, setup):
        tasks.run(step(search, setup), evaluate)
    return search


def _limit(member: Search, setup: Setup) -> State:
    return {"outcome": np.array(Outcome.out_of_steps if _spent(member, setup) else member.outcome)}


class Searches:
    """Where each of many searches ended, a row each."""

    def __init__(self, count: int, like: Search) -> None:
        moments, parameters = len(like.targets), len(like.point)
        self.point, self.loss = np.zeros((count, parameters)), np.full(count, np.inf)
        self.steps, self.outcome = np.zeros(count, int), np.zeros(count, int)
        self.widths, self.rough = np.ones((count, parameters)), np.zeros(count, bool)
        self.moments = np.zeros((count, moments))
        self.slopes = np.zeros((count, moments, parameters))

    def record(self, place: int, member: Search, setup: Setup) -> None:
        self.point[place], self.loss[place] = member.point, member.loss
        self.steps[place], self.outcome[place] = member.steps, _limit(member, setup)["outcome"]
        if member.outcome == Outcome.converged:
            self.widths[place], self.rough[place] = member.widths(setup), member.rough
            self.moments[place], self.slopes[place] = member.here.values, member.slopes


def minimize_each(
    evaluate: Evaluator,
    setup: Setup,
    start: Callable[[int], Search],
    count: int,
    pool_size: int,
    monitor: Monitor,
    stage: str,
    step: Step,
) -> Searches:
    """Search from each of `count` starts. A finished member gives up its place to the next."""
    saved, ended = monitor.restore(stage), Searches(count, start(0))
    if "outcome" in saved:
        vars(ended).update({name: saved[name] for name in vars(ended)})
    # A run resumed with a higher limit starts those again that had reached the old one.
    cut_short = (ended.outcome == Outcome.out_of_steps) & (ended.steps < setup.settings.max_steps)
    ended.outcome[cut_short] = Outcome.running
    by_member: dict[int, State] = {}
    for key, value in saved.items():
        number, slash, name = key.partition("/")
        if slash:
            by_member.setdefault(int(number), {})[name] = value
    pool = {place: _resumed(start(place), own, evaluate) for place, own in by_member.items()}

    def state(pool: dict[int, Search]) -> State:
        running = {f"{i}/{k}": v for i, each in pool.items() for k, v in each.arrays().items()}
        return vars(ended) | running

    unfinished = np.flatnonzero(ended.outcome == Outcome.running).tolist()
    waiting = (place for place in unfinished if place not in by_member)
    while True:
        pool |= {i: start(i) for i in itertools.islice(waiting, max(pool_size - len(pool), 0))}
        if not pool:
            return ended
        pool = dict(zip(pool, _advance(evaluate, setup, list(pool.values()), step), strict=True))
        for place, member in list(pool.items()):
            member.history = []
            if member.outcome != Outcome.running or _spent(member, setup):
                ended.record(place, pool.pop(place), setup)
        done = int(np.count_nonzero(ended.outcome))
        monitor.update(stage, functools.partial(state, pool), done, count, "")
