"""A logarithm in plain arithmetic.

On a CPU, XLA calls the C library for each float64 logarithm, which keeps every loop that holds one
from using vector instructions. A power of consumption is most of what a household computes.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

MANTISSA_BITS = 52
ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
TERMS = 10  # of the series, whose ratio is below 0.03


@jax.custom_jvp
def log(x: Array) -> Array:
    """The natural logarithm of float64 numbers, to within a few units in the last place."""
    # x = 2^exponent * mantissa, with the mantissa within a factor of root 2 of 1.
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - ROOT_HALF) >> MANTISSA_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << MANTISSA_BITS), jnp.float64)
    s = (mantissa - 1) / (mantissa + 1)
    square, series = s * s, jnp.asarray(2 / (2 * TERMS - 1))
    for term in reversed(range(TERMS - 1)):
        series = series * square + 2 / (2 * term + 1)
    found = exponent.astype(jnp.int32) * math.log(2) + s * series
    return jnp.where(x > 0, jnp.where(x < jnp.inf, found, x), jnp.where(x == 0, -jnp.inf, jnp.nan))


@log.defjvp
def _log_slope(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return log(primals[0]), tangents[0] / primals[0]
