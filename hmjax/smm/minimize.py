"""A search from one start, with its history."""

from typing import Any, NamedTuple

import jax
import numpy as np

from hmjax.smm import objective
from hmjax.smm.monitor import Monitor
from hmjax.smm.objective import Evaluation
from hmjax.smm.optimality import optimality_at, start_at
from hmjax.smm.problem import Problem
from hmjax.smm.search import Outcome, Settings, begin, outcome_of, step
from hmjax.smm.trace_cache import linearizer


class Minimum(NamedTuple):
    """The end of a search. `history` has a row a step: loss, optimality, accepted, values."""

    values: np.ndarray
    outcome: Outcome
    optimality: float
    evaluation: Evaluation  # with the Jacobian, at `values`
    history: np.ndarray
    trial_status: int


def minimize(
    problem: Problem,
    settings: Settings,
    values: np.ndarray,
    monitor: Monitor | None = None,
    stage: str = "estimate",
) -> Minimum:
    """Search from `values` until the optimality condition holds or no progress is possible."""
    monitor = monitor or Monitor()
    placed, rules = jax.device_put((problem, settings))
    blank, program = objective.blank_guess(problem), linearizer(problem)

    def linearize(values: np.ndarray, guess: Any, cold: Any) -> Evaluation:
        return jax.device_get(program(placed, values, guess, np.bool_(cold)))

    first = None if settings.method.uses_jacobian else linearize(values, blank, True)
    jacobian = first.jacobian if first and first.status == 0 else None
    search = begin(problem, settings, start_at(problem, values, jacobian), blank)
    fresh = {"origin": values, "search": search, "history": []}
    state: Any = monitor.restore(stage, fresh)
    if not np.array_equal(state["origin"], values):  # a resumed multistart found a better start
        state = fresh
    search, history = state["search"], state["history"]
    found = search.found
    while True:
        while outcome_of(found, settings) == Outcome.running:
            # Back to NumPy: arrays that are tied to a device would compile the step again.
            search = jax.tree.map(np.asarray, step(placed, rules, search, program))
            found, accepted = search.found, search.descent.accepted
            history.append(np.array([found.loss, found.optimality, accepted, *found.values]))
            note = f"loss {found.loss:.6g}, optimality {found.optimality:.1e}"
            monitor.update(stage, state | {"search": search}, len(history), None, note)

        final = linearize(found.values, search.guess, np.isinf(found.loss))
        measure = optimality_at(problem, found.values, final) if final.status == 0 else np.inf
        outcome = Outcome(int(outcome_of(found, settings)))
        start = start_at(problem, found.values, final.jacobian)
        # First-order methods measured optimality in the units of their start: confirm it here.
        moved = not np.array_equal(found.values, problem.box.natural(search.start.point))
        unconfirmed = outcome != Outcome.out_of_steps and settings.tolerance < measure < np.inf
        if settings.method.uses_jacobian or not (moved and unconfirmed):
            if final.status != 0 and outcome == Outcome.converged:
                outcome = Outcome.stalled
            trial_status = int(found.trial_status)
            return Minimum(found.values, outcome, measure, final, np.array(history), trial_status)
        search = begin(problem, settings, start, blank)
        found = search.found._replace(steps=found.steps)
        search = search._replace(found=found)
