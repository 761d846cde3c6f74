"""The young household's choice. Equation numbers are the paper's.

Given health investment i, both the split between health goods and the split between the two ages
have closed forms. That leaves one unknown, `log_ratio` = log(i / i0), where i0 = nu^zeta is free.
Utility is not concave in it, so all local optima are compared.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.models.medical_expansion.parameters import PERIOD, MedicalParameters
from hmjax.numerics.brackets import last_fall

# Dense at the start of a regime, where a narrow range of gains can be the best choice.
NODES = np.linspace(0, 1, 25) ** 3
LEAST_LEFT = 1e-30  # share of cash kept from health spending, so that any trial has a value


class Plan(NamedTuple):
    basic: Array  # i_f
    modern: Array  # i_h
    survival: Array  # psi
    death: Array  # 1 - psi, without the rounding of that difference
    consumption: Array  # when young
    saving: Array
    utility: Array  # less the constant b
    gain: Array  # marginal benefit of health spending over that of saving, less one


def free_investment(par: MedicalParameters) -> Array:
    """i0, from eq. 56 for any xi."""
    return (2 - par.initial_life_expectancy / PERIOD) ** (-1 / par.xi) - 1


def survival(par: MedicalParameters, investment: Array) -> Array:
    """Eq. 42."""
    return -jnp.expm1(-par.xi * jnp.log1p(investment))


def kink(par: MedicalParameters, price: Array) -> Array:
    """The `log_ratio` beyond which modern care is the cheaper way to health (section 4.2)."""
    log_investment = par.zeta / (1 - par.zeta) * jnp.log(par.zeta * price)
    return jnp.maximum(log_investment - jnp.log(free_investment(par)), 0.0)


def rise_with(par: MedicalParameters, price: Array, modern: Array) -> Array:
    """The `log_ratio` of a household that buys this much modern care."""
    return jnp.logaddexp(kink(par, price), jnp.log(modern / free_investment(par)))


def plan(par: MedicalParameters, cash: Array, price: Array, log_ratio: Array) -> Plan:
    """The best use of `cash`, given health investment."""
    R, beta, sigma = par.R, par.beta, par.sigma
    i0, turn = free_investment(par), kink(par, price)
    basic_only = log_ratio < turn
    basic_log_ratio = jnp.where(basic_only, log_ratio, turn)
    i, i_basic = i0 * jnp.exp(log_ratio), i0 * jnp.exp(basic_log_ratio)
    basic_and_nu = i_basic ** (1 / par.zeta)  # eq. 41
    basic = jnp.where(
        basic_log_ratio > 0, -basic_and_nu * jnp.expm1(-basic_log_ratio / par.zeta), 0.0
    )
    modern = jnp.where(log_ratio > turn, i - i_basic, 0.0)
    marginal_cost = jnp.where(basic_only, basic_and_nu / (par.zeta * i_basic), price)

    psi, death = survival(par, i), (1 + i) ** -par.xi
    left = jnp.maximum(cash - basic - price * modern, LEAST_LEFT * cash)
    young, old = weight_of_youth(par), (beta * psi * R ** (1 - sigma)) ** (1 / sigma)
    outlay = left / (young + old)
    old_consumption = R * old * outlay

    value_of_life = par.b * old_consumption**sigma - old_consumption / (sigma - 1)  # u / u'
    lives_saved = par.xi * death / ((1 + i) * marginal_cost)
    return Plan(
        basic=basic,
        modern=modern,
        survival=psi,
        death=death,
        consumption=young * outlay,
        saving=old * outlay,
        utility=left * outlay**-sigma / (1 - sigma) - par.b * beta * death,
        gain=lives_saved * value_of_life / (psi * R) - 1,
    )


def weight_of_youth(par: MedicalParameters) -> Array:
    """(1 - beta)^(1 / sigma). Its infinite slope at beta = 1 must not spoil other derivatives."""
    counts = par.beta < 1
    return jnp.where(counts, jnp.where(counts, 1 - par.beta, 1.0) ** (1 / par.sigma), 0.0)


def search(par: MedicalParameters, cash: Array, price: Array) -> Array:
    """The best `log_ratio`: nothing, the peak with basic goods alone, or the peak with modern care.

    It has no derivative: give it stopped inputs.
    """
    most = _most_affordable(par, cash, price)
    turn = jnp.minimum(kink(par, price), most)

    def judge(log_ratio: Array) -> tuple[Array, Array]:
        trial = plan(par, cash, price, log_ratio)
        # Spending everything never gains, though for the very rich rounding may leave enough to.
        return jnp.where(log_ratio < most * (1 - 1e-12), trial.gain, -1.0), trial.utility

    regimes = jnp.stack([turn * NODES, turn + (most - turn) * NODES])
    peaks = jax.vmap(partial(last_fall, judge))(regimes)
    first_gain, corner_utility = judge(jnp.zeros(()))
    # Only local optima compete: where two merge, rounding could not rank their utilities.
    optimal = jnp.append(first_gain <= 0, peaks.found)
    utility = jnp.where(optimal, jnp.append(corner_utility, peaks.high.extra), -jnp.inf)
    return jnp.append(0.0, peaks.high.point)[jnp.argmax(utility)]


def _most_affordable(par: MedicalParameters, cash: Array, price: Array) -> Array:
    i0, turn = free_investment(par), kink(par, price)
    nu = i0 ** (1 / par.zeta)
    beyond = cash - nu * jnp.expm1(turn / par.zeta)
    all_basic = par.zeta * jnp.log1p(cash / nu)
    return jnp.where(beyond > 0, rise_with(par, price, jnp.abs(beyond) / price), all_basic)
