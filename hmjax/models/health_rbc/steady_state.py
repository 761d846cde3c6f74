"""The steady state without shocks, reduced to one equation in health."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hmjax.models.health_rbc import household
from hmjax.models.health_rbc.household import State
from hmjax.models.health_rbc.parameters import HealthRBCParameters
from hmjax.numerics.brackets import last_fall
from hmjax.numerics.roots import implicit

SCANNED = np.linspace(np.log(1e-4), np.log(40.0), 1024)  # log(g H): from 0.01% of T healthy to all


class SteadyState(NamedTuple):
    """The levels that last when no shock comes."""

    k: Array
    H: Array
    c: Array
    n: Array
    l: Array
    e: Array
    m: Array
    y: Array

    @property
    def state(self) -> State:
        return State(self.k, self.H, jnp.zeros(()), jnp.zeros(()))


class Scan(NamedTuple):
    """The healthiest steady state that attracts, and how many do. With none, it is NaN."""

    steady: SteadyState
    roots: Array
    surplus: Array  # goods left over, as a share of output


def find_steady_state(p: HealthRBCParameters) -> Scan:
    """Scan all levels of health, so that no starting value decides which root is found."""
    frozen = lax.stop_gradient(p)
    nodes = jnp.asarray(SCANNED) - jnp.log(frozen.g)
    surplus, leisure = _sustain(frozen, nodes)[1:]
    # Health rises while a surplus is left, so a root attracts where the surplus turns negative.
    attracts = (surplus[:-1] > 0) & (surplus[1:] <= 0) & (leisure[1:] > 0)
    last = jnp.max(jnp.where(attracts, np.arange(attracts.size), 0))
    root = last_fall(lambda x: _sustain(frozen, x)[1:], lax.dynamic_slice(nodes, (last,), (2,))).low
    count = jnp.sum(attracts) * (root.extra > 0)
    log_H = implicit(lambda x: _sustain(p, x)[1], jnp.where(count > 0, root.point, jnp.nan))
    steady, surplus, _ = _sustain(p, log_H)
    return Scan(steady, count, surplus / steady.y)


def _sustain(p: HealthRBCParameters, log_H: Array) -> tuple[SteadyState, Array, Array]:
    """The allocation that keeps health at H and meets both Euler equations.

    Also the goods left over, which are zero at a steady state, and leisure before its floor at 0.
    """
    H = jnp.exp(log_H)
    interest = 1 / p.beta - 1
    log_k_per_n = jnp.log(p.eta / (interest + p.delta)) / (1 - p.eta)
    log_w = jnp.log(1 - p.eta) + p.eta * log_k_per_n
    w, P = jnp.exp(log_w), household.health_cost(p, log_w)

    care_per_exercise = household.care_per_exercise(p, log_w)
    e = P * household.depreciation(p, H, 0.0) * H / (care_per_exercise + w)
    m = care_per_exercise * e

    h = household.healthy_time(p, H)
    user_cost = P * (interest + household.marginal_depreciation(p, H, 0.0))
    leisure = h * (user_cost / (w * household.marginal_healthy_time(p, H)) - 1)
    l = jnp.maximum(leisure, 0)
    c = (w * l) ** (1 / p.alpha)
    n = h - l - e
    k, y = n * jnp.exp(log_k_per_n), w * n / (1 - p.eta)
    return SteadyState(k, H, c, n, l, e, m, y), y - p.delta * k - c - m, leisure
