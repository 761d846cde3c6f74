"""Tensor-product cubic splines on fixed knots, differentiable in the values and the points.

Unlike a polynomial, a spline keeps the error that a kink causes near that kink. The ends are
not-a-knot, and beyond them the spline continues along its tangent.
"""

import functools
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy.interpolate import CubicSpline

Knots = tuple[float, ...]

UNROLLED = 2  # dimensions summed term by term, which XLA fuses into one pass over the points


def centred_knots(low: float, high: float, size: int, core: float) -> Knots:
    """Knots from `low` to `high`: evenly spaced within about `core` of zero, sparser outside."""
    spread = core * np.sinh(np.linspace(np.arcsinh(low / core), np.arcsinh(high / core), size))
    return tuple(spread.tolist())


class Spline(eqx.Module):
    """Several functions on the same knots. Build it with `Spline.through`."""

    # By piece and power in the first dimension, cell in the others, then their powers and the
    # function. In this order the largest array is a plain matrix product, with no transposition.
    pieces: Array
    knots: tuple[Knots, ...] = eqx.field(static=True)

    @classmethod
    def through(cls, values: Array, *knots: Knots) -> "Spline":
        """`values` has one function a row, and the knots along its last axes.

        One more axis between them holds separate layers, such as the states of a Markov chain.
        """
        first = values.ndim - len(knots)
        for each in knots[1:]:
            values = jnp.tensordot(values, _cardinal_pieces(each), axes=(first + 1, 0))
        axes = list(range(values.ndim))
        cells, powers = axes[1:first] + axes[first + 1 :: 2], axes[first + 2 :: 2]
        values = values.transpose([first, *cells, *powers, 0])
        values = values.reshape(len(values), -1, 4 ** len(powers) * values.shape[-1])
        return cls(jnp.tensordot(_cardinal_pieces(knots[0]), values, axes=(0, 0)), knots)

    @jax.jit
    def __call__(self, *point: ArrayLike, layer: ArrayLike = 0) -> tuple[Array, ...]:
        """Each function at points whose coordinates broadcast together."""
        (piece, *others), offsets = zip(*map(_locate, self.knots, point), strict=True)
        cell = jnp.asarray(layer)
        for knots, each in zip(self.knots[1:], others, strict=True):
            cell = cell * (len(knots) + 1) + each
        _, _, cells, width = self.pieces.shape
        rows = (4 * cells * piece + cell)[..., None] + cells * np.arange(4)
        table = self.pieces.reshape(-1, width)
        terms = table.at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)
        terms = terms.reshape(*rows.shape[:-1], -1)
        for offset in offsets[:-UNROLLED]:
            terms = _horner(jnp.split(terms, 4, axis=-1), offset[..., None])
        columns = jnp.unstack(terms, axis=-1)
        for offset in offsets[-UNROLLED:]:
            stride = len(columns) // 4
            columns = tuple(_horner(columns[at::stride], offset) for at in range(stride))
        return columns


def interpolation_weights(knots: Knots, points: ArrayLike) -> Array:
    """The weight of each knot's value (last axis) in a one-dimensional spline at `points`."""
    cell, offset = _locate(knots, points)
    by_power = jnp.asarray(_cardinal_pieces(knots).T)[:, cell]
    return _horner(list(by_power), offset[..., None])


def _horner(terms: Sequence[Array], x: Array) -> Array:
    return ((terms[0] * x + terms[1]) * x + terms[2]) * x + terms[3]


@functools.cache
def _cardinal_pieces(knots: Knots) -> np.ndarray:
    """Knot by piece by falling power: the splines that are one at one knot and zero at the rest."""
    spline = CubicSpline(knots, np.eye(len(knots)))
    flat = np.zeros(len(knots))
    left, right = (
        np.stack([flat, flat, spline(end, 1), spline(end)])[:, None]
        for end in (knots[0], knots[-1])
    )
    return np.concatenate([left, spline.c, right], axis=1).T


def _locate(knots: Knots, x: ArrayLike) -> tuple[Array, Array]:
    """The piece that holds x, and the distance from that piece's origin."""
    x = jnp.asarray(x)
    cell = jnp.searchsorted(np.asarray(knots), x, side="right", method="compare_all")
    return cell, x - jnp.asarray((knots[0], *knots))[cell]
