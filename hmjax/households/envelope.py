"""The best saving where the value of saving is not concave: floors, means tests, discrete choices.

The best point of the grid is found globally, and then refined by the endogenous grid method. The
slope of the value comes from its neighbouring points, never from a marginal value: a floor moves
the value, but enters the marginal value only through an indicator, whose derivative is zero.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from hmjax.errors import InputError
from hmjax.households.thresholds import Options, Thresholds, thresholds
from hmjax.households.utility import INFEASIBLE, Utility, feasible
from hmjax.numerics.interpolation import cell_change, locate, take
from hmjax.numerics.loops import running

# Consumption may fall as saving rises. Where cash then rises by less than this, a jump is near.
NEAR_FOLD = 0.25


class _Branch(NamedTuple):
    """The policy and the worth of saving near each point of the grid, from its neighbours."""

    point: Array
    cash: Array  # at which just that point is saved
    propensity: Array  # to save
    lowest: Array  # how far saving may move from the point
    highest: Array
    worth: Array
    slope: Array
    bend_below: Array  # parabolas with that slope, through each neighbour
    bend_above: Array


def upper_envelope(
    utility: Utility, worth: ArrayLike, grid: ArrayLike, cash: ArrayLike, floor: ArrayLike = 0.0
) -> tuple[Array, Array, Array]:
    """Consumption, savings and the value, out of `cash`, where saving `grid` is `worth` so much.

    `worth` is discounted and may have any shape as a function; -inf forbids a point. Savings stay
    on the grid's range, and leave consumption of at least `floor` where cash allows it.
    `utility` is concave, with the methods of `CRRA`. Put a point of the grid on any asset limit.

    If `cash` has an entry for each point of the grid, as it has within a period, each entry stands
    for the people halfway to its neighbours. One whose cell holds a jump gets their mean saving, so
    that a distribution moves continuously with the jump, and has that movement in its derivatives.
    """
    worth, grid, floor = (jnp.asarray(each, jnp.float64) for each in (worth, grid, floor))
    cash = jnp.atleast_1d(jnp.asarray(cash, jnp.float64))
    if grid.ndim != 1 or len(grid) < 3 or worth.shape[-1:] != grid.shape:
        raise InputError(
            f"`worth` has shape {worth.shape} and the grid {grid.shape}. Give three or more "
            "points, and the worth of saving each along the last axis."
        )
    shape = jnp.broadcast_shapes(worth.shape, floor.shape, jnp.shape(utility(jnp.ones(1))))
    worth = jnp.broadcast_to(jnp.where(worth < INFEASIBLE, INFEASIBLE, worth), shape)
    options = Options(utility, worth, grid, floor)
    passed, branches = thresholds(options), _branches(options)
    point = _best_point(passed, cash)
    savings, value = _follow(options, branches, point, cash)
    if cash.shape[-1] == len(grid):
        saved, gained = _spread(options, branches, passed, point, cash)
        savings, value = (
            jnp.where(savings + saved < grid[0], grid[0], savings + saved),
            value + gained,
        )
    else:
        savings, value = _across_jumps(options, branches, passed, point, cash, (savings, value))
    broken = jnp.isnan(worth).any(-1, keepdims=True) | jnp.isnan(cash)
    savings, value = (each + jnp.where(broken, jnp.nan, 0) for each in (savings, value))
    return cash - savings, savings, value


def _branches(options: Options) -> _Branch:
    u, worth, grid, _ = options
    step, gain, weighed, _ = options.adjacent
    secant, middle = gain / step, (grid[1:] + grid[:-1]) / 2
    euler = u.inverse_marginal(secant)

    def below(by_interval: Array) -> Array:
        return jnp.concatenate([by_interval[..., :1], by_interval], -1)

    def above(by_interval: Array) -> Array:
        return jnp.concatenate([by_interval, by_interval[..., -1:]], -1)

    def nearest(by_interval: Array) -> tuple[Array, Array]:
        """For each point, of the two intervals whose middles are nearest."""
        return above(below(by_interval[..., :-1])), above(below(by_interval[..., 1:]))

    (first, second), (start, end) = nearest(euler), nearest(middle)
    rise = (second - first) / (end - start)
    c = jnp.maximum(first + rise * (grid - start), jnp.minimum(first, second) / 2)
    # More than twice a secant would make a parabola overshoot its neighbour.
    slope = jnp.minimum(u.marginal(c), 2 * jnp.minimum(below(secant), above(secant)))
    # At the edge of a cliff or of a flat stretch, people stay on the point.
    moves = jnp.logical_and(*nearest(weighed))
    found = jnp.broadcast_arrays(
        grid,
        grid + c,
        jnp.where(moves, 1 / jnp.maximum(1 + rise, NEAR_FOLD), 0),
        below(grid[:-1]) - grid,
        above(grid[1:]) - grid,
        worth,
        slope,
        (slope - below(secant)) / below(step),
        (above(secant) - slope) / above(step),
    )
    return _Branch(*found)


def _follow(options: Options, branches: _Branch, point: Array, cash: Array) -> tuple[Array, Array]:
    """Savings and the value of those who keep near `point`."""
    near = _Branch(*(take(each, point) for each in branches))
    move = near.propensity * (cash - near.cash)
    room = cash - options.floor - near.point
    move = jnp.where(move < near.highest, move, near.highest)
    move = jnp.where(move < room, move, room)
    move = jnp.where(move > near.lowest, move, near.lowest)
    bend = jnp.where(move < 0, near.bend_below, near.bend_above)
    rest = near.worth + move * (near.slope + bend * move)
    savings = near.point + move
    c = cash - savings
    starving = jnp.where(c == 0, lax.stop_gradient(options.utility(jnp.zeros(1))), INFEASIBLE)
    flow = jnp.where(c > 0, options.utility(jnp.where(c > 0, c, 1)), jnp.fmax(starving, INFEASIBLE))
    return savings, flow + rest


def _across_jumps(
    options: Options,
    branches: _Branch,
    passed: Thresholds,
    point: Array,
    cash: Array,
    best: tuple[Array, Array],
) -> tuple[Array, Array]:
    """The `best` savings and value, or those beyond the jump on either side if they are better.

    The thresholds hold for people who must pick a point. Saving between points moves each a little.
    """
    last = len(options.grid) - 2
    for ends, interval in ((passed.lower, point - 1), (passed.upper, point)):
        other = take(ends, jnp.clip(interval, 0, last))
        savings, value = _follow(options, branches, other, cash)
        better = (abs(other - point) > 1) & (value > best[1]) & (cash - savings >= options.floor)
        best = jnp.where(better, savings, best[0]), jnp.where(better, value, best[1])
    return best


def _spread(
    options: Options, branches: _Branch, passed: Thresholds, point: Array, cash: Array
) -> list[Array]:
    """What savings and the value gain if each jump is spread evenly over the cell that holds it.

    The value's own jumps are errors of approximation. Spreading them makes it continuous too.
    """
    reach = jnp.abs(cell_change(cash)) / 2
    counted = passed.lower == jnp.arange(len(options.grid) - 1)  # once, for all that it passes
    counted &= passed.cash < jnp.nanmax(cash + reach)
    at = jnp.where(counted, passed.cash, options.grid[passed.upper] + 1)
    before, after = (_follow(options, branches, end, at) for end in (passed.lower, passed.upper))
    counted &= feasible(before[1]) & feasible(after[1])
    low, high = (_best_point(passed, cash + side * reach) for side in (-1, 1))

    def spread(jumps: Array) -> Array:
        # Summed from the top, where a value is smallest, so that rounding is relative to it.
        sizes, moments = (
            running(lax.add, _padded(each, 0, 1), reverse=True) for each in (jumps, jumps * at)
        )
        here = take(sizes, point)
        behind, ahead = take(sizes, low) - here, here - take(sizes, high)
        within = take(moments, low) - take(moments, high)
        area = (cash - reach) * behind + (cash + reach) * ahead - within
        return area / jnp.where(reach > 0, 2 * reach, 1)

    return [spread(jnp.where(counted, b - a, 0)) for a, b in zip(before, after, strict=True)]


def _best_point(passed: Thresholds, cash: Array) -> Array:
    """The number of thresholds at or below the cash."""
    return locate(*lax.stop_gradient((cash, _padded(passed.cash, 1, 1)))).cell


def _padded(rows: Array, before: int, after: int) -> Array:
    return jnp.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(before, after)])
