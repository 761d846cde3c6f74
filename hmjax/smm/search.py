"""One step of a search, its stopping rule, and the loop for a single start."""

import enum
import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from hmjax.smm import objective, optimizers
from hmjax.smm.monitor import Monitor
from hmjax.smm.objective import Evaluation
from hmjax.smm.optimizers import select
from hmjax.smm.problem import Problem

MAX_STEPS = {"lm": 300, "lbfgs": 3_000, "adam": 10_000}
EXACT_FIT = 1e-4  # residuals this small beside the targets count as an exact fit
KINK_OPTIMALITY = 1e-4  # at a kink no step descends, yet the gradient need not vanish
SMALLEST_COLUMN = 1e-6  # beside the largest, over the widths; below it a column is rounding noise


class Outcome(enum.IntEnum):
    running = 0
    converged = 1
    stalled = 2
    out_of_steps = 3
    no_solution_at_start = 4


@dataclass(frozen=True)
class Method:
    optimizer: str = "lm"
    learning_rate: float = 0.01

    @property
    def uses_jacobian(self) -> bool:
        return self.optimizer == "lm"

    def transformation(self) -> optax.GradientTransformationExtraArgs:
        if self.optimizer == "adam":
            return optimizers.adam(self.learning_rate)
        return optimizers.levenberg_marquardt() if self.uses_jacobian else optimizers.lbfgs()


class Settings(eqx.Module):
    method: Method = eqx.field(static=True, default=Method())
    tolerance: Any = eqx.field(default=1e-7, converter=np.float64)
    max_steps: Any = eqx.field(default=MAX_STEPS["lm"], converter=np.int64)


class Start(NamedTuple):
    """What may differ between searches of one problem, in coordinates."""

    point: Any
    lower: Any
    upper: Any
    widths: Any
    columns: Any  # lengths of the columns of the residuals' Jacobian
    targets: Any


class Found(NamedTuple):
    """Where a search stands. `jacobian` is kept by Levenberg-Marquardt only."""

    values: Any
    loss: Any
    optimality: Any
    jacobian: Any
    steps: Any
    outcome: Any
    trial_status: Any


class Search(NamedTuple):
    start: Start
    found: Found
    descent: optimizers.Descent
    trial: Any
    trial_values: Any
    guess: Any
    cold: Any


def column_lengths(problem: Problem, values: Any, jacobian: Any, widths: Any, xp: Any = np) -> Any:
    """How far the residuals move with each coordinate."""
    slopes = problem.whitener @ jacobian * xp.where(problem.box.log, values, 1.0)
    lengths = xp.linalg.norm(slopes, axis=0)
    return xp.maximum(lengths, SMALLEST_COLUMN * xp.max(lengths * widths) / widths + 1e-150)


def optimality(problem: Problem, start: Start, loss: Any, gradient: Any, xp: Any = np) -> Any:
    """The projected gradient at `start.point`, free of units.

    It is the largest cosine between the residuals and a column of their Jacobian that is free to
    move downhill: 0 at an optimum and at most 1.
    """
    pinned = optimizers.blocked(start.point, gradient, start.lower, start.upper)
    size = xp.linalg.norm(problem.whitener @ problem.targets) + xp.linalg.norm(
        start.columns * xp.where(problem.box.log, 1.0, start.point)
    )
    pull = xp.max(xp.abs(xp.where(pinned, 0.0, gradient)) / (2 * start.columns))
    return pull / (xp.sqrt(loss) + EXACT_FIT * size + 1e-150)


def start_at(problem: Problem, values: np.ndarray, jacobian: Any = None) -> Start:
    box = problem.box
    widths = box.widths(values)
    columns = 1 / widths if jacobian is None else column_lengths(problem, values, jacobian, widths)
    point, lower, upper = map(box.coordinates, (values, box.lower, box.upper))
    return Start(point, lower, upper, widths, columns, problem.targets)


def optimality_at(problem: Problem, values: np.ndarray, evaluation: Evaluation) -> float:
    gradient = evaluation.gradient * np.where(problem.box.log, values, 1.0)
    start = start_at(problem, values, evaluation.jacobian)
    return float(optimality(problem, start, evaluation.loss, gradient))


@functools.partial(jax.jit, static_argnums=0)
def _first_descent(method: Method, point: Array) -> Any:
    return method.transformation().init(point)


def begin(problem: Problem, settings: Settings, start: Start, guess: Any) -> Search:
    values = problem.box.natural(start.point)
    far, none = np.float64(np.inf), np.int32(0)
    jacobian = np.zeros((len(problem.targets), len(values)))
    found = Found(values, far, far, jacobian, none, none, none)
    descent = jax.device_get(_first_descent(settings.method, start.point))
    return Search(start, found, descent, start.point, values, guess, np.True_)


