"""Searches stepped from the host, one evaluation at a time, with any supplier of slopes."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from hmjax.smm import batch
from hmjax.smm.derivatives import programs
from hmjax.smm.derivatives.differences import Neighborhood, stencil
from hmjax.smm.derivatives.evaluator import Evaluation, Evaluator, Probe
from hmjax.smm.monitor import State
from hmjax.smm.objective.solving import DERIVATIVE_UNDEFINED
from hmjax.smm.search import step
from hmjax.smm.search.fit import Fit
from hmjax.smm.search.review import review
from hmjax.smm.search.setup import Outcome, Setup
from hmjax.smm.search.state import Search

LEADING_SHARE = 0.9  # of the steps: the rest are kept for Levenberg-Marquardt to finish in
_programs: dict[Any, Callable[..., Any]] = {}
_compiling = threading.Lock()


class Searcher:
    """What a search does next depends on nothing but its own state."""

    def __init__(self, evaluate: Evaluator, setup: Setup) -> None:
        self.evaluate, self.setup = evaluate, setup
        self._criterion = jax.device_put(setup.criterion, batch.host())
        self._programs: dict[bool, Callable[..., Any]] = {}

    def fit(self, search: Search) -> Fit:
        return Fit(self.evaluate, self.setup, search)

    def outcome(self, search: Search) -> int:
        """The step limit is applied here, not stored, so that a resumed search may raise it."""
        spent = search.outcome == Outcome.running and search.steps >= self.setup.settings.max_steps
        return Outcome.out_of_steps if spent else int(search.outcome)

    def most_steps(self, search: Search) -> int:
        """Before the search's present optimizer must stop."""
        most = self.setup.settings.max_steps
        return int(LEADING_SHARE * most) if search.leading else most

    def led(self, search: Search) -> Search:
        """In the hands of the job's optimizer, if that is a first-order one and can take it."""
        settings = self.setup.settings
        unready = np.isinf(search.plan.tolerance) or search.plan.by_differences.any()
        if settings.optimizer == "lm" or self.setup.limited or unready:
            return search
        return self._leading(search)

    def _leading(self, search: Search) -> Search:
        state = step.update_of(self.setup.settings, leading=True).init(search.state.trial)
        return search.changed(barrier=0)._replace(state=jax.device_get(state))

    def resumed(self, fresh: Search, saved: State) -> Search:
        """The saved search. If only its point can be used, as after an upgrade, one from there."""
        structure = self.evaluate.solver.structure
        sizes = {"here.guess": structure.guess_size, "here.outputs": structure.ends[-1]}
        if "state.trial" in saved and all(saved[k].size in {0, v} for k, v in sizes.items()):
            leading = "state.factor" not in saved
            return (self._leading(fresh) if leading else fresh.restarted()).restored(saved)
        point = saved_point(saved, self.evaluate)
        if point is None:
            return fresh
        return fresh.restarted(np.clip(point, fresh.plan.lower, fresh.plan.upper))

    def least_loss(self, start: Search) -> float:
        """From a short search, which is not saved; NaN if it does not converge."""
        while not self.outcome(start):
            start = self.step(start)
        return self.fit(start).loss if start.outcome == Outcome.converged else np.nan

    def step(self, search: Search) -> Search:
        """Evaluate the next trial. If that ends the search, review it."""
        found, slopes, count = self._supply(search)
        search = search._replace(steps=search.steps + 1, evaluations=search.evaluations + count)
        return self.reviewed(self._told(search, found, slopes))

    def reviewed(self, search: Search) -> Search:
        """A search that has ended for good, or that has a trial to evaluate."""
        counts = [int(search.evaluations)]

        def counted(probes: list[Probe]) -> list[Evaluation]:
            counts.append(len(probes))
            return self.evaluate(probes)

        while search.outcome == Outcome.running and (
            search.state.outcome or (search.leading and search.steps >= self.most_steps(search))
        ):
            before, search = search, review(Fit(counted, self.setup, search))
            if np.isinf(before.plan.tolerance) and np.isfinite(search.plan.tolerance):
                search = self.led(search)
            if search.outcome == Outcome.running and _knows_its_start(search, before):
                search = self._told(search, search.here, search.slopes)
        return search._replace(evaluations=sum(counts))

    def _supply(self, search: Search) -> tuple[Evaluation, np.ndarray, int]:
        """The trial's evaluation, the slopes to go by, and how many solves they took."""
        plan, criterion = search.plan, self.setup.criterion
        guess = search.here.guess if search.here.guess.size else None
        probe = Probe(search.state.trial, guess, int(plan.seed))
        if (
            search.leading
            and np.isfinite(search.state.loss)
            and self.evaluate.solver.mode == "reverse"
        ):
            return *self._gradient_alone(search, probe), 1
        (found,) = self.evaluate([probe], retry=False)
        if found.status or not plan.by_differences.any():
            return found, found.jacobian, 1
        loss = np.sum((criterion.whitener @ (found.values - plan.targets)) ** 2)
        if plan.rough and loss >= search.state.loss:  # it will be rejected whatever its slopes
            return found, np.full(found.jacobian.shape, np.nan), 1
        frame = step.difference_frame(criterion, plan, found, search.slopes, search.unit_steps)
        around = (frame, plan.lower, plan.upper, np.zeros(0), int(plan.seed), self.setup.simulated)
        differences = stencil(Neighborhood(self.evaluate, found, *around)).jacobian
        slopes = np.where(plan.by_differences[:, None], differences, found.jacobian)
        return found, slopes, 1 + 2 * int(np.sum(plan.lower < plan.upper))

    def _gradient_alone(self, search: Search, probe: Probe) -> tuple[Evaluation, np.ndarray]:
        """From one pass back, with a Jacobian of rank 1 that gives the same gradient."""
        whitener, targets = self.setup.criterion.whitener, search.plan.targets

        def sums(values: np.ndarray) -> np.ndarray:
            residuals = whitener @ (values - targets)
            return residuals[None] @ whitener / (residuals @ residuals or 1.0)

        (found,) = self.evaluate([probe._replace(slopes=sums)], retry=False)
        slopes = np.outer(found.values - targets, found.jacobian[0])
        return found._replace(jacobian=slopes), slopes

    def _told(self, search: Search, found: Evaluation, slopes: np.ndarray) -> Search:
        trial = found._replace(
            status=np.int32(found.status), jacobian=slopes, guess=None, outputs=None
        )
        given = (self._criterion, search.plan, search.state, search.unit_steps, trial)
        if search.leading not in self._programs:
            self._programs[search.leading] = self._compiled(search.leading, given)
        state, unit_steps = jax.tree.map(np.asarray, self._programs[search.leading](*given))
        failure = found.status or DERIVATIVE_UNDEFINED * (
            not np.isfinite(found.jacobian[~search.plan.by_differences]).all()
        )
        if state.accepted or np.isinf(state.loss):
            search = search._replace(here=found, slopes=slopes)
        return search._replace(state=state, unit_steps=unit_steps, failure=failure)

    def _compiled(self, leading: bool, example: Any) -> Callable[..., Any]:
        """It depends on shapes alone, so other problems share it."""
        optimizer = step.update_of(self.setup.settings, leading)
        # Its stored program would depend on optax's version too.
        identity = None if leading else self.evaluate.solver.structure.identity
        name = (
            "advance",
            leading and optimizer,
            tuple(np.shape(each) for each in jax.tree.leaves(example)),
        )

        def advance(*given: Any) -> Any:
            return step.advance(optimizer, *given)

        with _compiling:
            if name not in _programs:
                lower = functools.partial(programs.lowered, identity, advance, *example)
                (_programs[name],) = programs.compiled(
                    identity, name, lambda: [lower()], optimised=False
                )
        return _programs[name]


def _knows_its_start(search: Search, before: Search) -> bool:
    """Whether a restart can begin from the evaluation and the slopes at hand."""
    plan, old = search.plan, before.plan
    same = np.array_equal(plan.by_differences, old.by_differences) and (
        not plan.by_differences.any() or (plan.window == old.window and plan.tested == old.tested)
    )
    return same and not before.leading and np.array_equal(search.state.trial, search.here.point)


def saved_point(saved: State, evaluate: Evaluator) -> np.ndarray | None:
    """From a checkpoint of any format."""
    if "values" in saved:
        return evaluate.problem.box.coordinates(saved["values"])
    return saved.get("state.point")
