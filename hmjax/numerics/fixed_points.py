"""Fixed points too large for a dense Jacobian, found and differentiated without forming one."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from hmjax.numerics.anderson import History, solve_linear
from hmjax.numerics.loops import while_loop

SETBACK = 10.0  # a miss this many times the best so far discards the history
PATIENCE = 60  # iterations in which the miss must halve
MAX_LINEAR_STEPS = 1000
TURNS = 8  # updates between a GPU's waits for the host; for a dear update, give fewer


class FixedPoint(NamedTuple):
    """A candidate. It is a fixed point only if `miss` is small: make that a `Check`."""

    value: Array
    miss: Array  # the largest change that one more update makes
    scratch: Any
    iterations: Array


class _Search(NamedTuple):
    last: FixedPoint  # the last point accepted
    error: Array  # that point less its update
    history: History
    trial: Array
    accelerated: Array  # whether the trial draws on the history
    record: Array  # the miss when it last halved
    deadline: Array


def fixed_point(
    update: Callable[[Array, Any], tuple[Array, Any]],
    start: Array,
    scratch: Any = None,
    *,
    tolerance: ArrayLike,
    turns: int = TURNS,
) -> FixedPoint:
    """Iterate `x, scratch = update(x, scratch)` with Anderson mixing. Not differentiable.

    `scratch` carries warm starts from one update to the next. A mixed step that does harm is
    replaced by a plain one. The search ends when it stalls, or when a plain step gives NaN.
    """

    def unfinished(state: _Search) -> Array:
        return (state.last.miss > tolerance) & (state.last.iterations < state.deadline)

    def advance(state: _Search) -> _Search:
        last, count = state.last, state.last.iterations + 1
        image, new_scratch = update(state.trial.reshape(start.shape), last.scratch)
        error = state.trial - image.ravel()
        miss = jnp.where(jnp.isfinite(error).all(), jnp.max(jnp.abs(error)), jnp.nan)
        harmful = state.accelerated & ~(miss < SETBACK * state.record)
        restart = harmful | (count == 1)

        history = state.history.add(state.trial - last.value, error - state.error)
        history = jax.tree.map(lambda rows: jnp.where(restart, 0, rows), history)
        value, miss, kept_scratch, error = jax.tree.map(
            lambda old, new: jnp.where(harmful, old, new),
            (last.value, last.miss, last.scratch, state.error),
            (state.trial, miss, new_scratch, error),
        )
        halved = miss < state.record / 2
        return _Search(
            FixedPoint(value, miss, kept_scratch, count),
            error,
            history,
            trial=value + history.step(error),
            accelerated=~restart,
            record=jnp.where(halved, miss, state.record),
            deadline=jnp.where(halved, count + PATIENCE, state.deadline),
        )

    flat, unknown = start.ravel(), jnp.full((), jnp.inf, float)
    first = FixedPoint(flat, unknown, scratch, jnp.int32(0))
    history, no = History.empty(flat.size), jnp.array(False)
    state = _Search(first, jnp.zeros_like(flat), history, flat, no, unknown, jnp.int32(PATIENCE))
    found = while_loop(unfinished, advance, state, turns).last
    return found._replace(value=found.value.reshape(start.shape))


def implicit_fixed_point(
    update: Callable[[Array], Array],
    point: Array,
    *,
    sweeps: int = 1,
    tolerance: float = 1e-8,
    turns: int = TURNS,
) -> Array:
    """Give a fixed point its derivatives, of any order and mode, in all that `update` closes over.

    Each derivative is itself the fixed point of a linear map, to a relative `tolerance`. It is NaN
    if that is not found. Where `update` is cheap and slow to converge, take several `sweeps` of it
    between mixing steps.
    """

    def solve(apply_jacobian: Callable[[Array], Array], right_side: Array) -> Array:
        def neumann_series(miss: Array) -> Array:
            if sweeps == 1:
                return miss
            return lax.fori_loop(1, sweeps, lambda _, x: miss + x - apply_jacobian(x), miss)

        return solve_linear(
            apply_jacobian,
            neumann_series,
            right_side,
            tolerance=tolerance,
            max_steps=MAX_LINEAR_STEPS,
            turns=turns,
        )

    return lax.custom_root(
        lambda x: x - update(x),
        lax.stop_gradient(point),
        lambda _, found: found,
        lambda apply, right_side: lax.custom_linear_solve(apply, right_side, solve, solve),
    )


def without_derivatives(search: Callable[[], Any]) -> Any:
    """Call `search` with all that it closes over held constant, so no loop is differentiated."""
    traced, shapes = jax.make_jaxpr(search, return_shape=True)()
    results = jax.core.eval_jaxpr(traced.jaxpr, lax.stop_gradient(traced.consts))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)
