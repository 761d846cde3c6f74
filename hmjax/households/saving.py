"""The parts of one period's problem: a grid of assets, utility, and the choice of saving."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hmjax.numerics.box_cox import box_cox
from hmjax.numerics.interpolation import interpolate

# Stands for the marginal utility of nothing. Infinity would make expectations and derivatives NaN.
MARGINAL_UTILITY_AT_ZERO = 1e150


def asset_grid(low: ArrayLike, high: ArrayLike, points: int, pivot: ArrayLike = 0.25) -> Array:
    """Points from `low` to `high`, evenly spaced in the log of `assets - low + pivot`."""
    span = jnp.log1p(jnp.subtract(high, low) / pivot)
    return jnp.add(low, pivot * jnp.expm1(span * np.linspace(0, 1, points)))


class CRRA(NamedTuple):
    """Utility (c^(1 - rho) - 1) / (1 - rho), which is log c at rho = 1. NaN where c is negative."""

    rho: ArrayLike

    def __call__(self, consumption: ArrayLike) -> Array:
        return box_cox(jnp.log(consumption), 1 - _real(self.rho))

    def marginal(self, consumption: ArrayLike) -> Array:
        """c^-rho, and a huge finite number at 0."""
        return _power(_real(consumption), -_real(self.rho), MARGINAL_UTILITY_AT_ZERO)

    def inverse_marginal(self, marginal_utility: ArrayLike) -> Array:
        """The consumption that has this marginal utility; infinite at 0."""
        return _power(_real(marginal_utility), -1 / _real(self.rho), jnp.inf)


def endogenous_grid(
    consumption: ArrayLike, grid: ArrayLike, cash: ArrayLike, limit: ArrayLike | None = None
) -> tuple[Array, Array]:
    """Consumption and savings out of `cash`, by Carroll's (2006) method.

    `consumption` is what the Euler equation asks of someone who saves each point of `grid`. If it
    is infinite, as in the last period of life, saving is worthless. Savings are at least `limit`,
    by default the first point. Both results are NaN if the problem is not concave, since the Euler
    equation then has several solutions.
    """
    consumption, grid, cash = map(jnp.atleast_1d, map(_real, (consumption, grid, cash)))
    limit = grid[0] if limit is None else limit
    worthless = jnp.isposinf(consumption[..., :1])
    nodes = grid + jnp.where(worthless, 0, consumption)
    concave = jnp.all(jnp.diff(nodes) > 0, axis=-1, keepdims=True)
    override = jnp.where(concave, jnp.where(worthless, -jnp.inf, 0), jnp.nan)
    savings = jnp.maximum(interpolate(cash, nodes, grid) + override, limit)
    return cash - savings, savings


def _real(value: ArrayLike) -> Array:
    return jnp.asarray(value, jnp.float64)


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def _power(base: Array, exponent: Array, at_zero: float) -> Array:
    # `**` would give a negative base a value at whole exponents.
    return jnp.where(base == 0, at_zero, jnp.exp(exponent * jnp.log(base)))


@_power.defjvp
def _power_slope(at_zero: float, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """One factor for each argument, finite at 0, keeps a linearised period cheap."""
    base, exponent = primals
    power, zero = _power(base, exponent, at_zero), base == 0
    level, base = jnp.where(zero, 0, power), jnp.where(zero, 1, base)
    return power, level * exponent / base * tangents[0] + level * jnp.log(base) * tangents[1]
