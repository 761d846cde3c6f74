"""The Box-Cox transform and its inverse, smooth through a power of 0."""

import jax.numpy as jnp
from jax import Array

NEARLY_ZERO = 1e-5  # below it a power is expanded around its logarithmic limit


def box_cox(log_x: Array, power: Array) -> Array:
    """(x^power - 1) / power, smooth through power = 0."""
    small = jnp.abs(power) < NEARLY_ZERO
    z = power * log_x
    exact = jnp.expm1(z) * (1 / jnp.where(small, 1, power))
    return jnp.where(small, log_x * (1 + z / 2 + z * z / 6), exact)


def inverse_box_cox(value: Array, power: Array) -> Array:
    small = jnp.abs(power) < NEARLY_ZERO
    z = power * value
    exact = jnp.log1p(z) * (1 / jnp.where(small, 1, power))
    return jnp.where(small, value * (1 - z / 2 + z * z / 3), exact)
