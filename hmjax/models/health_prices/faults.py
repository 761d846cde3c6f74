"""What can be wrong with a household's plan."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.models.health_prices.household import LEAST_SURVIVAL, Life, Outlook, Plan


class Faults(NamedTuple):
    """The size of each fault; zero where all is well."""

    value: Array
    survival: Array
    conditions: Array
    curvature: Array
    giving_up: Array


def plan_faults(
    o: Outlook, life: Life, residuals: Plan, pivots: Array, unit: Array, first: Array | np.ndarray
) -> Array:
    """`Faults`, stacked, at each age of plans that begin at `first`. `unit` is that of utility."""
    budget, health, euler = map(jnp.abs, residuals)
    mortality = o.accidental + life.mortality
    cash = life.consumption + life.spending + life.savings
    value_of_consuming_all = o.chi + jnp.exp((1 - o.gamma) * jnp.log(cash)) / (1 - o.gamma)
    faults = Faults(
        # A number that cannot be computed shows no cause: the conditions report it.
        value=jnp.where(~first & (life.value < 0), -unit * life.value, 0.0),
        survival=jnp.where(~o.last & (mortality > 1 - LEAST_SURVIVAL), mortality, 0.0),
        conditions=jnp.maximum(budget, jnp.maximum(health, euler)),
        curvature=-pivots,
        giving_up=jnp.where(o.last, 0.0, unit * (value_of_consuming_all - life.value)),
    )
    return jnp.maximum(jnp.stack(faults), 0.0)
