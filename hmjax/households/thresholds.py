"""The levels of cash at which a saver who must pick a point of the grid moves to a higher one.

With concave utility the best saving rises with cash, whatever the value of saving looks like. So
the points that are ever best form a kind of convex hull, and it is found as one is, by Quickhull:
between two points on the hull, the best point at any level of cash is on it too. Each round splits
every gap at once, so the work is that of n log n utilities, in arrays of fixed shape.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from hmjax.households.utility import Utility, feasible
from hmjax.numerics.fixed_points import without_derivatives
from hmjax.numerics.interpolation import row_starts, take
from hmjax.numerics.logarithm import log
from hmjax.numerics.roots import implicit

LAST_STEP = 1e-4  # of Newton's method, relative: the error that it leaves is about its square
MAX_STEPS = 30
NOTHING = 1e-8  # consumption, beside a step of the grid


class Thresholds(NamedTuple):
    """By interval of the grid: the `cash` at which saving passes it, and between which points.

    The intervals that one jump passes have the same entries. Those never passed have infinite cash.
    """

    cash: Array
    lower: Array
    upper: Array


class Options(NamedTuple):
    """The problem: `utility(cash - grid) + worth`, with consumption of at least `floor`."""

    utility: Utility
    worth: Array
    grid: Array
    floor: Array

    def between(self, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        """The extra saving, what it gains, and whether that is a gain to be weighed."""
        gain = take(self.worth, upper) - take(self.worth, lower)
        weighed = (gain > 0) & feasible(take(self.worth, lower))
        return self.grid[upper] - self.grid[lower], jnp.where(weighed, gain, 1), weighed

    def value(self, point: Array, cash: Array) -> Array:
        flow = jnp.where(jnp.isinf(cash), 0, self.utility(cash - self.grid[point]))
        affordable = cash > self.grid[point] + self.floor
        return jnp.where(affordable, flow + take(self.worth, point), -jnp.inf)


def thresholds(options: Options) -> Thresholds:
    """Differentiable in all of `options`, by the condition of indifference at each threshold."""
    lower, upper, found = without_derivatives(lambda: _hull(options))
    u, (step, gain, _) = options.utility, options.between(lower, upper)
    slope = lax.stop_gradient(u.marginal(found + step) - u.marginal(found))
    free = (found > options.floor) & (found > NOTHING * step) & (slope < 0)

    def indifference(c: Array) -> Array:
        return jnp.where(free, u(c + step) - u(c) - gain, c - 1)

    def solve(miss: Array) -> Array:
        return miss / jnp.where(free, slope, 1)

    root = implicit(indifference, jnp.where(free, found, 1), (solve, solve))
    consumption = jnp.where(free, root, jnp.where(found > options.floor, found, options.floor))
    return Thresholds(options.grid[upper] + consumption, lower, upper)


def _hull(options: Options) -> tuple[Array, Array, Array]:
    """The points of the hull round each interval, and consumption on moving to the upper one."""
    shape, axis = options.worth.shape, options.worth.ndim - 1
    points = jnp.broadcast_to(jnp.arange(shape[-1], dtype=jnp.int32), shape)
    own = points[..., :-1]

    def best_in_gaps(cash: Array, lower: Array, upper: Array) -> Array:
        value, gap = options.value(own, cash), lower + row_starts(points)
        ends = jnp.maximum(take(value, lower), options.value(upper, cash))
        best = jnp.full(points.size, -jnp.inf).at[gap].max(value, mode="promise_in_bounds")
        return (value > ends) & (value >= best[gap])

    def split(state: tuple[Array, ...]) -> tuple[Array, ...]:
        kept, _, _, _, _ = state
        lower = lax.cummax(jnp.where(kept, own, 0), axis)
        starts = jnp.roll(kept, -1, axis)  # the last point is kept, as the first is
        upper = lax.cummin(jnp.where(starts, own + 1, shape[-1]), axis, reverse=True)
        found = _indifferent(options, lower, upper)
        # The ends' own threshold shows whether anything lies between them. Alone it would split a
        # long gap near its top; the threshold of the middle interval halves it.
        probes = jnp.stack([options.grid[upper] + found, take(adjacent, (lower + upper) // 2)])
        new = jax.vmap(best_in_gaps, (0, None, None))(probes, lower, upper).any(0) & ~kept
        return kept | new, lower, upper, found, new.any()

    found = _indifferent(options, own, own + 1)
    adjacent = options.grid[1:] + found
    # A point is best somewhere if all steps below it are taken before any step above it.
    below, above = lax.cummax(adjacent, axis), lax.cummin(adjacent, axis, reverse=True)
    kept = (own == 0) | (
        (jnp.roll(below, 1, axis) <= above) & jnp.isfinite(jnp.roll(below, 1, axis))
    )
    start: tuple[Array, ...] = (kept, own, own + 1, found, ~kept.all())
    _, lower, upper, found, _ = lax.while_loop(lambda state: state[-1], split, start)
    return lower, upper, found


def _indifferent(options: Options, lower: Array, upper: Array) -> Array:
    """Consumption, after the higher saving, of someone to whom the lower is just as good."""
    u, (step, gain, weighed) = options.utility, options.between(lower, upper)
    most = u.inverse_marginal(
        gain / step
    )  # the mean marginal utility over the step is reached there

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """In logs the equation is nearly linear, and for a power it is concave."""
        c, _, count = state
        loss = u(c + step) - u(c)
        elasticity = c * (u.marginal(c + step) - u.marginal(c)) / loss
        new = jnp.clip(c * jnp.exp(log(gain / loss) / elasticity), most - step, most)
        new = jnp.where(weighed & jnp.isfinite(new), new, c)
        return new, jnp.any(jnp.abs(new - c) > LAST_STEP * (c + step)), count + 1

    start = jnp.maximum(most - step / 2, most / 2), jnp.array(True), jnp.int32(0)
    c, _, _ = lax.while_loop(lambda state: state[1] & (state[2] < MAX_STEPS), improve, start)
    unweighed = jnp.where(feasible(take(options.worth, lower)), jnp.inf, 0)
    return jnp.maximum(jnp.where(weighed, c, unweighed), options.floor)
