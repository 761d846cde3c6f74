"""Roots whose derivatives come from the implicit function theorem, not from the iterations."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import lu_factor, lu_solve

from hmjax.errors import SolveError

LinearSolve = Callable[[Any], Any]

SUFFICIENT_DECREASE = 1e-4
SHORTEST_STEP = 1e-6
SINGULAR = 64 * 2.0**-52  # times the number of unknowns: a smaller pivot is rounding
DAMPED_PIVOT = 1e-2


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

    Where that Jacobian is singular the root has no derivative. Under `jit` or `vmap` it is NaN;
    otherwise asking for one raises `SolveError`.
    """
    root = lax.stop_gradient(root)
    if (
        solves is None
        and _is_differentiated_eagerly(residual, root)
        and _factorise(residual, root).singular
    ):
        raise SolveError(
            "`implicit` was given a residual whose Jacobian is singular at the root, so the root "
            "has no derivative. If one equation follows from the others, replace it, as with the "
            "condition that shares add up to 1."
        )
    return _implicit(residual, root, solves)


def _is_differentiated_eagerly(residual: Callable[[Any], Any], root: Any) -> bool:
    if isinstance(jnp.add(root, 0), jax.core.Tracer):
        return False
    miss = residual(root)
    return isinstance(miss, jax.core.Tracer) and not isinstance(
        lax.stop_gradient(miss), jax.core.Tracer
    )


def _implicit(
    residual: Callable[[Any], Any], root: Any, solves: tuple[LinearSolve, LinearSolve] | None
) -> Any:
    def tangent_solve(apply_jacobian: LinearSolve, right_side: Any) -> Any:
        solve, solve_transposed = solves or _dense_solves(apply_jacobian, root)
        return lax.custom_linear_solve(
            apply_jacobian,
            right_side,
            lambda _, vector: solve(vector),
            lambda _, vector: solve_transposed(vector),
        )

    return lax.custom_root(residual, root, lambda _, found: found, tangent_solve)


class _Factors(NamedTuple):
    """Of a Jacobian whose rows are divided by `rows`. Pivots that are rounding are raised."""

    lu: tuple[Array, Array]
    rows: Array
    singular: Array

    def solve(self, vector: Array, *, transposed: bool = False) -> Array:
        flat = vector.ravel()
        if self.rows.size == 1:
            return vector / (self.rows[0] * self.lu[0][0, 0])
        if transposed:
            return (lu_solve(self.lu, flat, trans=1) / self.rows).reshape(vector.shape)
        return lu_solve(self.lu, flat / self.rows).reshape(vector.shape)


def _factorise(function: Callable[[Array], Array], at: Array) -> _Factors:
    jacobian = lax.stop_gradient(jax.jacfwd(function)(at)).reshape(at.size, at.size)
    if at.size == 1:
        flat = jacobian[0, 0] == 0
        return _Factors((jnp.where(flat, DAMPED_PIVOT, jacobian), flat), jnp.ones(1), flat)
    rows = jnp.max(jnp.abs(jacobian), axis=1)
    rows = jnp.where(rows > 0, rows, 1.0)
    columns = jnp.max(jnp.abs(jacobian) / rows[:, None], axis=0)
    lu, pivots = lu_factor(jacobian / rows[:, None])
    tiny = jnp.abs(jnp.diag(lu)) <= SINGULAR * at.size * columns
    raised = jnp.diag(tiny * DAMPED_PIVOT * jnp.where(columns > 0, columns, 1.0))
    return _Factors((lu + raised, pivots), rows, tiny.any())


def _dense_solves(function: Callable[[Array], Array], at: Array) -> tuple[LinearSolve, LinearSolve]:
    factors = _factorise(function, at)
    factors = factors._replace(rows=jnp.where(factors.singular, jnp.nan, factors.rows))
    return factors.solve, functools.partial(factors.solve, transposed=True)


def newton(
    residual: Callable[[Array], Array],
    guess: Array,
    *,
    tolerance: float = 1e-12,
    max_evaluations: int = 100,
    max_step: float = jnp.inf,
) -> Root:
    """Newton's method with backtracking, for small dense systems. Differentiable implicitly.

    It never raises, and stops early when no step lowers the residual. From a point whose Jacobian
    is singular it takes a damped step.
    """
    guess = lax.stop_gradient(jnp.asarray(guess, jnp.float64))

    def frozen(point: Array) -> Array:
        return lax.stop_gradient(residual(point))

    def reach(point: Array, step: Array) -> Array:
        """A step's length beside the point's own size."""
        return jnp.max(jnp.abs(step) / jnp.maximum(jnp.abs(point), 1.0))

    def unfinished(state: tuple[Array, ...]) -> Array:
        point, miss, direction, length, count, _ = state
        unsolved = jnp.max(jnp.abs(miss)) > tolerance
        # A nearly singular Jacobian gives a huge step, of which a tiny share may still be long.
        moving = length * jnp.fmax(reach(point, direction), 1.0) > SHORTEST_STEP
        return unsolved & moving & (count < max_evaluations)

    def attempt(state: tuple[Array, ...]) -> tuple[Array, ...]:
        point, miss, direction, length, count, forced = state
        trial = point + length * direction
        trial_miss = frozen(trial)
        factors = _factorise(residual, trial)
        step = -factors.solve(trial_miss)
        step = step * jnp.minimum(1.0, max_step / jnp.max(jnp.abs(step)))
        step = step / jnp.where(factors.singular, jnp.maximum(2 * reach(trial, step), 1.0), 1.0)
        better = jnp.sum(trial_miss**2) < (1 - SUFFICIENT_DECREASE * length) * jnp.sum(miss**2)
        # No step from a singular point need descend, so the damped one is taken as it is.
        accept = better | (count == 0) | (forced & jnp.all(jnp.isfinite(trial_miss)))
        return (
            jnp.where(accept, trial, point),
            jnp.where(accept, trial_miss, miss),
            jnp.where(accept, step, direction),
            jnp.where(accept, 1.0, length / 2),
            count + 1,
            jnp.where(accept, factors.singular, forced),
        )

    # The first pass evaluates the guess, so that the residual is compiled once.
    start: tuple[Array, ...] = (
        guess,
        jnp.full_like(guess, jnp.inf),
        jnp.zeros_like(guess),
        jnp.ones(()),
        jnp.int32(0),
        jnp.zeros((), bool),
    )
    point, miss, _, _, count, _ = lax.while_loop(unfinished, attempt, start)
    return Root(_implicit(residual, lax.stop_gradient(point), None), miss, count)
