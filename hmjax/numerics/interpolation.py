"""Piecewise linear functions on nodes that may themselves be computed, as an endogenous grid is."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from hmjax.errors import InputError


class Position(NamedTuple):
    """Points as the node below each, and the weight on the next: outside 0 to 1 beyond the ends."""

    cell: Array
    weight: Array

    def read(self, values: Array, row: Array | None = None) -> Array:
        """Interpolate along the last axis, in the flat `row`; by default, rows broadcast."""
        index = self.cell + (row_starts(values) if row is None else row * values.shape[-1])
        below = _take(values, index)
        return below + self.weight * (_take(values, index + 1) - below)

    def deposit(self, mass: Array, size: int) -> Array:
        """Split each mass between its two nodes, of `size` in a row. The transpose of `read`."""
        empty = jnp.zeros((*mass.shape[:-1], size))
        index, upper = self.cell + row_starts(empty), self.weight * mass
        total = empty.ravel()
        for at, part in ((index, mass - upper), (index + 1, upper)):
            total = total.at[at].add(part, mode="promise_in_bounds", wrap_negative_indices=False)
        return total.reshape(empty.shape)


@jax.jit
def locate(x: Array, nodes: Array) -> Position:
    """Find points among increasing nodes, along the last axis of both. Other axes broadcast."""
    # A bisection of fixed length with unchecked reads takes half the time of jnp.searchsorted.
    strides, cells = [], nodes.shape[-1] - 1
    while cells > 1:
        strides.append(cells // 2)
        cells -= cells // 2
    points, fixed = lax.stop_gradient((x, nodes))

    def bisect(index: Array, stride: Array) -> tuple[Array, None]:
        return jnp.where(_take(fixed, index + stride) <= points, index + stride, index), None

    starts = row_starts(nodes)
    first = jnp.broadcast_to(starts, jnp.broadcast_shapes(starts.shape, x.shape))
    index, _ = lax.scan(bisect, first, jnp.array(strides, jnp.int32))
    below = _take(nodes, index)
    return Position(index - starts, (x - below) / (_take(nodes, index + 1) - below))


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
    return _take(table, index + row_starts(table))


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


def _take(table: Array, index: Array) -> Array:
    # XLA still clamps each index, and an unsigned one at one end only.
    entries = table.ravel().at[index.astype(jnp.uint32)]
    return entries.get(mode="promise_in_bounds", wrap_negative_indices=False)
