"""Paths of the economy under given shocks, and the Euler errors along them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hmjax.models.health_rbc import decisions, household
from hmjax.models.health_rbc.household import Allocation, State
from hmjax.models.health_rbc.policy import Policy, as_state
from hmjax.numerics.markov import gauss_hermite

# Finer than the solver's own rules and on other nodes, so that their error is measured too.
PRODUCTIVITY_RULE, HEALTH_RULE = gauss_hermite(9), gauss_hermite(4)


class Paths(NamedTuple):
    """Every array has one row a period and one column a path."""

    state: State
    allocation: Allocation

    def select(self, periods: slice, paths: slice | int = slice(None)) -> "Paths":
        return jax.tree.map(lambda values: values[periods, paths], self)

    def level(self, name: str) -> Array:
        """A field of the state or of the allocation."""
        return getattr(self.state if name in State._fields else self.allocation, name)


def simulate(policy: Policy, draws: Array, confined: np.ndarray | bool = False) -> Paths:
    """Paths from the steady state. `draws` is periods by 2 by paths, in standard deviations.

    The first of the two is the shock to productivity, the second that to health. Paths marked as
    `confined` are held in the solved region, so that their collapse cannot spoil a gradient.
    """
    p, steady, spline = policy.parameters, policy.grid.steady, policy.spline()
    _, capital_bounds, health_bounds = lax.stop_gradient(policy.grid.bounds())

    def period(inherited: tuple[Array, ...], draw: Array) -> tuple[tuple[Array, ...], Paths]:
        k, H, log_A = inherited
        k = jnp.where(confined, jnp.clip(k, *capital_bounds), k)
        H = jnp.where(confined, jnp.clip(H, *health_bounds), H)
        state = State(k, H, p.gamma * log_A + p.sigma_xi * draw[0], p.sigma_epsilon * draw[1])
        now = decisions.allocation(p, state, policy.controls(spline, state))
        return (now.k_next, now.H_next, state.log_A), Paths(state, now)

    start = tuple(jnp.full(draws.shape[2:], level) for level in steady.state[:3])
    return lax.scan(period, start, draws)[1]


def euler_errors(policy: Policy, paths: Paths) -> Array:
    """The relative misses of the Euler equations for capital and health, stacked.

    `paths` has periods by paths. Each miss is |worth / cost - 1| in marginal utility. At the
    corner, where the condition for health is an inequality, its cost is the shadow price that the
    policy used.
    """
    p, spline = policy.parameters, policy.spline()
    xi, epsilon = map(np.ravel, np.meshgrid(PRODUCTIVITY_RULE.nodes, HEALTH_RULE.nodes))
    weights = np.outer(HEALTH_RULE.weights, PRODUCTIVITY_RULE.weights).ravel()

    def residuals(period: Paths) -> Array:
        log_A, now = period.state.log_A, period.allocation
        log_A_next = p.gamma * log_A + p.sigma_xi * xi[:, None]
        following = as_state(now.k_next, now.H_next, log_A_next, p.sigma_epsilon * epsilon[:, None])
        following = jax.tree.map(jnp.ravel, following)
        values = decisions.marginal_values(p, following, policy.controls(spline, following))
        expected_marginal_value = p.beta * weights @ values.reshape(2, len(weights), -1)
        capital_cost, health_cost = household.log_marginal_costs(p, now)
        shadow_price = policy.grid.expected_marginal_value(spline, now.k_next, now.H_next, log_A)[1]
        log_cost = jnp.stack([capital_cost, jnp.where(now.e > 0, health_cost, shadow_price)])
        return jnp.abs(expected_marginal_value * jnp.exp(-log_cost) - 1)

    return lax.map(residuals, paths).swapaxes(0, 1)
