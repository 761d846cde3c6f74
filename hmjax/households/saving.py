"""A grid of assets, and the choice of saving where the problem is concave."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hmjax.numerics.interpolation import interpolate

ROUNDING = 1e-14  # of cash


def asset_grid(low: ArrayLike, high: ArrayLike, points: int, pivot: ArrayLike = 0.25) -> Array:
    """Points from `low` to `high`, evenly spaced in the log of `assets - low + pivot`.

    A smaller pivot puts more of them near `low`.
    """
    span = jnp.log1p(jnp.subtract(high, low) / pivot)
    return jnp.add(low, pivot * jnp.expm1(span * np.linspace(0, 1, points)))


def endogenous_grid(
    consumption: ArrayLike, grid: ArrayLike, cash: ArrayLike, limit: ArrayLike | None = None
) -> tuple[Array, Array]:
    """Consumption and savings out of `cash`, by Carroll's (2006) method.

    `consumption` is what the Euler equation asks of someone who saves each point of `grid`. If it
    is infinite throughout, as in the last period of life, saving is worthless. Savings are at least
    `limit`, by default the first point.

    Both results are NaN if the problem is not concave: where the endogenous grid folds back, where
    only some saving is worthless, and where cash stands still as assets rise, as under a floor.
    """
    consumption, grid, cash = (
        jnp.atleast_1d(jnp.asarray(each, jnp.float64)) for each in (consumption, grid, cash)
    )
    limit = grid[0] if limit is None else limit
    worthless = jnp.isposinf(consumption).all(-1, keepdims=True)
    nodes = grid + jnp.where(worthless, 0, consumption)
    concave = jnp.all(jnp.diff(nodes) > 0, axis=-1, keepdims=True)
    if cash.shape[-1] == grid.shape[-1]:
        still = jnp.diff(cash) == 0
        concave &= jnp.all(still == still[..., :1], axis=-1, keepdims=True)
    override = jnp.where(concave, jnp.where(worthless, -jnp.inf, 0), jnp.nan)
    savings = jnp.maximum(interpolate(cash, nodes, grid) + override, limit)
    # At a natural borrowing limit nothing is left, and rounding must not make that less.
    left = cash - savings
    return jnp.where(jnp.abs(left) <= ROUNDING * jnp.abs(cash), 0, left), savings
