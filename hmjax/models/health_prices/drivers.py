"""What moves the economy from outside: productivity, mark-ups, demography and policy."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.models.health_prices.parameters import WORKS, HealthPricesParameters


class Drivers(NamedTuple):
    """One period's drivers, or all periods' along a first axis."""

    log_A_c: Array
    log_A_h: Array
    markup: Array
    entrants: Array
    accidental: Array  # by age
    log_frailty: Array  # by age: non-accidental mortality at one unit of health care
    pension_tax: Array
    copay: Array | None  # by age: households' share of their health spending; None if uninsured


def held(path: Array, periods: int) -> Array:
    """The first `periods` values of a path that keeps its last."""
    return path[np.minimum(np.arange(periods), len(path) - 1)]


def at_full_cost(out_of_pocket: Array, copay: Array | None) -> Array:
    """Health spending, whoever pays."""
    return out_of_pocket if copay is None else out_of_pocket / copay


def driver_paths(
    p: HealthPricesParameters, periods: int, log_phi: Array, entrants: Array
) -> Drivers:
    """Past their last values, `entrants` grow at g_N, and the other paths stay."""
    t = np.arange(periods)
    pension_tax, cover = p.programs()
    log_z = jnp.log(p.z) + t * jnp.log1p(p.g_z)
    log_zeta = jnp.log(p.zeta_1950) + t[:, None] * jnp.log1p(p.g_zeta)
    unobserved = np.maximum(t - len(entrants) + 1.0, 0)
    return Drivers(
        log_A_c=jnp.multiply(t, jnp.log1p(p.g_Ac)),
        log_A_h=jnp.log(p.A_h) + t * jnp.log1p(p.g_Ah),
        markup=held(p.markup, periods),
        entrants=held(entrants, periods) * jnp.exp(unobserved * jnp.log1p(p.g_N)),
        accidental=held(p.accidental, periods),
        log_frailty=-(log_z[:, None] + log_phi + p.theta * log_zeta),
        pension_tax=held(pension_tax, periods),
        copay=None if cover is None else 1 - held(cover, periods)[:, None] * ~WORKS,
    )
