"""Quantiles of a distribution on a grid that move continuously with it."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from hmjax.errors import InputError
from hmjax.numerics.brackets import last_fall
from hmjax.numerics.interpolation import locate
from hmjax.numerics.roots import implicit


def quantile(values: ArrayLike, level: float, distribution: ArrayLike) -> Array:
    """The quantile of `values` that rise with assets, such as wealth. NaN if they do not.

    All axes are pooled. Each point's mass is spread evenly up to halfway to its neighbours, but
    that of the first stays on it, since people held at a borrowing limit have just that much.
    """
    if not 0 < level < 1:
        raise InputError(f"A quantile's level must lie between 0 and 1, as 0.5; found {level}.")
    values, mass = jnp.broadcast_arrays(jnp.asarray(values, jnp.float64), distribution)
    edges = jnp.concatenate([(values[..., 1:] + values[..., :-1]) / 2, values[..., -1:]], axis=-1)
    cumulative, lowest = jnp.cumsum(mass, axis=-1), values[..., :1]

    def shortfall(x: Array, edges: Array, cumulative: Array, lowest: Array) -> Array:
        """The level less the share at or below x."""
        position = locate(x[None], edges)
        below = position._replace(weight=jnp.clip(position.weight, 0, 1)).read(cumulative)
        return level - jnp.where(x >= lowest, below, 0).sum() / cumulative[..., -1].sum()

    fixed = lax.stop_gradient((edges, cumulative, lowest))
    ends = lax.stop_gradient(jnp.stack([2 * values.min() - values.max(), values.max()]))
    fall = last_fall(lambda x: (shortfall(x, *fixed), x), ends)
    # Where the share jumps past the level, the quantile is that of the people at the limit.
    held = (fall.low.point < lowest) & (lowest <= fall.high.point)
    at_limit = jnp.sum(held * lowest) / jnp.maximum(held.sum(), 1)

    def residual(x: Array) -> Array:
        return jnp.where(held.any(), x - at_limit, shortfall(x, edges, cumulative, lowest))

    found = implicit(residual, jnp.where(held.any(), at_limit, fall.high.point))
    return jnp.where(fall.found & jnp.all(jnp.diff(values) > 0), found, jnp.nan)
