"""Many searches at once: starts, bootstrap draws, replications or points of a loss profile."""

import warnings
from typing import Any

import jax
import numpy as np

from hmjax.smm import batch, objective, search
from hmjax.smm.monitor import Monitor
from hmjax.smm.optimality import Start
from hmjax.smm.problem import Box, Problem
from hmjax.smm.search import Found, Outcome, Search, Settings

SAME_LOSS = 1e-6
SAME_POINT = 1e-3  # as a share of each width


def sobol(box: Box, count: int, seed: int) -> np.ndarray:
    """Scrambled Sobol points inside the bounds, even in logs where the box is."""
    from scipy.stats import qmc  # slow to import, and most runs draw nothing

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # any count is allowed
        return box.from_unit_cube(qmc.Sobol(len(box.lower), rng=seed).random(count))


def _step(shared: tuple[Problem, Settings], member: Search) -> Search:
    problem, settings = shared
    return search.step(problem.with_targets(member.start.targets), settings, member)


def minimize_each(
    problem: Problem,
    settings: Settings,
    starts: list[Start],
    batch_size: int,
    monitor: Monitor,
    stage: str,
) -> Found:
    """Search from each start. A finished member gives up its place in the batch to the next."""
    count = len(starts)
    runner = batch.Runner(_step, (problem, settings), count, batch_size)
    guess = objective.blank_guess(problem)

    def begun(members: np.ndarray) -> Search:
        searches = [search.begin(problem, settings, starts[each], guess) for each in members]
        return jax.tree.map(lambda *leaves: np.stack(leaves), *searches)

    pool = begun(np.arange(1))
    fresh = {
        "members": np.arange(1),
        "pool": pool,
        "results": batch.zeros(count, batch.take(pool.found, 0)),
    }
    state: Any = monitor.restore(stage, fresh)
    results = state["results"]
    # A run resumed with a higher limit starts those again that had reached the old one.
    cut_short = (results.outcome == Outcome.out_of_steps) & (results.steps < settings.max_steps)
    results.outcome[cut_short] = Outcome.running
    while (unfinished := np.flatnonzero(results.outcome == Outcome.running)).size:
        members, pool = state["members"], state["pool"]
        joining = np.setdiff1d(unfinished, members)[: max(runner.size - len(members), 0)]
        if len(joining):
            members = np.concatenate([members, joining])
            pool = jax.tree.map(lambda *parts: np.concatenate(parts), pool, begun(joining))
        # A run resumed with a smaller batch holds more members than fit in one.
        parts = [
            runner(batch.take(pool, slice(first, first + runner.size)))
            for first in range(0, len(members), runner.size)
        ]
        pool = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
        outcome = search.outcome_of(pool.found, settings)
        running = outcome == Outcome.running
        batch.put(results, members, pool.found._replace(outcome=outcome))
        state["members"], state["pool"] = members[running], batch.take(pool, running)
        monitor.update(stage, state, int(np.count_nonzero(results.outcome)), count, "")
    return results


def distinct_optima(box: Box, found: Found) -> np.ndarray:
    """For each search, the rank by loss of the optimum that it reached, from 1; 0 for none."""
    ranks = np.zeros(len(found.loss), int)
    points = box.coordinates(found.values)
    leaders: list[int] = []
    for member in np.argsort(found.loss, kind="stable"):
        if found.outcome[member] != Outcome.converged:
            continue
        reach = SAME_POINT * box.widths(found.values[member])
        near = np.all(np.abs(points[leaders] - points[member]) <= reach, axis=1)
        level = np.isclose(found.loss[leaders], found.loss[member], SAME_LOSS, SAME_LOSS)
        same = np.flatnonzero(near & level)
        if not same.size:
            leaders.append(member)
        ranks[member] = same[0] + 1 if same.size else len(leaders)
    return ranks
