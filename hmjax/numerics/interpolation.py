"""Piecewise linear functions on nodes that may themselves be computed, as an endogenous grid is."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from hmjax.errors import InputError

ADJACENT = lax.ScatterDimensionNumbers((1,), (), (0,))


class Position(NamedTuple):
    """Points as the node below each, and the weight on the next: outside 0 to 1 beyond the ends."""

    cell: Array
    weight: Array

    def read(self, values: Array, row: Array | None = None) -> Array:
        """Interpolate along the last axis, in the flat `row`; by default, rows broadcast."""
        cell = self.cell
        if row is not None:
            values, cell = values.ravel(), cell + row * values.shape[-1]
        below = take(values, cell)
        return below + self.weight * (take(values, cell + 1) - below)

    def deposit(self, mass: Array, size: int) -> Array:
        """Split each mass between its two nodes, of `size` in a row. The transpose of `read`."""
        cell, weight, mass = jnp.broadcast_arrays(*self, mass)
        empty = jnp.zeros((*mass.shape[:-1], size))
        rows = lax.div(lax.iota(jnp.int32, cell.size), np.int32(cell.shape[-1]))
        index, weight, mass = (a.reshape(-1, 1) for a in (cell.ravel() + rows * size, weight, mass))
        # Adding each pair in one step takes half the time of two scatters.
        pairs = jnp.where(np.arange(2), weight * mass, mass - weight * mass)
        total = lax.scatter_add(empty.ravel(), index, pairs, ADJACENT, mode="promise_in_bounds")
        return total.reshape(empty.shape)


@jax.jit
def locate(x: Array, nodes: Array) -> Position:
    """Find points among increasing nodes, along the last axis of both. Other axes broadcast."""
    # A bisection of fixed length with unchecked reads takes half the time of jnp.searchsorted.
    strides, cells = [], nodes.shape[-1] - 1
    while cells > 1:
        strides.append(cells // 2)
        cells -= cells // 2
    starts, points = jnp.broadcast_arrays(row_starts(nodes), x)
    # Flattened inside the loop, each read would pay several divisions to find its entry.
    points, flat = lax.stop_gradient((points.ravel(), nodes.ravel()))

    def bisect(index: Array, stride: Array) -> tuple[Array, None]:
        return jnp.where(take(flat, index + stride) <= points, index + stride, index), None

    index, _ = lax.scan(bisect, starts.ravel(), jnp.array(strides, jnp.int32))
    cell = index.reshape(starts.shape) - row_starts(nodes)
    below = take(nodes, cell)
    return Position(cell, (x - below) / (take(nodes, cell + 1) - below))


def interpolate(x: ArrayLike, nodes: ArrayLike, values: ArrayLike) -> Array:
    """The line through `values` at increasing `nodes`, continued beyond both ends, at `x`.

    Points and nodes run along the last axes, and the other axes broadcast.
    """
    x, nodes, values = (jnp.asarray(each, jnp.float64) for each in (x, nodes, values))
    if nodes.ndim == 0 or nodes.shape[-1] < 2 or nodes.shape[-1:] != values.shape[-1:]:
        raise InputError(
            f"Cannot interpolate values of shape {values.shape} on nodes of shape {nodes.shape}. "
            "Give at least two nodes, and a value for each, along the last axis."
        )
    found = locate(jnp.atleast_1d(x), nodes).read(values)
    return found if x.ndim else found[..., 0]


def take(table: Array, index: Array) -> Array:
    """The entries at `index` along the last axis, unchecked. Other axes broadcast."""
    rank = max(table.ndim, index.ndim)
    # XLA still clamps each index, and an unsigned one at one end only.
    table, index = (lax.broadcast_to_rank(each, rank) for each in (table, index.astype(jnp.uint32)))
    return jnp.take_along_axis(table, index, -1, mode="promise_in_bounds")


def cell_change(values: Array) -> Array:
    """How much `values` change across the cell round each entry, halfway to its neighbours.

    A step on one side is not mistaken for a slope (van Leer's limiter). The ends have no cell.
    """
    steps = jnp.diff(values, prepend=values[..., :1], append=values[..., -1:])
    below, above = steps[..., :-1], steps[..., 1:]
    size = jnp.minimum(2 * jnp.minimum(jnp.abs(below), jnp.abs(above)), jnp.abs(below + above) / 2)
    return jnp.where(jnp.sign(below) == jnp.sign(above), jnp.sign(above) * size, 0)


def row_starts(table: Array) -> Array:
    """Where each row begins in the flattened table."""
    *rows, size = table.shape
    return size * jnp.arange(math.prod(rows), dtype=jnp.int32).reshape(*rows, 1)
