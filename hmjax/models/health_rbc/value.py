"""The value function, from the marginal values that the solver has already found.

The continuation value at any capital and health is its level at the steady state plus a line
integral of the marginal values. One Bellman equation for each productivity node gives the levels.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hmjax.models.health_rbc import household
from hmjax.models.health_rbc.household import Allocation, State
from hmjax.models.health_rbc.policy import Policy, as_state
from hmjax.numerics.splines import interpolation_weights

LINE_NODES, LINE_WEIGHTS = np.polynomial.legendre.leggauss(12)


class ValueFunction(eqx.Module):
    """Expected lifetime utility, equation 27: call it at any states, which broadcast together."""

    policy: Policy
    levels: Array  # beta E[V] of carrying over k* and H*, by productivity node

    def __call__(
        self, k: ArrayLike, H: ArrayLike, log_A: ArrayLike = 0.0, epsilon: ArrayLike = 0.0
    ) -> Array:
        state = as_state(k, H, log_A, epsilon)
        return _above_level(self.policy, state, self.policy.at(state)) + self.level(state.log_A)

    def level(self, log_A: Array) -> Array:
        grid = self.policy.grid
        return interpolation_weights(grid.knots[0], log_A / grid.scales[0]) @ self.levels


def evaluate_policy(policy: Policy, states: State) -> tuple[ValueFunction, Array, Allocation]:
    """The value function, with its values and the decisions at a row of `states`.

    They come together so that the household's problem is compiled once for all three.
    """
    grid, beta = policy.grid, policy.parameters.beta
    anchors = as_state(grid.steady.k, grid.steady.H, grid.logs()[0].ravel(), grid.epsilon[:, None])
    both = jax.tree.map(jnp.append, anchors, states)
    now = policy.at(both)
    at_anchors, at_states = jnp.split(_above_level(policy, both, now), [anchors.k.size])

    discounting = beta * grid.transition
    flow = discounting @ (grid.epsilon_weights @ at_anchors.reshape(anchors.k.shape))
    value = ValueFunction(policy, jnp.linalg.solve(jnp.eye(len(flow)) - discounting, flow))
    decided = jax.tree.map(lambda values: values[anchors.k.size :], now)
    return value, at_states + value.level(states.log_A), decided


@jax.jit
def _above_level(policy: Policy, state: State, now: Allocation) -> Array:
    """Today's utility, plus the gain from carrying over k' and H' instead of k* and H*."""
    steady = policy.grid.steady
    log_k, log_H = jnp.log(now.k_next / steady.k), jnp.log(now.H_next / steady.H)
    along = (1 + LINE_NODES) / 2
    k, H = (
        steady.k * jnp.exp(log_k[..., None] * along),
        steady.H * jnp.exp(log_H[..., None] * along),
    )
    capital, health = policy.grid.expected_marginal_value(
        policy.spline(), k, H, state.log_A[..., None]
    )
    slope = jnp.exp(capital) * k * log_k[..., None] + jnp.exp(health) * H * log_H[..., None]
    return household.utility(policy.parameters, now.c, now.l, now.h) + slope @ LINE_WEIGHTS / 2
