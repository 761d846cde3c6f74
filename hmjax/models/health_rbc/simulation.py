"""Paths of the economy under given shocks, and the Euler errors along them."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hmjax.models.health_rbc import decisions, household
from hmjax.models.health_rbc.decisions import Controls, Search
from hmjax.models.health_rbc.household import Allocation, State
from hmjax.models.health_rbc.policy import LAST_STEP, Policy, as_state
from hmjax.numerics.loops import on_gpu, unrolled
from hmjax.numerics.markov import gauss_hermite

# Finer than the solver's own rules and on other nodes, so that their error is measured too.
PRODUCTIVITY_RULE, HEALTH_RULE = gauss_hermite(9), gauss_hermite(4)
STEPS, TURNS = 3, 16  # on a GPU: of the search in each turn, and turns between waits for the host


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
    p, spline = policy.parameters, policy.spline()

    def period(inherited: tuple[Array, ...], given: tuple) -> tuple[tuple[Array, ...], Paths]:
        draw, found = given
        state = _shocked(policy, inherited, draw, confined)
        now = decisions.allocation(p, state, policy.controls(spline, state, found))
        return (now.k_next, now.H_next, state.log_A), Paths(state, now)

    start = tuple(jnp.full(draws.shape[2:], level) for level in policy.grid.steady.state[:3])
    found = _in_one_loop(*lax.stop_gradient((policy, start)), draws, confined) if on_gpu() else None
    return lax.scan(period, start, (draws, found), unroll=unrolled(3))[1]


def _shocked(policy: Policy, inherited: tuple[Array, ...], draw: Array, confined: Any) -> State:
    p, (k, H, log_A) = policy.parameters, inherited
    _, capital_bounds, health_bounds = lax.stop_gradient(policy.grid.bounds())
    k = jnp.where(confined, jnp.clip(k, *capital_bounds), k)
    H = jnp.where(confined, jnp.clip(H, *health_bounds), H)
    return State(k, H, p.gamma * log_A + p.sigma_xi * draw[0], p.sigma_epsilon * draw[1])


def _in_one_loop(policy: Policy, start: tuple[Array, ...], draws: Array, confined: Any) -> Controls:
    """Every period's controls. With a search inside each period, a GPU would wait at every step.

    Here each turn takes a few steps, and the one that ends a search begins the next period's.
    """
    spline, last = policy.spline(), len(draws) - 1

    def beginning(inherited: tuple[Array, ...], period: Array | int) -> tuple[State, Search]:
        state = _shocked(policy, inherited, draws[jnp.minimum(period, last)], confined)
        return state, decisions.begin(policy.linear.guess(policy.grid.steady, state))

    def turn(_: Any, now: tuple) -> tuple:
        period, (state, search), found = now
        gaps = partial(policy.gaps, spline, state)
        search = lax.fori_loop(0, STEPS, lambda _, each: each.attempt(gaps), search)
        controls, ended = search.result(LAST_STEP), ~search.unfinished(LAST_STEP)
        chosen = decisions.allocation(policy.parameters, state, controls)
        following = beginning((chosen.k_next, chosen.H_next, state.log_A), period + 1)
        going_on = jax.tree.map(partial(jnp.where, ended), following, (state, search))
        found = lax.dynamic_update_index_in_dim(found, jnp.stack(controls), period, 0)
        return jnp.minimum(period + ended, last + 1), going_on, found

    # Turns after the last period write to a spare row.
    first = jnp.int32(0), beginning(start, 0), jnp.zeros((last + 2, *draws.shape[1:]))
    found = lax.while_loop(
        lambda now: now[0] <= last, partial(lax.fori_loop, 0, TURNS, turn), first
    )
    return Controls(*found[-1][:-1].swapaxes(0, 1))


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
