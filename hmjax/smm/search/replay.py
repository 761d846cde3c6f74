"""Searches for a best policy that can be stopped and resumed.

SLSQP's state is hidden, so it is run again from its start, and answered from saved evaluations.
"""

import functools
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import jax
import numpy as np

from hmjax.smm import batch
from hmjax.smm.derivatives.evaluator import Evaluate, Evaluation, Evaluator, Probe
from hmjax.smm.monitor import Monitor, State
from hmjax.smm.search.optimize import best_policy
from hmjax.smm.search.policy import Policy
from hmjax.smm.search.pool import Ending, saved_history
from hmjax.smm.search.searcher import saved_point
from hmjax.smm.search.setup import Setup

Place = tuple[np.ndarray, np.ndarray, np.ndarray]  # a start, and the bounds
KEPT = ("point", "status", "values", "jacobian")


class Replay:
    """Each new solve starts from the latest solution, so that only one warm start is saved."""

    def __init__(self, evaluate: Evaluate, saved: State) -> None:
        self._evaluate, self.guess, self.count = evaluate, saved.get("guess"), 0
        self._kept: list[Evaluation] = []
        while f"{len(self._kept)}/point" in saved:
            own = {name: saved[f"{len(self._kept)}/{name}"][()] for name in KEPT}
            self._kept.append(Evaluation(**own, guess=None))
        self._saved = len(self._kept)

    @property
    def catching_up(self) -> bool:
        return self.count <= self._saved > 0

    def __call__(self, probes: list[Probe]) -> list[Evaluation]:
        found = self._kept[self.count : self.count + len(probes)]
        kept, asked = ([each.point for each in own] for own in (found, probes))
        if not np.array_equal(kept, asked):  # past the end, or another version took another route
            del self._kept[self.count :]
            self._saved = min(self._saved, self.count)
            warm = [probe._replace(guess=self.guess) for probe in probes]
            found = self._evaluate(warm)
            self.guess = next((each.guess for each in found if not each.status), self.guess)
            for probe, each in zip(probes, found, strict=True):
                jacobian = each.jacobian if probe.slopes else each.jacobian[:0]
                self._kept.append(Evaluation(*each[:3], jacobian, None))
        self.count += len(probes)
        return [
            each._replace(jacobian=np.broadcast_to(0.0, (len(each.values), len(each.point))))
            if not each.jacobian.size
            else each
            for each in self._kept[self.count - len(probes) : self.count]
        ]

    def arrays(self) -> State:
        named = {
            f"{i}/{name}": np.asarray(getattr(each, name))
            for i, each in enumerate(self._kept)
            for name in KEPT
        }
        return named if self.guess is None else named | {"guess": self.guess}


def optimize_resumably(
    evaluate: Evaluator, setup: Setup, place: Place, monitor: Monitor, stage: str
) -> tuple[Policy, np.ndarray, int]:
    """The best policy, the history as `pool.minimize` gives it, and the number of evaluations."""
    saved, (point, lower, upper) = monitor.restore(stage), place
    # An earlier release's search goes on from its point, which is then the one to replay from.
    if (earlier := saved_point(saved, evaluate)) is not None:
        point = np.clip(earlier, lower, upper)
    before = saved_history(saved, evaluate.problem.box)
    carried = {} if earlier is None else {"state.point": point, "history": np.array(before)}
    replay, rows = Replay(evaluate, saved), list(before)

    def save() -> None:
        text = f"loss {rows[-1][0]:.6g}" if rows else ""
        monitor.update(stage, lambda: replay.arrays() | carried, len(rows), None, text)

    def search(pause: Callable[[], None]) -> tuple[dict[str, Any], np.ndarray, int]:
        def note(policy: Policy) -> None:
            rows.append(np.array([policy.loss, policy.optimality, True, *policy.point]))
            if not replay.catching_up:
                pause()

        best = best_policy(Policy.starting(replay, setup, point, lower, upper), note)
        (whole,) = evaluate([Probe(best.point, replay.guess, slopes=False)])
        here = best.here._replace(guess=whole.guess, outputs=whole.outputs)
        # An evaluator cannot be sent to the other processes.
        sent = {each.name: getattr(best, each.name) for each in fields(best)}
        return sent | {"here": here, "evaluate": None}, np.array(rows), replay.count

    best, history, evaluations = batch.once_in_steps(search, save)
    return replace(Policy(**best), evaluate=evaluate), history, evaluations


def optimize_each(
    evaluate: Evaluator, setup: Setup, places: list[Place], monitor: Monitor, stage: str
) -> Ending:
    """One start at a time in each process, since not every SciPy's SLSQP can run in threads."""
    shape = (len(places), 1 + len(setup.criterion.limit_rows), len(places[0][0]))
    ended = Ending.table(*shape, monitor.restore(stage))

    def one(rows: list[int], part: range) -> dict[int, Ending]:
        steps: list[Policy] = []
        start = Policy.starting(evaluate, setup, *places[rows[part.start]])
        best = best_policy(start, steps.append)
        return {rows[part.start]: Ending.of(best, len(steps), best.outcome)}

    while rows := ended.unfinished(setup.settings.max_steps)[: jax.process_count()]:
        for found in batch.shared_out(functools.partial(one, rows), len(rows)):
            ended.record(*found.popitem())
        monitor.update(stage, ended._asdict, int(np.count_nonzero(ended.outcome)), len(places), "")
    return ended