@jax.jit
def advance(
    problem: Problem, settings: Settings, search: Search, trial: Evaluation, guess: Any
) -> Search:
    """Accept or reject the evaluated trial, apply the stopping rule, and choose the next trial."""
    start, last = search.start, search.found
    chain = jnp.where(problem.box.log, search.trial_values, 1.0)
    gradient = trial.gradient * chain
    given = {"lower": start.lower, "upper": start.upper, "widths": start.widths}
    here = start._replace(point=search.trial)
    jacobian = last.jacobian
    if settings.method.uses_jacobian:
        jacobian = trial.jacobian
        slopes = problem.whitener @ jacobian * chain
        given["curvature"] = 2 * slopes.T @ slopes
        lengths = column_lengths(problem, search.trial_values, jacobian, start.widths, jnp)
        here = here._replace(columns=lengths)
    move, descent = settings.method.transformation().update(
        gradient, search.descent, search.trial, value=trial.loss, reach=1 / start.columns, **given
    )
    measure = optimality(problem, here, trial.loss, gradient, jnp)
    values, loss, measure, jacobian, guess = select(
        descent.accepted,
        (search.trial_values, trial.loss, measure, jacobian, guess),
        (last.values, last.loss, last.optimality, last.jacobian, search.guess),
    )

    # A failure from a warm start may be the start's fault: try the same point cold.
    retry = (trial.status > 0) & ~search.cold & (search.guess is not None)
    following = _snap(search.trial + move, start.lower, start.upper, move)
    following, descent = select(
        retry,
        (search.trial, search.descent._replace(accepted=descent.accepted)),
        (following, descent),
    )
    tolerance = jnp.maximum(settings.tolerance, descent.stalled * KINK_OPTIMALITY)
    outcome = jnp.select(
        [jnp.isinf(loss), measure <= tolerance, descent.stalled],
        [Outcome.no_solution_at_start, Outcome.converged, Outcome.stalled],
    ).astype(jnp.int32)
    found = Found(values, loss, measure, jacobian, last.steps + 1, outcome, trial.status)
    return Search(
        start, found, descent, following, problem.box.natural(following, jnp), guess, retry
    )


def _snap(point: Array, lower: Array, upper: Array, move: Array) -> Array:
    """Undo the rounding in point + (bound - point), so that a bound is met exactly."""
    slack = 1e-15 * (jnp.abs(point) + jnp.abs(move))
    return jnp.where(point <= lower + slack, lower, jnp.where(point >= upper - slack, upper, point))


def step(problem: Problem, settings: Settings, search: Search) -> Search:
    """One evaluation and one update."""
    evaluate = objective.linearize if settings.method.uses_jacobian else objective.differentiate
    trial = evaluate(problem, search.trial_values, search.guess, search.cold)
    guess = None if search.guess is None else trial.solution.guess
    # The series stay behind: passing them would cost more than the update.
    return advance(problem, settings, search, trial._replace(solution=None), guess)


def outcome_of(found: Found, settings: Settings) -> Any:
    """The step limit is applied here, not stored, so that a resumed search may raise it."""
    spent = (found.outcome == Outcome.running) & (found.steps >= settings.max_steps)
    return np.where(spent, Outcome.out_of_steps, found.outcome)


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
    blank = objective.blank_guess(problem)

    def linearize(values: np.ndarray, guess: Any, cold: Any) -> Evaluation:
        return jax.device_get(objective.linearize(placed, values, guess, np.bool_(cold)))

    first = None if settings.method.uses_jacobian else linearize(values, blank, True)
    jacobian = first.jacobian if first and first.status == 0 else None
    search = begin(problem, settings, start_at(problem, values, jacobian), blank)
    state: Any = monitor.restore(stage, {"search": search, "history": []})
    search, history = state["search"], state["history"]
    found = jax.device_get(search.found)
    while True:
        while outcome_of(found, settings) == Outcome.running:
            search = step(placed, rules, search)
            found, accepted = (
                Found(*map(np.asarray, search.found)),
                np.asarray(search.descent.accepted),
            )
            history.append(np.array([found.loss, found.optimality, accepted, *found.values]))
            note = f"loss {found.loss:.6g}, optimality {found.optimality:.1e}"
            monitor.update(stage, {"search": search, "history": history}, len(history), None, note)

        final = linearize(found.values, search.guess, np.isinf(found.loss))
        measure = optimality_at(problem, found.values, final) if final.status == 0 else np.inf
        outcome = Outcome(int(outcome_of(found, settings)))
        start = start_at(problem, found.values, final.jacobian)
        # First-order methods measured optimality in the units of their start: confirm it here.
        moved = not np.array_equal(
            found.values, problem.box.natural(np.asarray(search.start.point))
        )
        unconfirmed = outcome != Outcome.out_of_steps and settings.tolerance < measure < np.inf
        if settings.method.uses_jacobian or not (moved and unconfirmed):
            if final.status != 0 and outcome == Outcome.converged:
                outcome = Outcome.stalled
            trial_status = int(found.trial_status)
            return Minimum(found.values, outcome, measure, final, np.array(history), trial_status)
        search = begin(problem, settings, start, blank)
        found = search.found._replace(steps=found.steps)
        search = search._replace(found=found)
