"""The state of a search, and one step of it."""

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
from hmjax.smm.objective import Evaluation
from hmjax.smm.optimality import Start, column_lengths, optimality
from hmjax.smm.optimizers import select
from hmjax.smm.problem import Problem

MAX_STEPS = {"lm": 300, "lbfgs": 3_000, "adam": 10_000}
KINK_OPTIMALITY = 1e-4  # at a kink no step descends, yet the gradient need not vanish
CAUTION = 0.2  # the search first minimises loss * (1 + CAUTION * squared risks)
CAUTIOUS_OPTIMALITY = 1e-2  # and the loss itself once that is this near its minimum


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
    caution: Any


@functools.partial(jax.jit, static_argnums=0)
def _first_descent(method: Method, point: Array) -> Any:
    return method.transformation().init(point)


def begin(problem: Problem, settings: Settings, start: Start, guess: Any) -> Search:
    values = problem.box.natural(start.point)
    far, none = np.float64(np.inf), np.int32(0)
    jacobian = np.zeros((len(problem.targets), len(values)))
    found = Found(values, far, far, jacobian, none, none, none)
    descent = jax.device_get(_first_descent(settings.method, start.point))
    return Search(start, found, descent, start.point, values, guess, np.True_, np.float64(CAUTION))


def _cautious(problem: Problem, search: Search, trial: Evaluation) -> tuple[Array, Array, Array]:
    """The loss, raised near the edge of the solvable region, with its gradient and curvature.

    A search that runs into that edge sticks there, though a way round may lead downhill.
    """
    slopes, dangers = problem.whitener @ trial.jacobian, trial.risk_jacobian
    factor = 1 + search.caution * trial.risks @ trial.risks
    weight = 2 * search.caution * trial.loss
    gradient = factor * trial.gradient + weight * trial.risks @ dangers
    curvature = 2 * factor * slopes.T @ slopes + weight * dangers.T @ dangers
    return factor * trial.loss, gradient, curvature


@jax.jit
def advance(
    problem: Problem, settings: Settings, search: Search, trial: Evaluation, guess: Any
) -> Search:
    """Accept or reject the evaluated trial, apply the stopping rule, and choose the next trial."""
    start, last, optimizer = search.start, search.found, settings.method.transformation()
    chain = jnp.where(problem.box.log, search.trial_values, 1.0)
    given = {"lower": start.lower, "upper": start.upper, "widths": start.widths}
    here = start._replace(point=search.trial)
    value, gradient, jacobian = trial.loss, trial.gradient, last.jacobian
    if settings.method.uses_jacobian:
        jacobian = trial.jacobian
        value, gradient, curvature = _cautious(problem, search, trial)
        given["curvature"] = curvature * jnp.outer(chain, chain)
        lengths = column_lengths(problem, search.trial_values, jacobian, start.widths, jnp)
        here = here._replace(columns=lengths)
    move, descent = optimizer.update(
        gradient * chain,
        search.descent,
        search.trial,
        value=value,
        reach=1 / start.columns,
        **given,
    )
    measure = optimality(problem, here, value, gradient * chain, jnp)
    values, loss, measure, jacobian, guess = select(
        descent.accepted,
        (search.trial_values, trial.loss, measure, jacobian, guess),
        (last.values, last.loss, last.optimality, last.jacobian, search.guess),
    )
    following = _snap(search.trial + move, start.lower, start.upper, move)

    # A failure from a warm start may be the start's fault: try the same point cold.
    retry = (trial.status > 0) & ~search.cold & (search.guess is not None)
    again = (search.trial, search.descent._replace(accepted=descent.accepted))
    following, descent = select(retry, again, (following, descent))

    cautious = descent.value > loss
    tolerance = jnp.maximum(settings.tolerance, descent.stalled * KINK_OPTIMALITY)
    outcome = jnp.select(
        [jnp.isinf(loss), cautious, measure <= tolerance, descent.stalled],
        [Outcome.no_solution_at_start, Outcome.running, Outcome.converged, Outcome.stalled],
    ).astype(jnp.int32)
    release = cautious & (descent.stalled | (measure <= CAUTIOUS_OPTIMALITY))
    afresh = (descent.point, optimizer.init(descent.point), 0.0)
    following, descent, caution = select(release, afresh, (following, descent, search.caution))

    found = Found(values, loss, measure, jacobian, last.steps + 1, outcome, trial.status)
    natural = problem.box.natural(following, jnp)
    return Search(start, found, descent, following, natural, guess, retry, caution)


def _snap(point: Array, lower: Array, upper: Array, move: Array) -> Array:
    """Undo the rounding in point + (bound - point), so that a bound is met exactly."""
    slack = 1e-15 * (jnp.abs(point) + jnp.abs(move))
    return jnp.where(point <= lower + slack, lower, jnp.where(point >= upper - slack, upper, point))


def step(
    problem: Problem, settings: Settings, search: Search, linearize: Any = objective.linearize
) -> Search:
    """One evaluation and one update."""
    evaluate = linearize if settings.method.uses_jacobian else objective.differentiate
    trial = evaluate(problem, search.trial_values, search.guess, search.cold)
    guess = None if search.guess is None else trial.solution.guess
    # The series stay behind: passing them would cost more than the update.
    return advance(problem, settings, search, trial._replace(solution=None), guess)


def outcome_of(found: Found, settings: Settings) -> Any:
    """The step limit is applied here, not stored, so that a resumed search may raise it."""
    spent = (found.outcome == Outcome.running) & (found.steps >= settings.max_steps)
    return np.where(spent, Outcome.out_of_steps, found.outcome)
