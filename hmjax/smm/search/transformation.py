"""The estimator's step as an optax transformation, for a loop of one's own."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree

from hmjax.errors import InputError
from hmjax.smm.search import levenberg_marquardt as method


def levenberg_marquardt(
    lower: Any = None, upper: Any = None, tolerance: float = 1e-7, floor: float = 1e-9
) -> optax.GradientTransformationExtraArgs:
    """Minimises a sum of squared residuals within bounds. It works under `jit` and `vmap`.

    `lower` and `upper` are one number or a pytree like the parameters. Call
    `update(None, state, params, residuals=..., jacobian=...)`, with the Jacobian as `jax.jacfwd`
    gives it; it needs no gradient. A trial whose residuals are not finite is rejected.

    `state.outcome` is 0 while it runs, 1 once converged, 2 if no step lowers the loss, and 4 if the
    start has no finite residuals. The parameters are then at the best point, and stay there. It has
    converged when a full step would remove under `tolerance` squared of the loss, or move the
    residuals by under `floor`.
    """

    def bounds(params: Any) -> list[Any]:
        ends = (-jnp.inf if lower is None else lower, jnp.inf if upper is None else upper)
        trees = (jax.tree.broadcast(end, params) for end in ends)
        return [ravel_pytree(jax.tree.map(_full_like, params, tree))[0] for tree in trees]

    def init(params: Any) -> method.State:
        point = ravel_pytree(params)[0]
        if not jnp.issubdtype(point.dtype, jnp.floating):
            raise InputError("The parameters must be floats. Write 1.0 in place of 1.")
        return method.init(point)

    def update(
        updates: Any, state: Any, params: Any = None, **given: Any
    ) -> tuple[Any, method.State]:
        if params is None or not {"residuals", "jacobian"} <= given.keys():
            raise InputError("Call update(None, state, params, residuals=..., jacobian=...).")
        (point, unravel), (least, most) = ravel_pytree(params), bounds(params)
        residuals = jnp.ravel(given["residuals"])
        blocks = [each.reshape(len(residuals), -1) for each in jax.tree.leaves(given["jacobian"])]
        # Adding an update to the parameters rounds, and must not take them off a bound.
        rounding = 8 * jnp.finfo(point.dtype).eps * (abs(point) + abs(state.point))
        tried = jnp.where(abs(point - state.trial) <= rounding, state.trial, point)
        outside = jnp.any((tried < least) | (tried > most))
        residuals = jnp.where(outside, jnp.nan, residuals)
        rules = method.Rules(least, most, abs(tried), tolerance, floor, 0.0, True)
        state = method.update(state._replace(trial=tried), residuals, jnp.hstack(blocks), rules)
        move = state.trial - point
        beyond = (point + move < least) | (point + move > most)
        return unravel(jnp.where(beyond, jnp.nextafter(move, 0), move)), state

    return optax.GradientTransformationExtraArgs(init, update)


def _full_like(leaf: Any, end: Any) -> Any:
    return jnp.broadcast_to(jnp.asarray(end, jnp.result_type(leaf)), jnp.shape(leaf))
