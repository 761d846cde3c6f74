"""What moves the economy from outside: productivity, mark-ups, accidents and entrants."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.models.health_prices.parameters import HealthPricesParameters


class Drivers(NamedTuple):
    """One period's drivers, or all periods' along a first axis."""

    log_A_c: Array
    log_A_h: Array
    markup: Array
    entrants: Array
    accidental: Array  # by age
    log_frailty: Array  # by age: non-accidental mortality at one unit of health care


def driver_paths(
    p: HealthPricesParameters, periods: int, log_phi: Array, entrants: Array
) -> Drivers:
    """Past their last values, `entrants` grow at g_N, and mark-ups and accidents stay."""
    t = np.arange(periods)

    def held(path: Array) -> Array:
        return path[np.minimum(t, len(path) - 1)]

    log_z = jnp.log(p.z) + t * jnp.log1p(p.g_z)
    log_zeta = jnp.log(p.zeta_1950) + t[:, None] * jnp.log1p(p.g_zeta)
    unobserved = np.maximum(t - len(entrants) + 1.0, 0)
    return Drivers(
        log_A_c=jnp.multiply(t, jnp.log1p(p.g_Ac)),
        log_A_h=jnp.log(p.A_h) + t * jnp.log1p(p.g_Ah),
        markup=held(p.markup),
        entrants=held(entrants) * jnp.exp(unobserved * jnp.log1p(p.g_N)),
        accidental=held(p.accidental),
        log_frailty=-(log_z[:, None] + log_phi + p.theta * log_zeta),
    )
