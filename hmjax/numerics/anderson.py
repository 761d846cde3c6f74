"""Anderson mixing: it learns from the last few steps what an approximate Jacobian gets wrong."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import cho_factor, cho_solve
from jaxtyping import Float

from hmjax.numerics.loops import while_loop

DEPTH = 6
RIDGE = 1e-10


class History(NamedTuple):
    """Recent changes in a point, and in its error as an approximate Newton step estimates it."""

    moves: Float[Array, "depth size"]
    error_changes: Float[Array, "depth size"]

    @classmethod
    def empty(cls, size: int) -> Self:
        return cls(jnp.zeros((DEPTH, size)), jnp.zeros((DEPTH, size)))

    def add(self, move: Array, error_change: Array) -> Self:
        length = jnp.linalg.norm(error_change)
        scale = 1 / jnp.where(length > 0, length, jnp.inf)
        return type(self)(
            jnp.vstack([move * scale, self.moves[:-1]]),
            jnp.vstack([error_change * scale, self.error_changes[:-1]]),
        )

    def step(self, error: Array) -> Array:
        """The move that should remove `error`. Without a history it is minus the error."""
        changes = self.error_changes
        normal = changes @ changes.T + RIDGE * jnp.eye(DEPTH)
        weights = cho_solve(cho_factor(normal), changes @ error)
        return weights @ (changes - self.moves) - error


def solve_linear(
    apply: Callable[[Any], Any],
    precondition: Callable[[Any], Any],
    right_side: Any,
    *,
    tolerance: float = 1e-8,
    max_steps: int = 60,
    turns: int = 1,
) -> Any:
    """Solve `apply(x) = right_side` for a pytree, given a rough inverse of `apply`.

    One more step is taken once the error is below `tolerance` times the largest entry. If it
    never is, the result is all NaN. A GPU takes so many `turns` between waits for the host.
    """
    target, unravel = ravel_pytree(right_side)

    def error_of(product: Array) -> Array:
        return ravel_pytree(precondition(unravel(product - target)))[0]

    def unsolved(point: Array, error: Array) -> Array:
        return jnp.max(jnp.abs(error)) > tolerance * jnp.max(jnp.abs(point))

    def unfinished(state: tuple[Any, ...]) -> Array:
        point, error, _, _, count = state
        return unsolved(point, error) & (count < max_steps)

    def improve(state: tuple[Any, ...]) -> tuple[Any, ...]:
        point, last_error, move, history, count = state
        error = error_of(ravel_pytree(apply(unravel(point + move)))[0])
        history = history.add(move, error - last_error)
        return point + move, error, history.step(error), history, count + 1

    zero = jnp.zeros_like(target)
    error = error_of(zero)
    start = zero, error, -error, History.empty(target.size), jnp.int32(0)
    point, error, move, _, _ = while_loop(unfinished, improve, start, turns)
    solved = jnp.isfinite(error).all() & ~unsolved(point, error)
    return unravel(jnp.where(solved, point + move, jnp.nan))
