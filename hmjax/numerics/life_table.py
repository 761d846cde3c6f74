"""Period life tables. Age runs along the last axis, in groups of equal width."""

import jax.numpy as jnp
from jax import Array, lax


def survivorship(survival: Array) -> Array:
    """The share of entrants alive at the start of each age, from the chance to live through each.

    The first entry is 1. The last age's survival rate is not used.
    """
    # The derivative of `cumprod` compiles to many times more kernels than this loop's.
    by_age = jnp.moveaxis(survival, -1, 0)
    _, alive = lax.scan(lambda alive, rate: (alive * rate, alive), jnp.ones_like(by_age[0]), by_age)
    return jnp.moveaxis(alive, 0, -1)


def life_expectancy(survival: Array, first_age: float = 0.0, width: float = 1.0) -> Array:
    """The expected age at death of someone alive at `first_age`, with ages `width` years wide.

    Deaths fall in the middle of an age on average, and nobody outlives the last.
    """
    return first_age + width * (jnp.sum(survivorship(survival), axis=-1) - 0.5)
