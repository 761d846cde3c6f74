"""Newton's method on households' plans and the markets at once, with exact derivatives.

The borrowing limit makes the conditions piecewise smooth; each step uses the piece that it is on.
The last step's factorisation also serves the implicit function theorem, so it is compiled once.
"""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import lu_factor, lu_solve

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

    def misses(self, point: Point) -> Point:
        outlook = self.outlook(point.aggregates)
        return Point(household.conditions(outlook, point.plan), self.excess(point))


def _on_vectors(function: Callable[[Point], Point], like: Point) -> Callable[[Array], Array]:
    unravel = ravel_pytree(like)[1]
    return lambda vector: ravel_pytree(function(unravel(vector)))[0]


class Dense(NamedTuple):
    """The linear system of any small economy, factorised."""

    misses: Point
    factors: tuple[Array, Array]

    @classmethod
    def at(cls, economy: Economy, point: Point) -> tuple["Dense", Point]:
        """The system, and the Newton step to subtract."""
        vector, unravel = ravel_pytree(point)
        misses = _on_vectors(economy.misses, point)
        jacobian, miss = jax.jacfwd(lambda x: (misses(x),) * 2, has_aux=True)(vector)
        system = cls(unravel(miss), lu_factor(jacobian))
        return system, system.solve(system.misses)

    def solve(self, target: Point) -> Point:
        vector, unravel = ravel_pytree(target)
        return unravel(lu_solve(self.factors, vector))


class Bordered(NamedTuple):
    """The linear system of many plans and one market, which sees only their health spending."""

    misses: Point
    life: Life
    pivots: Array
    slopes: Slopes
    response: Plan  # minus the change of plans per unit of the aggregate
    demand_weights: Array
    market_slope: Array

    @classmethod
    def at(cls, economy: Economy, point: Point) -> tuple["Bordered", Point]:
        """The system, and the Newton step to subtract."""
        plan, aggregates = point
        (outlook, misses), (_, by_aggregate) = jax.jvp(
            lambda x: (o := economy.outlook(x), household.conditions(o, plan)),
            (aggregates,),
            (jnp.ones(1),),
        )
        excess, gradient = jax.value_and_grad(lambda x: economy.excess(x)[0])(point)
        weights = gradient.plan.log_spending

        at_point = slopes(outlook, plan)
        targets = jax.tree.map(lambda *pair: jnp.stack(pair), misses, by_aggregate)
        changes, pivots = jax.vmap(sweep, (None, 0), (0, None))(at_point, targets)
        direct, response = (Plan(*(each[i] for each in changes)) for i in range(2))
        system = cls(
            Point(misses, excess[None]),
            household.live(outlook, plan),
            pivots,
            at_point,
            response,
            weights,
            gradient.aggregates - jnp.sum(weights * response.log_spending),
        )
        return system, system._clear(direct, excess[None])

    def _clear(self, direct: Plan, excess: Array) -> Point:
        change = (excess - jnp.sum(self.demand_weights * direct.log_spending)) / self.market_slope
        return Point(jax.tree.map(lambda a, b: a - change * b, direct, self.response), change)

    def solve(self, target: Point) -> Point:
        return self._clear(sweep(self.slopes, target.plan)[0], target.aggregates)


class Search(NamedTuple):
    """`point` is always finite. `system` describes the point one step before it."""

    point: Point
    system: Any
    steps: Array
    converged: Array


def _length(step: Point) -> Array:
    plan = jnp.maximum(jnp.abs(step.plan.log_consumption), jnp.abs(step.plan.log_spending) / 2)
    return jnp.maximum(jnp.max(plan), jnp.max(jnp.abs(step.aggregates)))


def _largest(misses: Point) -> Array:
    budget, health, euler = map(jnp.abs, misses.plan)
    plan = jnp.maximum(budget, jnp.maximum(health, euler))
    return jnp.maximum(jnp.max(plan), jnp.max(jnp.abs(misses.aggregates)))


def search(
    method: type[Dense | Bordered], economy: Economy, start: Point, max_steps: Array | int
) -> Search:
    """Iterate from `start`, outside differentiation, for at least one step."""
    economy, start = lax.stop_gradient((economy, start))
    linearize = jax.jit(method.at)

    def advance(state: tuple[Search, Array]) -> tuple[Search, Array]:
        point, _, steps, _ = state[0]
        system, step = linearize(economy, point)
        length = _length(step)
        hopeful = length < HOPELESS_STEP
        share = jnp.minimum(1.0, LONGEST_STEP / length)
        moved = jax.tree.map(lambda x, dx: jnp.where(hopeful, x - share * dx, x), point, step)
        converged = _largest(system.misses) <= TOLERANCE
        unfinished = hopeful & ~converged & (steps + 1 < max_steps)
        return Search(moved, system, steps + 1, converged), unfinished

    blank = jax.tree.map(jnp.zeros_like, linearize.eval_shape(economy, start)[0])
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
    _, drift = jax.jvp(lambda each: eqx.combine(each, fixed).misses(root), (moving,), tangents[:1])

    vector, unravel = ravel_pytree(root)
    solve = _on_vectors(found.system.solve, root)
    change = lax.custom_linear_solve(
        lambda change: jax.jvp(_on_vectors(economy.misses, root), (vector,), (change,))[1],
        -ravel_pytree(drift)[0],
        solve=lambda _, target: solve(target),
        transpose_solve=lambda _, target: jax.vjp(solve, target)[1](target)[0],
    )
    return root, unravel(change)
