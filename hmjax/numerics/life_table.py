"""Period life tables. Age runs along the last axis, in groups of equal width."""

import jax.numpy as jnp
from jax import Array


def survivorship(survival: Array) -> Array:
    """The share of entrants alive at the start of each age, from the chance to live through each.

    The first entry is 1. The last age's survival rate is not used.
    """
    entrants = jnp.ones_like(survival[..., :1])
    return jnp.cumprod(jnp.concatenate([entrants, survival[..., :-1]], axis=-1), axis=-1)


def life_expectancy(survival: Array, first_age: float = 0.0, width: float = 1.0) -> Array:
    """The expected age at death of someone alive at `first_age`, with ages `width` years wide.

    Deaths fall in the middle of an age on average, and nobody outlives the last.
    """
    return first_age + width * (jnp.sum(survivorship(survival), axis=-1) - 0.5)
