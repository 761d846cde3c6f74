"""Newton's method on households' plans and the markets at once, with exact derivatives.

The borrowing limit makes the conditions piecewise smooth; each step uses the piece that it is on.
The last step's factorisation also serves the implicit function theorem, so it is compiled once.
"""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from hmjax.models.health_prices import household
from hmjax.models.health_prices.household import Life, Outlook, Plan
from hmjax.models.health_prices.sweeps import Slopes, slopes, sweep

TOLERANCE = 1e-9  # of the misses. One more step follows, which leaves only rounding error
LONGEST_STEP = 1.0  # in logs
HOPELESS_STEP = 1e6  # asked for as health spending collapses, where life is not worth living


class Point(NamedTuple):
    """The unknowns, or the misses of their equations."""

    plan: Plan
    aggregates: Array


class Economy(eqx.Module):
    """Households whose outlook depends on some aggregates, with one equation for each."""

    @abc.abstractmethod
    def outlook(self, aggregates: Array) -> Outlook: ...

    @abc.abstractmethod
    def excess(self, point: Point) -> Array: ...

    def residuals(self, point: Point) -> Point:
        outlook = self.outlook(point.aggregates)
        return Point(household.conditions(outlook, point.plan), self.excess(point))


class System(NamedTuple):
    """An economy's equations at one point, linearised, with the plans eliminated."""

    residuals: Point
    life: Life
    pivots: Array
    slopes: Slopes
    responses: Plan  # minus the change of plans per unit of each aggregate, along the second axis
    inverse: Array  # of the derivative of the excesses in the aggregates, as plans respond


def _invert(matrix: Array) -> Array:
    """Gauss-Jordan elimination: a call to LAPACK would keep XLA from compiling the loop whole.

    Each equation leans on its own aggregate, so rows need no exchange.
    """
    size = len(matrix)
    if size == 1:
        return 1 / matrix

    def eliminate(both: Array, unit: Array) -> tuple[Array, None]:
        row, column = jnp.sum(both * unit[:, None], axis=0), jnp.sum(both[:, :size] * unit, axis=1)
        return both - jnp.outer((column - unit) / jnp.sum(column * unit), row), None

    return lax.scan(eliminate, jnp.hstack([matrix, jnp.eye(size)]), jnp.eye(size))[0][:, size:]


def _clear(system: System, direct: Plan, excess: Array) -> Point:
    """Add to the `direct` change of plans the change of aggregates that accounts for `excess`."""
    change = jnp.sum(system.inverse * excess, axis=1)

    def total(own: Array, responses: Array) -> Array:
        return own - sum(change[i] * responses[:, i] for i in range(len(change)))

    return Point(jax.tree.map(total, direct, system.responses), change)


@jax.jit
def _linearize(economy: Economy, point: Point) -> tuple[System, Point]:
    """The system at `point`, and the Newton step to subtract from it."""
    plan, aggregates = point
    size = len(aggregates)

    def respond(aggregates: Array) -> tuple[Plan, Outlook]:
        outlook = economy.outlook(aggregates)
        return household.conditions(outlook, plan), outlook

    def along(direction: Array) -> tuple[Plan, Plan, Outlook]:
        return jax.jvp(respond, (aggregates,), (direction,), has_aux=True)

    residuals, by_aggregate, outlook = jax.vmap(along, out_axes=(None, 1, None))(jnp.eye(size))
    targets = jax.tree.map(
        lambda a, b: jnp.concatenate([a[:, None], b], 1), residuals, by_aggregate
    )
    at_point = slopes(outlook, plan)
    changes, pivots = jax.vmap(sweep, (None, 1), (1, None))(at_point, targets)
    excess, effects = jax.vmap(
        lambda change: jax.jvp(economy.excess, (point,), (change,)), 1, (None, 1)
    )(Point(changes, -jnp.eye(size, size + 1, 1)))

    system = System(
        residuals=Point(residuals, excess),
        life=household.live(outlook, plan),
        pivots=pivots,
        slopes=at_point,
        responses=Plan(*(each[:, 1:] for each in changes)),
        inverse=_invert(-effects[:, 1:]),
    )
    return system, _clear(system, Plan(*(each[:, 0] for each in changes)), excess - effects[:, 0])


