"""The method of Ekberg and Grehn (2022): value iteration by search over 15 points a dimension.

It is made as fast and as accurate as that method allows. It is compiled; work and exercise are
searched once, not in every iteration; Howard's policy steps replace most iterations; and the grids
cover only the states that the economy visits.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hmjax.models.health_rbc import HealthRBCParameters, household
from hmjax.numerics.markov import tauchen

POINTS = 15
SHOCK_STATES = 3
SHOCK_WIDTH = 1.5  # long-run standard deviations: three states then have nearly the true variance
CAPITAL = np.geomspace(10, 34, POINTS)
HEALTH = np.geomspace(12, 20, POINTS)
WORK = np.linspace(0.85, 1.4, POINTS)
EXERCISE = np.linspace(0, 0.7, POINTS)

TOLERANCE = 1e-6
POLICY_STEPS = 50
MAX_ITERATIONS = 200


class GridSolution(NamedTuple):
    """By shock, capital and health; `choice` is the flat position of (k', H')."""

    value: Array
    choice: Array
    change: Array


def _shocks(p: HealthRBCParameters) -> tuple[Array, Array, Array]:
    """log A and epsilon in each joint state, and the transition between those states."""
    log_A = tauchen(SHOCK_STATES, p.gamma, p.sigma_xi, SHOCK_WIDTH)
    epsilon = tauchen(SHOCK_STATES, 0.0, p.sigma_epsilon, SHOCK_WIDTH)
    return (
        jnp.repeat(log_A.states, SHOCK_STATES),
        jnp.tile(epsilon.states, SHOCK_STATES),
        jnp.kron(log_A.transition, epsilon.transition),
    )


def _care(p: HealthRBCParameters, H: Array, epsilon: Array, H_next: Array, e: Array) -> Array:
    """Equation 25; infinite where no medical care leads to H_next."""
    new_health = H_next - (1 - household.depreciation(p, H, epsilon)) * H
    needed = (new_health / p.B) ** p.theta - (1 - p.a) * e**p.theta
    return jnp.where((new_health >= 0) & (needed >= 0), (needed / p.a) ** (1 / p.theta), jnp.inf)


def _utility(
    p: HealthRBCParameters, state: tuple[Array, ...], k_next: Array, H_next: Array
) -> Array:
    """Of each pair of work and exercise, along the last axis."""
    k, H, log_A, epsilon = (x[..., None] for x in state)
    n, e = np.repeat(WORK, POINTS), np.tile(EXERCISE, POINTS)
    goods = jnp.exp(log_A) * k**p.eta * n ** (1 - p.eta) + (1 - p.delta) * k
    c = goods - k_next[..., None] - _care(p, H, epsilon, H_next[..., None], jnp.asarray(e))
    h = household.healthy_time(p, H)
    of_time = jnp.where(h > n + e, jnp.log((h - n - e) * h), -jnp.inf)
    of_goods = (jnp.exp((1 - p.alpha) * jnp.log(c)) - 1) * (1 / (1 - p.alpha))
    return jnp.where(c > 0, of_goods + of_time, -jnp.inf)


def _states(p: HealthRBCParameters) -> tuple[Array, ...]:
    log_A, epsilon, _ = _shocks(p)
    shock, k, H = np.indices((SHOCK_STATES**2, POINTS, POINTS)).reshape(3, -1)
    return jnp.asarray(CAPITAL[k]), jnp.asarray(HEALTH[H]), log_A[shock], epsilon[shock]


@jax.jit
def solve(p: HealthRBCParameters) -> GridSolution:
    transition = _shocks(p)[2]
    k_next, H_next = jnp.asarray(CAPITAL)[:, None], jnp.asarray(HEALTH)
    best = lax.map(lambda state: _utility(p, state, k_next, H_next).max(axis=-1), _states(p))
    best = best.reshape(len(transition), POINTS**2, POINTS**2)

    def improve(carry: tuple[GridSolution, Array]) -> tuple[GridSolution, Array]:
        last, count = carry
        choice = jnp.argmax(best + p.beta * (transition @ last.value)[:, None], axis=-1)
        flow = jnp.take_along_axis(best, choice[..., None], axis=-1)[..., 0]

        def follow(_: Array, value: Array) -> Array:
            return flow + p.beta * jnp.take_along_axis(transition @ value, choice, axis=1)

        value = lax.fori_loop(0, POLICY_STEPS, follow, last.value)
        return GridSolution(value, choice, jnp.abs(value - last.value).max()), count + 1

    zero = jnp.zeros(best.shape[:2])
    start = GridSolution(zero, zero.astype(int), jnp.full((), jnp.inf, float)), jnp.int32(0)
    return lax.while_loop(
        lambda carry: (carry[0].change > TOLERANCE) & (carry[1] < MAX_ITERATIONS), improve, start
    )[0]


@jax.jit
def _errors_on_grid(p: HealthRBCParameters, choice: Array) -> Array:
    state = k, H, log_A, epsilon = _states(p)
    next_k, next_H = jnp.divmod(choice.ravel(), POINTS)
    k_next, H_next = jnp.asarray(CAPITAL)[next_k], jnp.asarray(HEALTH)[next_H]
    work, exercise = jnp.divmod(_utility(p, state, k_next, H_next).argmax(axis=-1), POINTS)
    n, e = jnp.asarray(WORK)[work], jnp.asarray(EXERCISE)[exercise]

    y, h = jnp.exp(log_A) * k**p.eta * n ** (1 - p.eta), household.healthy_time(p, H)
    u_c = (y + (1 - p.delta) * k - k_next - _care(p, H, epsilon, H_next, e)) ** -p.alpha
    P = household.health_cost(p, jnp.log((1 - p.eta) * y / n))
    V_k = u_c * (p.eta * y / k + 1 - p.delta)
    V_H = household.marginal_healthy_time(p, H) * (1 / (h - n - e) + 1 / h)
    V_H += u_c * P * (1 - household.marginal_depreciation(p, H, epsilon))

    expected = _shocks(p)[2] @ jnp.stack([V_k, V_H]).reshape(2, *choice.shape)
    worth = p.beta * jnp.take_along_axis(expected, choice[None], axis=2)
    return jnp.abs(worth / jnp.stack([u_c, u_c * P]).reshape(worth.shape) - 1)


def euler_errors(p: HealthRBCParameters, solution: GridSolution, periods: int) -> np.ndarray:
    """Along a simulation of its own chain, which spares it all errors of interpolation."""
    errors, choice = np.asarray(_errors_on_grid(p, solution.choice)), np.asarray(solution.choice)
    cumulative = np.cumsum(_shocks(p)[2], axis=1)[:, :-1]
    shock, stocks, visited = len(choice) // 2, POINTS**2 // 2, []
    for draw in np.random.default_rng(0).random(periods):
        visited.append(errors[:, shock, stocks])
        shock, stocks = int(np.searchsorted(cumulative[shock], draw)), choice[shock, stocks]
    return np.array(visited)
