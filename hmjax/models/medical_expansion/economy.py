"""The equations that join firms and households, for one period or for all of them at once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.nn import sigmoid

from hmjax.models.medical_expansion.firms import Activity, employment, final_sector, health_sector
from hmjax.models.medical_expansion.household import Plan
from hmjax.models.medical_expansion.parameters import PERIOD, MedicalParameters


class Past(NamedTuple):
    """What a period inherits."""

    q_f: Array
    q_h: Array
    bequest: Array


class Origin(NamedTuple):
    """The economy of 1820, in which all work in the final sector."""

    past: Past
    survival: Array  # psi(0)
    growth: Array  # of both qualities over a period, until the modern sector opens
    shadow_price: Array
    wage: Array


class Market(NamedTuple):
    price: Array
    cash: Array
    final: Activity
    health: Activity


def origin(par: MedicalParameters) -> Origin:
    final, one = final_sector(par), jnp.ones(())
    growth = final.growth(final.innovating(1.0, one))
    first = final.operate(1.0, one, par.q_f / growth)
    psi0 = par.initial_life_expectancy / PERIOD - 1
    bequest = par.alpha_f**2 * first.output * (1 - psi0)  # R k_f (1 - psi), by eq. 18b
    past = Past(par.q_f / growth, par.q_h / growth, bequest)
    # A vanishingly small sector innovates for certain, and at this price pays the going wage.
    # The price holds until the sector opens, since both qualities grow alike.
    shadow_price = health_sector(par).price_paying(first.wage, par.lambda_h * past.q_h)
    return Origin(past, psi0, growth, shadow_price, first.wage)


def cash_if_shut(start: Origin, past: Past) -> Array:
    """Cash on hand if all worked in the final sector."""
    return start.wage * past.q_f / start.past.q_f + past.bequest


def market(
    par: MedicalParameters, start: Origin, past: Past, opened: Array, size: Array, price: Array
) -> Market:
    """Both sectors' work. `size` is the log of the health sector's wage bill over the other's.

    Unless `opened`, `size` and `price` have no effect and may be any ordinary numbers.
    """
    l_f = jnp.where(opened, employment(par, sigmoid(-size)), 1.0)
    final = final_sector(par).operate(1.0, l_f, past.q_f)
    working = health_sector(par).operate(price, employment(par, sigmoid(size)), past.q_h)
    idle = Activity(*jnp.zeros(len(working)))._replace(quality=start.growth * past.q_h)
    health = jax.tree.map(lambda a, b: jnp.where(opened, a, b), working, idle)
    cash = final.wage * final.labor + health.wage * health.labor + past.bequest  # eq. 5
    return Market(jnp.where(opened, price, start.shadow_price), cash, final, health)


def wage_asked(par: MedicalParameters, final_wage: Array, size: Array) -> Array:
    """The wage that draws workers into a health sector of this size, eq. 40."""
    return final_wage * jnp.exp(size / (1 + par.epsilon))


def next_state(par: MedicalParameters, now: Market, plan: Plan) -> Past:
    bequest = par.R * plan.saving * plan.death  # eq. 6
    return Past(now.final.quality, now.health.quality, bequest)
