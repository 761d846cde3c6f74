"""The limit in which all survive, the price is constant and both qualities grow alike."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from hmjax.models.medical_expansion.firms import employment, final_sector, health_sector
from hmjax.models.medical_expansion.household import weight_of_youth
from hmjax.models.medical_expansion.parameters import MedicalParameters
from hmjax.numerics.brackets import last_fall
from hmjax.numerics.roots import implicit

LOG_PRICE_RANGE = 30.0


class BalancedPath(NamedTuple):
    price: Array
    theta_e: Array  # health spending over health spending and saving
    theta_c: Array  # consumption when young over cash
    health_labor: Array
    health_share: Array  # of output
    growth_f: Array  # of quality over a period
    growth_h: Array


def at_price(par: MedicalParameters, price: Array) -> BalancedPath:
    """Where a rich economy with xi = sigma - 1 would settle if this price held."""
    R, sigma = par.R, par.sigma
    theta_e = 1 / (1 + ((price * R) ** (1 - sigma) / (par.b * par.xi)) ** (1 / sigma))
    young, old = weight_of_youth(par), (par.beta * R ** (1 - sigma)) ** (1 / sigma)
    theta_c = young / (young + old / (1 - theta_e))

    # Without bequests cash is the wage bill, and 1 - alpha_h of health spending goes to wages.
    spending = theta_e * (1 - theta_c)
    earnings = (1 - par.alpha_h) * spending
    l_f, l_h = employment(par, 1 - earnings), employment(par, earnings)
    final, health = final_sector(par), health_sector(par)
    return BalancedPath(
        price=price,
        theta_e=theta_e,
        theta_c=theta_c,
        health_labor=l_h,
        health_share=spending / (spending + (1 - earnings) / (1 - par.alpha_f)),
        growth_f=final.growth(final.innovating(1.0, l_f)),
        growth_h=health.growth(health.innovating(price, l_h)),
    )


def _lag(path: BalancedPath) -> Array:
    return jnp.log(path.growth_f / path.growth_h)


def balanced_path(par: MedicalParameters) -> tuple[BalancedPath, Array]:
    """The path at which a higher price would speed health research past the rest, if any."""
    fixed = lax.stop_gradient(par)

    def probe(log_price: Array) -> tuple[Array, Array]:
        path = at_price(fixed, jnp.exp(log_price))
        return _lag(path), path.growth_h

    _, root, found = last_fall(probe, jnp.linspace(-LOG_PRICE_RANGE, LOG_PRICE_RANGE, 121))
    # With every variety innovating, growth no longer answers to the price and does not fix it.
    found &= root.extra < fixed.lambda_h * (1 - 1e-9)

    def balance(log_price: Array) -> Array:
        return jnp.where(found, _lag(at_price(par, jnp.exp(log_price))), log_price)

    log_price = implicit(balance, jnp.where(found, root.point, 0.0))
    return at_price(par, jnp.exp(log_price)), found
