"""One cohort's life: equations 1 to 7 and 25 to 27 of the paper, in yearly steps.

A person maximises the sum of exp(-rho a) S_a u(c_a), with S' = S exp(-mu) and
k' = (1 + r) k + income - c - phi p (h + e) - premium, no assets at entry or after 100, and c
at least the floor. Going back from age 100, the first-order conditions give each year from the
next in closed form. Two numbers start that recursion, and two conditions at entry fix them.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hmjax.models.longevity_gap.drivers import Drivers
from hmjax.models.longevity_gap.parameters import (
    FIRST_AGE,
    KNOT,
    LAST_AGE,
    RETIREMENT_AGE,
    LongevityGapParameters,
)
from hmjax.numerics.cohorts import lifetimes
from hmjax.numerics.loops import unrolled

AGES = np.arange(FIRST_AGE, LAST_AGE + 1)
RETIRED = AGES >= RETIREMENT_AGE
LEAST_VALUE = 1e-6  # keeps a trial plan finite where life is worth nothing; a check reports that


class Circumstances(NamedTuple):
    """What a cohort takes as given at each age, besides prices."""

    M: Array
    eta: Array  # mortality at care h0
    pension: Array
    log_floor: Array
    phi: Array  # co-payment


class Plan(NamedTuple):
    """By age."""

    S: Array  # survival to this birthday
    mu: Array  # force of mortality up to the next
    c: Array  # consumption
    h: Array  # elective care
    e: Array  # emergency care
    k: Array  # assets brought into the year
    psi: Array  # value of life: the money worth of surviving the year


def labour_supply(p: LongevityGapParameters) -> Array:
    return jnp.where(RETIRED, 0.0, jnp.append(p.labour, 0.0))


def age_profile(p: LongevityGapParameters) -> Array:
    """Of mortality at given care."""
    knots = np.array(KNOT.labels)
    between_knots = np.array([np.interp(AGES, knots, each) for each in np.eye(len(knots))])
    return jnp.append(p.hazard, p.hazard[-1]) * jnp.exp(p.hazard_shift @ between_knots)


def circumstances(p: LongevityGapParameters, paths: Drivers) -> Circumstances:
    """By age, group and cohort."""
    log_floor = jnp.log(jnp.maximum(p.floor * paths.pension[1], LEAST_VALUE))
    by_group = (
        paths.M,
        paths.eta,
        paths.pension,
        log_floor,
        paths.cover_working,
        paths.cover_retired,
    )
    lived = lifetimes(jnp.stack(jnp.broadcast_arrays(*by_group)), len(AGES))
    M, eta, pension, log_floor, cover_working, cover_retired = lived.swapaxes(0, 1)
    retired = RETIRED[:, None, None]
    return Circumstances(
        M=M,
        eta=eta * age_profile(p)[:, None, None],
        pension=pension * retired,
        log_floor=log_floor,
        phi=1 - jnp.where(retired, p.medicare + cover_retired, cover_working),
    )


def plan(
    p: LongevityGapParameters,
    choices: Array,
    given: Circumstances,
    log_R: Array,
    price: Array,
    income: Array,
) -> tuple[Array, Plan]:
    """The plan that meets every first-order condition, and its misses at entry.

    `choices` are log survival to 100 and minus the log of the multiplier on wealth at entry, and
    `log_R` is log(1 + r). The misses are log survival and the log of outlays over income, both
    at entry.
    """

    def year(later: tuple, now: tuple) -> tuple[tuple, Plan]:
        log_S, log_weight, psi, outlays, resources = later
        (M, eta, _, log_floor, phi), last, retired, log_R, price, income = now
        discount = jnp.exp(-log_R)

        # Equation 50, put into mu = eta (h / h0)^-M. Nothing prolongs life beyond 100.
        valued = jnp.maximum(psi, LEAST_VALUE)
        mu = eta * jnp.exp(-M / (1 + M) * jnp.log(M * eta * valued / (phi * price * p.h0)))
        mu = jnp.where(last, 0.0, mu)
        h = M * mu * valued / (phi * price)
        log_S = log_S + mu
        e = p.xi_1 * jnp.exp(-p.xi_2 * log_S)

        # Utility is valued at the multiplier on wealth, which is u'(c) only above the floor.
        log_money_per_util = log_weight + log_S
        log_c = jnp.maximum(log_money_per_util / p.sigma, log_floor)
        c = jnp.exp(log_c)
        u = jnp.exp((1 - p.sigma) * log_c) / (1 - p.sigma) + p.b
        value = psi + jnp.exp(log_money_per_util) * u + p.xi_2 * phi * price * e

        # The premium equals what private cover pays, so only Medicare lightens the budget.
        outlays = discount * (outlays + c + (1 - p.medicare * retired) * price * (h + e))
        resources = discount * (resources + income)
        earlier = (log_S, log_weight - log_R + p.rho, discount * value, outlays, resources)
        return earlier, Plan(jnp.exp(log_S), mu, c, h, e, outlays - resources, psi)

    zero = jnp.zeros_like(choices[0])
    (log_S, _, _, outlays, resources), life = lax.scan(
        year,
        (choices[0], choices[1] + jnp.sum(log_R[1:] - p.rho), zero, zero, zero),
        (given, AGES == LAST_AGE, RETIRED, log_R, price, income),
        reverse=True,
        unroll=unrolled(3),
    )
    return jnp.stack([log_S, jnp.log(outlays / resources)]), life
