"""A root search in one dimension that keeps a bracket, and so survives kinks and jumps.

It has no derivative. Give it stopped inputs, and pass what it finds to `roots.implicit`.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hmjax.numerics.loops import on_gpu

MAX_REFINEMENTS = 120
SECTIONS, WIDEST = 16, 4.0  # of a bracket in each round; and its first width, beside its ends' size
TOLERANCE = 1e-15  # of the bracket's width: relative, and absolute near zero


class Probe(NamedTuple):
    """One evaluation. `extra` is any by-product worth keeping, so that nothing is run twice."""

    point: Array
    value: Array
    extra: Array


class Fall(NamedTuple):
    """If `found`, the function is positive at `low` and not at `high`; else `high` is node one."""

    low: Probe
    high: Probe
    found: Array


def last_fall(function: Callable[[Array], tuple[Array, Array]], nodes: Array) -> Fall:
    """Where a function last stops being positive along increasing `nodes`, to rounding error.

    `function` maps a number to its value and a by-product; NaN counts as not positive. The search
    walks down the nodes to a bracket and narrows it by Chandrupatla's method. Both stages share
    one loop, so nested searches compile their function once.
    """
    if on_gpu():
        return _by_sections(function, jnp.asarray(nodes, jnp.float64))
    new, kept, found = _search(lambda point, _: function(point), nodes, jnp.ones(1), -jnp.inf)
    return Fall(
        low=Probe(*jnp.where(new[1] > 0, new, kept)),
        high=Probe(*jnp.where(found & (new[1] > 0), kept, new)),
        found=found,
    )


def _by_sections(function: Callable[[Array], tuple[Array, Array]], nodes: Array) -> Fall:
    """A GPU evaluates many points as fast as one, and a fixed number of rounds never waits."""
    width = max(len(nodes), SECTIONS + 1)

    def narrow(fall: Fall, first: Array) -> tuple[Fall, None]:
        within = jnp.linspace(fall.low.point, fall.high.point, width).at[-1].set(fall.high.point)
        points = jnp.where(first, jnp.pad(nodes, (0, width - len(nodes)), "edge"), within)
        probes = jnp.stack([points, *jax.vmap(function)(points)], axis=1)
        falls = (probes[:-1, 1] > 0) & ~(probes[1:, 1] > 0)
        last = jnp.max(jnp.where(falls, np.arange(width - 1), 0))
        ends = jnp.where(falls.any(), lax.dynamic_slice_in_dim(probes, last, 2), probes[0])
        narrower = Fall(Probe(*ends[0]), Probe(*ends[1]), falls.any())
        return jax.tree.map(partial(jnp.where, first | falls.any()), narrower, fall), None

    blank = Probe(*jnp.zeros(3))
    rounds = 1 + math.ceil(math.log(WIDEST / TOLERANCE, width - 1))
    return lax.scan(narrow, Fall(blank, blank, jnp.array(False)), np.arange(rounds) == 0)[0]


def first_rise(
    function: Callable[[Array, Array], tuple[Array, Array]],
    nodes: Array,
    guess: Array,
    tolerance: float,
) -> tuple[Probe, Array]:
    """Where a costly function first turns positive along `nodes`, and whether it does.

    `function` maps a number and a guess of its by-product, a vector, to its value and that vector.
    Later guesses are interpolated across the bracket. A value within `tolerance` ends the search.
    """
    new, _, found = _search(function, nodes[::-1], guess, tolerance)
    return Probe(new[0], new[1], new[2:]), found


def _search(
    function: Callable[[Array, Array], tuple[Array, Array]],
    nodes: Array,
    guess: Array,
    tolerance: float,
) -> tuple[Array, Array, Array]:
    """The last probe, the other end of its bracket, and whether there is one."""
    nodes = jnp.asarray(nodes, jnp.float64)
    last = len(nodes) - 1

    # Probes travel as rows of one array: XLA compiles a kernel for each array that a loop updates.
    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        (new, kept, dropped), count, found, _ = state
        width = kept[0] - new[0]
        least = _resolution(new[0]) / jnp.abs(2 * width)
        fraction = jnp.clip(_interpolate(new[:2], kept[:2], dropped[:2]), least, 1 - least)
        point = jnp.where(found, new[0] + fraction * width, nodes[jnp.maximum(last - count, 0)])
        nearby = jnp.where(found, new + fraction * (kept - new), new)[2:]
        probe = jnp.hstack([point, *function(point, nearby)])

        same_sign = (probe[1] > 0) == (new[1] > 0)
        kept, dropped = jnp.where(same_sign, jnp.stack([kept, new]), jnp.stack([new, kept]))
        falls = (probe[1] > 0) & ~same_sign
        dropped = jnp.where(found, dropped, jnp.nan)  # too few points yet to interpolate
        narrow = (jnp.abs(kept[0] - point) <= _resolution(point)) | (jnp.abs(probe[1]) <= tolerance)
        done = jnp.where(found | falls, narrow | (count > last + MAX_REFINEMENTS), count >= last)
        return jnp.stack([probe, kept, dropped]), count + 1, found | falls, done

    no, blank = jnp.array(False), jnp.hstack([jnp.ones(2), guess])
    start: tuple[Array, ...] = (jnp.tile(blank, (3, 1)), jnp.int32(0), no, no)
    (new, kept, _), _, found, _ = lax.while_loop(lambda state: ~state[-1], step, start)
    return new, kept, found


def _resolution(point: Array) -> Array:
    return TOLERANCE * (1 + jnp.abs(point))


def _interpolate(new: Array, kept: Array, dropped: Array) -> Array:
    """How far to go from `new` to `kept`: by an inverse quadratic if it is monotone, else half."""
    (a, fa), (b, fb), (c, fc) = new, kept, dropped
    along, up = (a - b) / (c - b), (fa - fb) / (fc - fb)
    monotone = (up**2 < along) & ((1 - up) ** 2 < 1 - along)
    quadratic = fa / (fc - fb) * (fc / (fa - fb) + (c - a) * fb / ((b - a) * (fc - fa)))
    return jnp.where(monotone & jnp.isfinite(quadratic), quadratic, 0.5)
