"""The household's technology, preferences and optimality conditions (the thesis's section 3).

Everything here works entry by entry on arrays that broadcast together. Dividing by a parameter is
written as a product, which XLA fuses with its neighbours and so compiles faster.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hmjax.models.health_rbc.parameters import HealthRBCParameters
from hmjax.numerics.box_cox import box_cox, inverse_box_cox


class State(NamedTuple):
    """What the household knows when it decides."""

    k: Array  # capital
    H: Array  # health capital
    log_A: Array  # log productivity
    epsilon: Array  # health shock; a positive one slows depreciation


class Allocation(NamedTuple):
    """What the household does in one period."""

    y: Array  # output
    c: Array  # consumption
    i: Array  # investment in capital
    m: Array  # medical care
    h: Array  # healthy time
    n: Array  # work
    l: Array  # leisure
    e: Array  # exercise
    w: Array  # wage
    P: Array  # cost of a unit of new health, in goods
    k_next: Array
    H_next: Array


def healthy_time(p: HealthRBCParameters, H: Array) -> Array:
    """psi(H), equation 9."""
    return -p.T * jnp.expm1(-p.g * H)


def marginal_healthy_time(p: HealthRBCParameters, H: Array) -> Array:
    return p.T * p.g * jnp.exp(-p.g * H)


def depreciation(p: HealthRBCParameters, H: Array, epsilon: Array | float) -> Array:
    """rho(epsilon, H), equation 7."""
    return p.tau + jnp.exp(-p.phi * (H + p.kappa) * jnp.exp(p.lambda_ * epsilon))


def marginal_depreciation(p: HealthRBCParameters, H: Array, epsilon: Array | float) -> Array:
    """The part of one more unit of health that is lost: rho + H drho/dH."""
    rho = depreciation(p, H, epsilon)
    return rho - H * p.phi * jnp.exp(p.lambda_ * epsilon) * (rho - p.tau)


def utility(p: HealthRBCParameters, c: Array, l: Array, h: Array) -> Array:
    """Equation 11."""
    return box_cox(jnp.log(c), 1 - p.alpha) + jnp.log(l * h)


def care_per_exercise(p: HealthRBCParameters, log_w: Array) -> Array:
    """m / e in the cheapest way to produce health."""
    return jnp.exp((log_w + jnp.log(p.a / (1 - p.a))) * (1 / (1 - p.theta)))


def health_cost(p: HealthRBCParameters, log_w: Array) -> Array:
    """P, the unit cost of the CES technology of equation 8; Cobb-Douglas at theta = 0."""
    power = p.theta / (p.theta - 1)
    mean = (1 - p.a) * box_cox(log_w + jnp.log(p.a / (1 - p.a)), power)
    return jnp.exp(inverse_box_cox(mean, power) - jnp.log(p.a * p.B))


def allocate(p: HealthRBCParameters, state: State, work: Array, effort: Array) -> Allocation:
    """The allocation that meets every condition within the period.

    Two choices look ahead: `work` is log(n / (h - n)), and `effort` is new health as a share of H
    over leisure as a share of h. Any `work` and any `effort` from zero up fit into healthy time.
    """
    h = healthy_time(p, state.H)
    n = h * jax.nn.sigmoid(work)
    log_w = jnp.log(1 - p.eta) + state.log_A + p.eta * (jnp.log(state.k) - jnp.log(n))
    w = jnp.exp(log_w)
    y = w * n * (1 / (1 - p.eta))

    P, m_per_e = health_cost(p, log_w), care_per_exercise(p, log_w)
    new_health_per_l = effort * (state.H / h)
    e_per_l = new_health_per_l * P / (m_per_e + w)  # from P g(m, e) = m + w e
    l = (h - n) / (1 + e_per_l)
    e = e_per_l * l
    m = m_per_e * e
    c = jnp.exp((log_w + jnp.log(l)) * (1 / p.alpha))  # from l = c^alpha / w

    i = y - c - m
    k_next = (1 - p.delta) * state.k + i
    H_next = (1 - depreciation(p, state.H, state.epsilon)) * state.H + new_health_per_l * l
    return Allocation(y, c, i, m, h, n, l, e, w, P, k_next, H_next)


def log_marginal_costs(p: HealthRBCParameters, now: Allocation) -> tuple[Array, Array]:
    """log u_c and log(u_c P): the utility given up for more capital, and for more health."""
    log_u_c = -p.alpha * jnp.log(now.c)
    return log_u_c, log_u_c + jnp.log(now.P)


def marginal_values(
    p: HealthRBCParameters, state: State, now: Allocation, shortfall: Array
) -> tuple[Array, Array]:
    """dV/dk and dV/dH, by the envelope theorem.

    `shortfall` is the log of the cost of new health over its worth: zero unless m = e = 0.
    """
    u_c = 1 / (now.w * now.l)
    V_k = u_c * (p.eta * now.y / state.k + 1 - p.delta)
    surviving = 1 - marginal_depreciation(p, state.H, state.epsilon)
    time_gained = marginal_healthy_time(p, state.H) * (1 / now.l + 1 / now.h)
    return V_k, time_gained + surviving * u_c * now.P * jnp.exp(-shortfall)
