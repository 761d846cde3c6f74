"""The compiled objective that every optimizer, grid and batch shares."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hmjax.model import Model, Parameters, Solution
from hmjax.smm.problem import Problem

# Positive statuses are the model's own checks.
MOMENT_UNDEFINED = -1
DERIVATIVE_UNDEFINED = -2
OUTSIDE_DOMAIN = -3

SMALLEST_MARGIN = 1e-12


class Evaluation(NamedTuple):
    """The objective at one point. Derivatives are in natural units; a failure's loss is inf."""

    loss: Any
    status: Any
    moments: Any
    solution: Any
    gradient: Any = None
    jacobian: Any = None  # of the moments
    risks: Any = None  # minus the log of each of the model's margins that is below 1
    risk_jacobian: Any = None


# Compiled apart, so that a model is traced once however many programs contain it.
@jax.jit
def _first_guess(model: Model, parameters: Parameters) -> Any:
    return model.first_guess(parameters)


@jax.jit
def _solve_from(model: Model, parameters: Parameters, guess: Any) -> Solution:
    return model.solve_from(parameters, guess)


@jax.jit
def solve(model: Model, parameters: Parameters) -> Solution:
    """`model.solve`, compiled."""
    return _solve_from(model, parameters, _first_guess(model, lax.stop_gradient(parameters)))


def layout(model: Model, parameters: Parameters) -> Solution:
    """A solution's names, axes and shapes, without solving."""
    return solve.eval_shape(model, parameters)


def blank_guess(problem: Problem) -> Any:
    shapes = _first_guess.eval_shape(problem.model, problem.parameters)
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)


def _moments(problem: Problem, values: Array, guess: Any, cold: Any) -> tuple[Array, Solution]:
    parameters = problem.parameters_at(values)
    frozen = lax.stop_gradient(parameters)
    guess = lax.cond(cold, lambda: _first_guess(problem.model, frozen), lambda: guess)
    solution = _solve_from(problem.model, parameters, guess)
    return problem.moments(solution), solution


def _judge(
    problem: Problem,
    values: Array,
    moments: Array,
    solution: Solution,
    gradient: Any = None,
    jacobian: Any = None,
) -> Evaluation:
    loss = jnp.sum(problem.residuals(moments) ** 2)
    smooth = True if gradient is None else jnp.all(jnp.isfinite(gradient))
    status = jnp.select(
        [~problem.in_domain(values), ~solution.ok, ~jnp.isfinite(loss), jnp.logical_not(smooth)],
        [OUTSIDE_DOMAIN, solution.status, MOMENT_UNDEFINED, DERIVATIVE_UNDEFINED],
    ).astype(jnp.int32)
    loss = jnp.where(status == 0, loss, jnp.inf)
    return Evaluation(loss, status, moments, solution, gradient, jacobian)


@jax.jit
def evaluate(problem: Problem, values: Array) -> Evaluation:
    """The loss alone, from a cold start."""
    solution = solve(problem.model, problem.parameters_at(values))
    return _judge(problem, values, problem.moments(solution), solution)


@jax.jit
def linearize(problem: Problem, values: Array, guess: Any, cold: Any) -> Evaluation:
    """The loss with the moments' Jacobian, in forward mode."""

    def outputs(values: Array) -> tuple[tuple[Array, Array], tuple[Array, Array, Solution]]:
        moments, solution = _moments(problem, values, guess, cold)
        risks = -jnp.log(jnp.clip(solution.margins, SMALLEST_MARGIN, 1.0))
        return (moments, risks), (moments, risks, solution)

    jacobians, (moments, risks, solution) = jax.jacfwd(outputs, has_aux=True)(values)
    jacobian, risk_jacobian = jacobians
    gradient = 2 * problem.residuals(moments) @ problem.whitener @ jacobian
    evaluation = _judge(problem, values, moments, solution, gradient, jacobian)
    return evaluation._replace(risks=risks, risk_jacobian=risk_jacobian)


@jax.jit
def differentiate(problem: Problem, values: Array, guess: Any, cold: Any) -> Evaluation:
    """The loss with its gradient, in reverse mode: the cost does not grow with the parameters."""

    def loss_of(values: Array) -> tuple[Array, tuple[Array, Solution]]:
        moments, solution = _moments(problem, values, guess, cold)
        return jnp.sum(problem.residuals(moments) ** 2), (moments, solution)

    gradient, (moments, solution) = jax.grad(loss_of, has_aux=True)(values)
    return _judge(problem, values, moments, solution, gradient)


def status_names(solution: Solution) -> dict[int, str]:
    """A short phrase for each status of an `Evaluation`."""
    return {
        0: "ok",
        MOMENT_UNDEFINED: "A moment is not finite",
        DERIVATIVE_UNDEFINED: "A derivative is not finite",
        OUTSIDE_DOMAIN: "A parameter is outside its domain",
        **{position + 1: check.problem for position, check in enumerate(solution.checks)},
    }


def explain(evaluation: Evaluation, moments: list[str], free: tuple[str, ...]) -> str:
    """Why an evaluation failed, naming the equation, the moment or the parameter."""
    status = int(evaluation.status)
    if status == MOMENT_UNDEFINED:
        moment = moments[int(np.argmin(np.isfinite(evaluation.moments)))]
        return f"The model gives no finite {moment}. Try other values, or drop that target."
    if status == DERIVATIVE_UNDEFINED:
        row, column = np.unravel_index(
            np.argmin(np.isfinite(evaluation.jacobian)), evaluation.jacobian.shape
        )
        return (
            f"The derivative of {moments[row]} in {free[column]} is not finite. "
            "Run `hmjax check` on the job, or try other values."
        )
    return evaluation.solution.failure() or f"{status_names(evaluation.solution)[status]}."