@jax.jit
def _solve(economy: Economy, point: Point, system: System, target: Point) -> Point:
    """The change of `point` that moves its misses by `target`."""
    direct, _ = sweep(system.slopes, target.plan)
    change = Point(direct, jnp.zeros_like(point.aggregates))
    _, effect = jax.jvp(economy.excess, (point,), (change,))
    return _clear(system, direct, target.aggregates - effect)


class Search(NamedTuple):
    """`point` is always finite. `system` describes the point one step before it."""

    point: Point
    system: System
    steps: Array
    converged: Array


def _length(step: Point) -> Array:
    plan = jnp.maximum(jnp.abs(step.plan.log_consumption), jnp.abs(step.plan.log_spending) / 2)
    return jnp.maximum(jnp.max(plan), jnp.max(jnp.abs(step.aggregates)))


def _largest(residuals: Point) -> Array:
    budget, health, euler = map(jnp.abs, residuals.plan)
    plan = jnp.maximum(budget, jnp.maximum(health, euler))
    return jnp.maximum(jnp.max(plan), jnp.max(jnp.abs(residuals.aggregates)))


def search(economy: Economy, start: Point, max_steps: Array | int) -> Search:
    """Iterate from `start`, outside differentiation, for at least one step."""
    economy, start = lax.stop_gradient((economy, start))

    def advance(state: tuple[Search, Array]) -> tuple[Search, Array]:
        point, _, steps, _ = state[0]
        system, step = _linearize(economy, point)
        length = _length(step)
        hopeful = length < HOPELESS_STEP
        share = jnp.minimum(1.0, LONGEST_STEP / length)
        moved = jax.tree.map(lambda x, dx: jnp.where(hopeful, x - share * dx, x), point, step)
        converged = _largest(system.residuals) <= TOLERANCE
        unfinished = hopeful & ~converged & (steps + 1 < max_steps)
        return Search(moved, system, steps + 1, converged), unfinished

    blank = jax.tree.map(jnp.zeros_like, _linearize.eval_shape(economy, start)[0])
    first = Search(start, blank, jnp.int32(0), jnp.bool_(False))
    return lax.while_loop(lambda state: state[1], advance, (first, jnp.bool_(True)))[0]


@eqx.filter_custom_jvp
def differentiable(economy: Economy, found: Search) -> Point:
    """The root that was found, with derivatives of any order in all that `economy` holds.

    `numerics.roots.implicit` would do, but traces its linear algebra even for a plain solve.
    """
    return found.point


@differentiable.def_jvp
def _implicit_derivative(primals: tuple[Economy, Search], tangents: tuple) -> tuple[Point, Point]:
    economy, found = primals
    root = differentiable(economy, found)
    moves = jax.tree.map(lambda _, tangent: tangent is not None, economy, tangents[0])
    moving, fixed = eqx.partition(economy, moves)
    _, drift = jax.jvp(
        lambda each: eqx.combine(each, fixed).residuals(root), (moving,), tangents[:1]
    )

    # On one vector, since JAX cannot transpose this solve if a part of its right side is constant.
    unravel = ravel_pytree(root)[1]

    def apply(change: Array) -> Array:
        return ravel_pytree(jax.jvp(economy.residuals, (root,), (unravel(change),))[1])[0]

    def solve(target: Array) -> Array:
        return ravel_pytree(_solve(economy, root, found.system, unravel(target)))[0]

    change = lax.custom_linear_solve(
        apply,
        -ravel_pytree(drift)[0],
        solve=lambda _, target: solve(target),
        transpose_solve=lambda _, target: jax.vjp(solve, target)[1](target)[0],
    )
    return root, unravel(change)
