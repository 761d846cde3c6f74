"""Roots whose derivatives come from the implicit function theorem, not from the iterations."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import lu_factor, lu_solve

LinearSolve = Callable[[Any], Any]

SUFFICIENT_DECREASE = 1e-4
SHORTEST_STEP = 1e-6


class Root(NamedTuple):
    """A candidate root. It is one only if `residual` is small: make that a `Check`."""

    value: Array
    residual: Array
    evaluations: Array


def implicit(
    residual: Callable[[Any], Any],
    root: Any,
    solves: tuple[LinearSolve, LinearSolve] | None = None,
) -> Any:
    """Give `root` its derivatives, of any order and mode, in all that `residual` closes over.

    Find `root` from inputs under `lax.stop_gradient`, so that no iteration is differentiated.
    `solves` applies the inverse of the residual's Jacobian at the root and the inverse of its
    transpose, exactly; with it, `root` may be any pytree. The default is a dense factorisation.
    """
    root = lax.stop_gradient(root)

    def tangent_solve(apply_jacobian: LinearSolve, right_side: Any) -> Any:
        solve, solve_transposed = solves or _dense_solves(apply_jacobian, root)
        return lax.custom_linear_solve(
            apply_jacobian,
            right_side,
            lambda _, vector: solve(vector),
            lambda _, vector: solve_transposed(vector),
        )

    return lax.custom_root(residual, root, lambda _, found: found, tangent_solve)


def _dense_solves(function: Callable[[Array], Array], at: Array) -> tuple[LinearSolve, LinearSolve]:
    jacobian = lax.stop_gradient(jax.jacfwd(function)(at)).reshape(at.size, at.size)
    if at.size == 1:
        return (lambda vector: vector / jacobian[0, 0],) * 2
    factors = lu_factor(jacobian)
    return (
        lambda vector: lu_solve(factors, vector.ravel()).reshape(at.shape),
        lambda vector: lu_solve(factors, vector.ravel(), trans=1).reshape(at.shape),
    )


def newton(
    residual: Callable[[Array], Array],
    guess: Array,
    *,
    tolerance: float = 1e-12,
    max_evaluations: int = 100,
    max_step: float = jnp.inf,
) -> Root:
    """Newton's method with backtracking, for small dense systems. Differentiable implicitly.

    It never raises, and stops early when no step lowers the residual.
    """
    guess = lax.stop_gradient(jnp.asarray(guess, jnp.float64))

    def frozen(point: Array) -> Array:
        return lax.stop_gradient(residual(point))

    def unfinished(state: tuple[Array, ...]) -> Array:
        _, miss, _, length, count = state
        unsolved = jnp.max(jnp.abs(miss)) > tolerance
        return unsolved & (length > SHORTEST_STEP) & (count < max_evaluations)

    def attempt(state: tuple[Array, ...]) -> tuple[Array, ...]:
        point, miss, direction, length, count = state
        trial = point + length * direction
        trial_miss = frozen(trial)
        step = -_dense_solves(residual, trial)[0](trial_miss)
        step = step * jnp.minimum(1.0, max_step / jnp.max(jnp.abs(step)))
        better = jnp.sum(trial_miss**2) < (1 - SUFFICIENT_DECREASE * length) * jnp.sum(miss**2)
        accept = better | (count == 0)
        return (
            jnp.where(accept, trial, point),
            jnp.where(accept, trial_miss, miss),
            jnp.where(accept, step, direction),
            jnp.where(accept, 1.0, length / 2),
            count + 1,
        )

    # The first pass evaluates the guess, so that the residual is compiled once.
    start: tuple[Array, ...] = (
        guess,
        jnp.full_like(guess, jnp.inf),
        jnp.zeros_like(guess),
        jnp.ones(()),
        jnp.int32(0),
    )
    point, miss, _, _, count = lax.while_loop(unfinished, attempt, start)
    return Root(implicit(residual, point), miss, count)
