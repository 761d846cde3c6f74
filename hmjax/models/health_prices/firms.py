"""The two sectors (section 3.3). Their split of labour fixes every price."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hmjax.models.health_prices.drivers import Drivers
from hmjax.models.health_prices.parameters import HealthPricesParameters


class Production(NamedTuple):
    """Prices in goods, and what goes with them."""

    log_wage: Array
    log_price: Array  # of health care
    rental_rate: Array
    dividend_yield: Array  # health-sector profit per unit of capital
    health_capital_share: Array


@jax.jit
def produce(
    p: HealthPricesParameters, drivers: Drivers, log_capital_per_labor: Array, labor_share: Array
) -> Production:
    """Both sectors minimise cost, with `labor_share` of all labour in health care."""
    # Prices stop at full specialisation, so that a demand beyond it is found and reported.
    labor_share = jnp.where(labor_share < 1, labor_share, 1.0)
    intensity = p.alpha_h / (1 - p.alpha_h) * (1 - p.alpha_c) / p.alpha_c  # k_h over k_c
    mean_intensity = 1 - labor_share + intensity * labor_share
    log_k_c = log_capital_per_labor - jnp.log(mean_intensity)

    log_w = jnp.log1p(-p.alpha_c) + drivers.log_A_c + p.alpha_c * log_k_c
    log_r = jnp.log(p.alpha_c) + drivers.log_A_c + (p.alpha_c - 1) * log_k_c
    log_marginal_cost = (
        p.alpha_h * (log_r - jnp.log(p.alpha_h))
        + (1 - p.alpha_h) * (log_w - jnp.log1p(-p.alpha_h))
        - drivers.log_A_h
    )
    r = jnp.exp(log_r)
    capital_share = intensity * labor_share / mean_intensity
    return Production(
        log_wage=log_w,
        log_price=jnp.log(drivers.markup) + log_marginal_cost,
        rental_rate=r,
        dividend_yield=(drivers.markup - 1) * r * capital_share / p.alpha_h,
        health_capital_share=capital_share,
    )


def health_sales(p: HealthPricesParameters, drivers: Drivers, health_labor: Array) -> Array:
    """The value of health output in wages: labour earns 1 - alpha_h of its cost."""
    return drivers.markup * health_labor / (1 - p.alpha_h)
