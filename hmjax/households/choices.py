"""A choice among options, outright or with taste shocks. Options run along the first axis."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hmjax.households.utility import INFEASIBLE
from hmjax.numerics.interpolation import cell_change


def choose(values: ArrayLike, taste: ArrayLike = 0.0) -> tuple[Array, Array]:
    """The chance of each option, and the value of having the choice. A value of -inf forbids one.

    `taste` is the scale of extreme-value shocks with mean 0, which give logit chances. At 0 the
    best option is chosen, and the first of equals. Both results are NaN if it is negative.
    """
    values, taste = jnp.maximum(jnp.asarray(values, jnp.float64), INFEASIBLE), jnp.asarray(taste)
    outright = jax.nn.one_hot(values.argmax(0), len(values), axis=0)
    best = (outright * values).sum(0)
    odds = jnp.exp((values - best) / jnp.where(taste > 0, taste, 1))
    chances = jnp.where(taste > 0, odds / odds.sum(0), outright)
    value = best + jnp.where(taste > 0, taste * jnp.log(odds.sum(0)), 0)
    broken = jnp.where((taste >= 0) & ~jnp.isnan(best), 0, jnp.nan)
    return chances + broken, value + broken


def shares_of_cells(values: Array) -> Array:
    """The share of each point's cell, halfway to its neighbours, in which each option is the best.

    Whole points would change sides one by one, and the share choosing an option have no derivative.
    """
    change, options = (
        cell_change(values),
        jnp.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1)),
    )
    begins, ends, beaten = jnp.full(values.shape, -0.5), jnp.asarray(0.5), jnp.array(False)
    for other in range(len(values)):  # XLA is slow to reduce over so short an axis
        lead, tilt = values - values[other], change - change[other]
        crossed = jnp.abs(lead) < jnp.abs(tilt) / 2
        crossing = -jnp.where(crossed, lead, 0) / jnp.where(crossed, tilt, 1)
        begins = jnp.where(crossed & (tilt > 0), jnp.maximum(crossing, begins), begins)
        ends = jnp.where(crossed & (tilt < 0), jnp.minimum(crossing, ends), ends)
        beaten |= ~crossed & ((lead < 0) | ((lead == 0) & (other < options)))
    shares = jnp.where(beaten, 0, jnp.maximum(ends - begins, 0))
    return shares / sum(shares)  # equal options that both cross a third have shared one stretch
