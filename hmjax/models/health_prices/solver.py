"""Newton's method on households' plans and a few aggregates at once, with exact derivatives.

The borrowing limit makes the conditions piecewise smooth; each step uses the piece that it is on.
"""

import abc
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from hmjax.models.health_prices import household
from hmjax.models.health_prices.household import Outlook, Plan
from hmjax.models.health_prices.sweeps import slopes, sweep
from hmjax.numerics.roots import implicit

LONGEST_STEP = 1.0  # in logs
FINAL_STEP = 1e-6  # convergence is quadratic, so this one leaves an error near 1e-12


class Point(NamedTuple):
    """The unknowns, or the misses of their equations."""

    plan: Plan
    aggregates: Array


class Search(NamedTuple):
    point: Point
    pivots: Array
    steps: Array
    converged: Array


class Economy(eqx.Module):
    """Households whose outlook depends on some aggregates, with one equation for each."""

    @abc.abstractmethod
    def outlook(self, aggregates: Array) -> Outlook: ...

    @abc.abstractmethod
    def excess(self, point: Point) -> Array: ...

    def misses(self, point: Point) -> Point:
        outlook = self.outlook(point.aggregates)
        return Point(household.conditions(outlook, point.plan), self.excess(point))


def _solve_small(matrix: Array, vector: Array) -> Array:
    return vector / matrix[0] if len(vector) == 1 else jnp.linalg.solve(matrix, vector)


def _plan_misses(economy: Economy, point: Point) -> tuple[Plan, Plan]:
    """The households' misses, and their derivatives in each aggregate along a first axis."""

    def misses(aggregates: Array) -> Plan:
        return household.conditions(economy.outlook(aggregates), point.plan)

    def along(direction: Array) -> tuple[Plan, Plan]:
        return jax.jvp(misses, (point.aggregates,), (direction,))

    return jax.vmap(along, out_axes=(None, 0))(jnp.eye(point.aggregates.size))


def _combine(direct: Plan, responses: Plan, change: Array) -> Point:
    def total(own: Array, response: Array) -> Array:
        return own - sum(change[i] * response[i] for i in range(change.size))

    return Point(jax.tree.map(total, direct, responses), change)


def _newton_step(economy: Economy, point: Point) -> tuple[Point, Array]:
    """The step to subtract. Plans are eliminated first, which leaves a system in the aggregates."""
    misses, by_aggregate = _plan_misses(economy, point)
    targets = jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), misses, by_aggregate)
    at_point = slopes(economy.outlook(point.aggregates), point.plan)
    changes, pivots = jax.vmap(sweep, (None, 0), (0, None))(at_point, targets)

    size = point.aggregates.size
    excess, effects = jax.vmap(
        lambda change: jax.jvp(economy.excess, (point,), (change,)), out_axes=(None, 0)
    )(Point(changes, -jnp.eye(size + 1, size, -1)))
    change = _solve_small(-effects[1:].T, excess - effects[0])
    direct = jax.tree.map(lambda each: each[0], changes)
    return _combine(direct, jax.tree.map(lambda each: each[1:], changes), change), pivots


def _length(step: Point) -> Array:
    plan = jnp.maximum(jnp.abs(step.plan.log_consumption), jnp.abs(step.plan.log_spending) / 2)
    return jnp.maximum(jnp.max(plan), jnp.max(jnp.abs(step.aggregates), initial=0.0))


def search(economy: Economy, start: Point, max_steps: Array | int) -> Search:
    """Iterate from `start`, outside differentiation. The point returned is always finite."""
    economy, start = lax.stop_gradient((economy, start))

    def unfinished(state: tuple[Point, Array, Array, Array]) -> Array:
        _, _, steps, length = state
        return (length > FINAL_STEP) & (steps < max_steps)

    def advance(state: tuple[Point, Array, Array, Array]) -> tuple[Point, Array, Array, Array]:
        point, _, steps, _ = state
        step, pivots = _newton_step(economy, point)
        length = _length(step)
        share = jnp.minimum(1.0, LONGEST_STEP / length)
        moved = jax.tree.map(lambda x, dx: jnp.where(share > 0, x - share * dx, x), point, step)
        return moved, pivots, steps + 1, length

    first = (start, jnp.ones_like(start.plan.savings), jnp.int32(0), jnp.float64(jnp.inf))
    point, pivots, steps, length = lax.while_loop(unfinished, advance, first)
    return Search(point, pivots, steps, length <= FINAL_STEP)


def differentiable(economy: Economy, root: Point) -> Point:
    """`root`, with its derivatives in everything that `economy` holds."""
    frozen = lax.stop_gradient(economy)

    def solve(target: Point) -> Point:
        at_root = slopes(frozen.outlook(root.aggregates), root.plan)
        responses, _ = jax.vmap(sweep, (None, 0))(at_root, _plan_misses(frozen, root)[1])
        direct, _ = sweep(at_root, target.plan)

        def effect(change: Point) -> Array:
            return jax.jvp(frozen.excess, (root,), (change,))[1]

        matrix = -jax.vmap(effect)(Point(responses, -jnp.eye(root.aggregates.size))).T
        remainder = target.aggregates - effect(Point(direct, jnp.zeros_like(root.aggregates)))
        return _combine(direct, responses, _solve_small(matrix, remainder))

    flat, unravel = ravel_pytree(root)

    def on_vectors(function: Callable[[Point], Point]) -> Callable[[Array], Array]:
        return lambda vector: ravel_pytree(function(unravel(vector)))[0]

    def solve_transposed(target: Array) -> Array:
        return jax.vjp(on_vectors(solve), target)[1](target)[0]

    solves = (on_vectors(solve), solve_transposed)
    return unravel(implicit(on_vectors(economy.misses), flat, solves))
