"""The best step of a linear least-squares model, within a radius and a box.

A model is a square `factor` F: after a step s, it expects the loss |F @ (s, 1)|^2.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

RANK = 1e-13  # singular values below this share of the largest are rounding
NEWTON_STEPS = 8
BOUND_PASSES = 3


def factor_of(residuals: Array, jacobian: Array) -> Array:
    """Triangular, and of a size that does not depend on the number of residuals."""
    both = jnp.column_stack([jacobian, residuals])
    missing = max(both.shape[1] - both.shape[0], 0)
    return jnp.linalg.qr(jnp.pad(both, ((0, missing), (0, 0))), mode="r")


def half_gradient(factor: Array) -> Array:
    return factor[:, -1] @ factor[:, :-1]


def gain(factor: Array, step: Array) -> Array:
    """How far the model expects the loss to fall."""
    change = factor[:, :-1] @ step
    return -change @ (2 * factor[:, -1] + change)


def with_curvature(factor: Array, curvature: Array) -> Array:
    """The model that gains s @ curvature @ s less; not finite if that one has no minimum."""
    slopes, residuals = factor[:-1, :-1], factor[:-1, -1]
    relative = solve_triangular(slopes, solve_triangular(slopes, curvature, trans=1).T, trans=1)
    root = jnp.linalg.cholesky(jnp.eye(len(slopes)) + relative)
    bent = jnp.column_stack([root.T @ slopes, solve_triangular(root, residuals, lower=True)])
    return factor.at[:-1].set(bent)


def _ball_step(slopes: Array, residuals: Array, radius: Array, damping: Array) -> tuple[Array, ...]:
    """The step, damped further if it must be to stay within the radius; and a full one's gain."""
    left, sizes, axes = jnp.linalg.svd(slopes, full_matrices=False)
    felt = sizes > RANK * sizes[0]
    misses, sizes = jnp.where(felt, residuals @ left, 0), jnp.where(felt, sizes, 1)
    # In units of the radius, so that no square overflows.
    pulls = sizes * misses / jnp.where(radius > 0, radius, jnp.inf)

    def newton(_: int, damping: Array) -> Array:
        """On the inverse of the length, which is nearly linear in the damping (More 1978)."""
        moves = pulls / (sizes**2 + damping)
        length = jnp.linalg.norm(moves)
        more = (length - 1) / jnp.sum((moves / length) ** 2 / (sizes**2 + damping))
        return damping + jnp.where(length > 1, more, 0)

    damping = lax.fori_loop(0, NEWTON_STEPS, newton, damping)
    return -radius * (pulls / (sizes**2 + damping)) @ axes, misses @ misses


def pressing(gradient: Array, below: Array, above: Array) -> Array:
    """Where descent would leave the box. `below` and `above` are the moves to its ends."""
    return ((below >= 0) & (gradient >= 0)) | ((above <= 0) & (gradient <= 0))


def box_step(
    factor: Array, radius: Array, damping: Array, below: Array, above: Array
) -> tuple[Array, Array]:
    """The step, and what a full one would gain in the parameters that press on no bound.

    Parameters that cross a bound are held on it, and the others aim again.
    """
    slopes, residuals = factor[:, :-1], factor[:, -1]

    def aim(free: Array, held: Array) -> tuple[Array, ...]:
        step, left = _ball_step(slopes * free, residuals + slopes @ held, radius, damping)
        step = jnp.where(free, step * slopes.any(axis=0), held)
        inside = jnp.clip(step, below, above)
        return inside, left, free & (inside == step)

    def one_pass(last: Any, _: None) -> tuple[Any, tuple[Array, ...]]:
        step, free, crossed = last
        held = jnp.where(free, 0, step)
        step, left, still = lax.cond(crossed, aim, lambda *_: (step, radius, free), free, held)
        return (step, still, jnp.any(still != free)), (step, gain(factor, step), left)

    first = (jnp.zeros_like(below), ~pressing(half_gradient(factor), below, above), jnp.array(True))
    steps, gains, left = lax.scan(one_pass, first, length=BOUND_PASSES)[1]
    return steps[jnp.argmax(gains)], left[0]
