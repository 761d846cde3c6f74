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
from hmjax.numerics.loops import running, while_loop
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


class Step(NamedTuple):
    """From one point of the grid to a higher one."""

    saving: Array  # the extra
    gain: Array  # in worth
    weighed: Array  # whether that is a gain to be weighed against consumption
    possible: Array  # whether the lower point is

    @classmethod
    def of(cls, lower: Array, upper: Array, worth: Array, higher_worth: Array) -> "Step":
        weighed = (higher_worth > worth) & feasible(worth)
        gain = jnp.where(weighed, higher_worth - worth, 1)
        return cls(upper - lower, gain, weighed, feasible(worth))


class Options(NamedTuple):
    """The problem: `utility(cash - grid) + worth`, with consumption of at least `floor`."""

    utility: Utility
    worth: Array
    grid: Array
    floor: Array

    def between(self, lower: Array, upper: Array) -> "Step":
        ends = (
            self.grid[lower],
            self.grid[upper],
            take(self.worth, lower),
            take(self.worth, upper),
        )
        return Step.of(*ends)

    @property
    def adjacent(self) -> "Step":
        return Step.of(self.grid[:-1], self.grid[1:], self.worth[..., :-1], self.worth[..., 1:])

    def value(self, saving: Array, worth: Array, cash: Array) -> Array:
        flow = jnp.where(jnp.isinf(cash), 0, self.utility(cash - saving))
        return jnp.where(cash > saving + self.floor, flow + worth, -jnp.inf)


def thresholds(options: Options) -> Thresholds:
    """Differentiable in all of `options`, by the condition of indifference at each threshold."""
    lower, upper, found = without_derivatives(lambda: _hull(options))
    u, (step, gain, *_) = options.utility, options.between(lower, upper)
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
        value = options.value(options.grid[:-1], options.worth[..., :-1], cash)
        at_top = options.value(options.grid[upper], take(options.worth, upper), cash)
        gap = lower + row_starts(points)
        best = jnp.full(points.size, -jnp.inf).at[gap].max(value, mode="promise_in_bounds")
        return (value > jnp.maximum(take(value, lower), at_top)) & (value >= best[gap])

    def split(state: tuple[Array, ...]) -> tuple[Array, ...]:
        """Any cash serves as a probe, so a round takes only one step to a gap's threshold."""
        kept, last_lower, last_upper, c, _, count = state
        lower = running(lax.max, jnp.where(kept, own, 0))
        starts = jnp.roll(kept, -1, axis)  # the last point is kept, as the first is
        upper = running(lax.min, jnp.where(starts, own + 1, shape[-1]), reverse=True)
        step, same = options.between(lower, upper), (lower == last_lower) & (upper == last_upper)
        c = jnp.where(upper == lower + 1, of_adjacent, jnp.where(same, c, jnp.nan))
        c, moves = _improved(options.utility, step, c)
        # The ends' own threshold shows whether anything lies between them. Alone it would split a
        # long gap near its top; the threshold of the middle interval halves it.
        own_threshold = options.grid[upper] + _within_limits(options, step, c)
        probes = jnp.stack([own_threshold, take(adjacent, (lower + upper) // 2)])
        new = jax.vmap(best_in_gaps, (0, None, None))(probes, lower, upper).any(0)
        new = (new | (take(folds, lower) == take(folds, upper - 1))) & ~kept
        count = jnp.where(new.any(), 0, count + 1)
        return kept | new, lower, upper, c, new.any() | (moves & (count < MAX_STEPS)), count

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        return *_improved(options.utility, options.adjacent, state[0]), state[2] + 1

    of_adjacent, *_ = while_loop(
        lambda state: state[1] & (state[2] < MAX_STEPS),
        improve,
        (jnp.full(own.shape, jnp.nan), jnp.array(True), jnp.int32(0)),
        first=3,
    )
    adjacent = options.grid[1:] + _within_limits(options, options.adjacent, of_adjacent)
    # A point is best somewhere if all steps below it are taken before any step above it.
    below, above = running(lax.max, adjacent), running(lax.min, adjacent, reverse=True)
    kept = (own == 0) | (
        (jnp.roll(below, 1, axis) <= above) & jnp.isfinite(jnp.roll(below, 1, axis))
    )
    # Between two points of the hull, all are on it if the steps' thresholds rise throughout.
    rises = jnp.isfinite(adjacent) & (adjacent > jnp.roll(adjacent, 1, axis))
    folds = running(lax.add, (~rises).astype(jnp.int32))
    start: tuple[Array, ...] = (kept, own, own + 1, of_adjacent, ~kept.all(), jnp.int32(0))
    _, lower, upper, c, *_ = while_loop(lambda state: state[-2], split, start, turns=2, first=7)
    return lower, upper, _within_limits(options, options.between(lower, upper), c)


def _improved(u: Utility, step: Step, c: Array) -> tuple[Array, Array]:
    """A Newton step to the consumption, after the higher saving, of one who is indifferent.

    From NaN it is the first. Also whether any step is still long. In logs the equation is nearly
    linear, and for a power it is concave.
    """
    saving, gain, weighed, _ = step
    most = u.inverse_marginal(gain / saving)  # where marginal utility is its mean over the step
    z = saving / most
    as_under_logs = most / (1 + z * (1 / 2 + z * (1 / 6 + z / 24)))  # saving / expm1(z)
    c = jnp.where(jnp.isnan(c), as_under_logs, c)
    loss = u(c + saving) - u(c)
    elasticity = c * (u.marginal(c + saving) - u.marginal(c)) / loss
    new = jnp.clip(c * jnp.exp(log(gain / loss) / elasticity), most - saving, most)
    new = jnp.where(weighed & jnp.isfinite(new), new, c)
    return new, jnp.any(jnp.abs(new - c) > LAST_STEP * (c + saving))


def _within_limits(options: Options, step: Step, c: Array) -> Array:
    unweighed = jnp.where(step.possible, jnp.inf, 0)
    return jnp.maximum(jnp.where(step.weighed, c, unweighed), options.floor)
