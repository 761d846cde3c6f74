"""Bounded first-order optimizers as optax transformations.

Each `update` is given the trial point just evaluated, with its `value` (inf if the model had no
solution there) and the bounds, and returns the move to the next trial. So a step costs exactly
one evaluation, and a failed trial is a rejected step like any other.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from hmjax.smm.trust_region import active_bounds

ROUNDING = 1e-10  # relative changes of the loss below this may be the model solver's noise
SUFFICIENT_DECREASE = 1e-4
SHORTEST_STEP = 1e-10


class Descent(NamedTuple):
    """The last accepted point, and what the method remembers."""

    point: Array
    value: Array
    gradient: Array
    accepted: Array  # whether the latest trial was
    stalled: Array
    memory: Any


def select(condition: Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def _begin(point: Array, memory: Any) -> Descent:
    no = jnp.zeros((), bool)
    return Descent(point, jnp.float64(jnp.inf), jnp.zeros_like(point), no, no, memory)


def _keep(state: Descent, accept: Array, point: Array, value: Array, gradient: Array) -> Descent:
    kept = select(accept, (point, value, gradient), state[:3])
    return Descent(kept[0], kept[1], kept[2], accept, state.stalled, state.memory)


def _decrease(state: Descent, point: Array, value: Array, gradient: Array) -> Array:
    """How far the loss fell. Near the optimum its gradients tell that better than its values."""
    by_gradients = (state.gradient + gradient) @ (state.point - point) / 2
    fall = state.value - value
    return jnp.where(jnp.abs(fall) < ROUNDING * state.value, by_gradients, fall)


class _Line(NamedTuple):
    inner: Any
    pinned: Array
    direction: Array
    length: Array


def _backtracking(
    inner: optax.GradientTransformation,
    units_of: Callable[[dict[str, Array]], Array],
    *,
    monotone: bool,
) -> optax.GradientTransformationExtraArgs:
    """Make an optax optimizer obey bounds, and shorten its step until a trial is accepted."""

    def fresh(point: Array) -> Any:
        # Weakly typed leaves in optax's first state would compile the step a second time.
        return jax.tree.map(
            lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), inner.init(point)
        )

    def init(params: Any) -> Descent:
        pinned = jnp.zeros(params.shape, bool)
        return _begin(params, _Line(fresh(params), pinned, jnp.zeros_like(params), jnp.ones(())))

    def update(
        updates: Any, state: Any, params: Any = None, **given: Array
    ) -> tuple[Array, Descent]:
        value, lower, upper, last = given["value"], given["lower"], given["upper"], state.memory
        units = units_of(given)
        accept = jnp.isfinite(value)
        pinned = active_bounds(params, updates, lower, upper)
        slope = jnp.where(pinned, 0.0, updates) * units

        step, memory = inner.update(slope, last.inner, params / units)
        if monotone:
            promised = jnp.maximum(state.gradient @ (state.point - params), 0.0)
            accept &= _decrease(state, params, value, updates) > SUFFICIENT_DECREASE * promised
            # Remembered curvature misleads once the set of pinned coordinates has changed.
            sound = (step @ slope < 0) & jnp.all(pinned == last.pinned) & jnp.isfinite(state.value)
            restarted = inner.update(slope, fresh(params), params / units)[1]
            # In these units the loss's curvature is about 2.
            step, memory = select(sound, (step, memory), (-slope / 2, restarted))
        direction = jnp.where(pinned, 0.0, step * units)

        shorter = last._replace(length=last.length / 3)
        if not monotone:  # momentum would carry on into the region without solutions
            shorter = shorter._replace(inner=fresh(params))
        length = jnp.ones(()) if monotone else last.length
        line = select(accept, _Line(memory, pinned, direction, length), shorter)
        state = _keep(state, accept, params, value, updates)
        trial = jnp.clip(state.point + line.length * line.direction, lower, upper)
        return trial - params, state._replace(stalled=line.length < SHORTEST_STEP, memory=line)

    return optax.GradientTransformationExtraArgs(init, update)


def lbfgs() -> optax.GradientTransformationExtraArgs:
    """`optax.lbfgs`, in units of `reach`: the moves that shift the residuals by one."""
    inner = optax.lbfgs(memory_size=20, linesearch=None)
    return _backtracking(inner, lambda given: given["reach"], monotone=True)


def adam(learning_rate: float) -> optax.GradientTransformationExtraArgs:
    """`optax.adam`, in units of `widths`. Only a failed trial shortens its steps, for good."""
    return _backtracking(optax.adam(learning_rate), lambda given: given["widths"], monotone=False)
