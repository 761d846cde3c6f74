"""A model's solve and its loss as pure JAX functions, and the statuses of an evaluation."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from hmjax.model import Model, Parameters, Solution
from hmjax.smm.objective.problem import Problem

# Positive statuses are the model's own checks.
MOMENT_UNDEFINED = -1
DERIVATIVE_UNDEFINED = -2
OUTSIDE_DOMAIN = -3
MODEL_RAISED = -4
LIMIT_BROKEN = -5


class Loss(NamedTuple):
    """A failure's loss is inf."""

    loss: Any
    status: Any
    moments: Any


# Compiled apart, so that a model is traced once however many programs contain it.
@jax.jit
def first_guess(model: Model, parameters: Parameters) -> Any:
    return model.first_guess(parameters)


@jax.jit
def solve_from(model: Model, parameters: Parameters, guess: Any) -> Solution:
    return model.solve_from(parameters, guess)


@jax.jit
def solve(model: Model, parameters: Parameters) -> Solution:
    """`model.solve`, compiled."""
    return solve_from(model, parameters, first_guess(model, lax.stop_gradient(parameters)))


def layout(model: Model, parameters: Parameters) -> Solution:
    """A solution's names, axes and shapes, without solving."""
    return solve.eval_shape(model, parameters)


@jax.jit
def evaluate(problem: Problem, values: Array) -> Loss:
    """The loss from a cold start."""
    return judge(problem, values, solve(problem.model, problem.parameters_at(values)))


def judge(problem: Problem, values: Any, solution: Solution, xp: Any = jnp) -> Loss:
    moments = problem.moments(solution, xp)
    loss = xp.sum(problem.residuals(moments) ** 2) + xp.sum((problem.penalty @ values) ** 2)
    limits, limited = problem.limits, problem.limits.picks(solution, xp)
    held = xp.all((limited >= limits.lower) & (limited <= limits.upper))
    solved = solution.status
    status = xp.select(
        [~xp.all(problem.domain.contains(values)), solved != 0, ~xp.isfinite(loss), ~held],
        [OUTSIDE_DOMAIN, solved, MOMENT_UNDEFINED, LIMIT_BROKEN],
    ).astype(xp.int32)
    return Loss(xp.where(status == 0, loss, xp.inf), status, moments)


def status_names(solution: Solution) -> dict[int, str]:
    """A short phrase for each status."""
    return {
        0: "ok",
        MOMENT_UNDEFINED: "A moment is not finite",
        DERIVATIVE_UNDEFINED: "A derivative is not finite",
        OUTSIDE_DOMAIN: "A parameter is outside its domain",
        LIMIT_BROKEN: "A limit does not hold",
        MODEL_RAISED: "The model raised an error",
        **{position + 1: check.problem for position, check in enumerate(solution.checks)},
    }
