"""The log-linear solution: it tells whether the steady state is stable, and starts the solver."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from hmjax.models.health_rbc import decisions, household
from hmjax.models.health_rbc.decisions import Controls
from hmjax.models.health_rbc.household import State
from hmjax.models.health_rbc.parameters import HealthRBCParameters
from hmjax.models.health_rbc.steady_state import SteadyState
from hmjax.numerics.loops import while_loop

TOLERANCE = 1e-9
MAX_ITERATIONS = 20_000


class Linear(NamedTuple):
    """Rules in 1, log(k / k*), log(H / H*) and log A, one column each. Carries no derivatives."""

    controls: Array  # of today's state
    expected_marginal_value: (
        Array  # of the capital and health that are carried over, and today's productivity
    )
    largest_root: Array  # the modulus; NaN if no rule reproduces itself

    def guess(self, steady: SteadyState, state: State) -> Controls:
        x = (jnp.log(state.k / steady.k), jnp.log(state.H / steady.H), state.log_A)
        work, health = (apply_rule(rule, *x) for rule in self.controls)
        return Controls(work, health)


def apply_rule(rule: Array, *x: Array) -> Array:
    return rule[0] + rule[1] * x[0] + rule[2] * x[1] + rule[3] * x[2]


def linearise(p: HealthRBCParameters, steady: SteadyState) -> Linear:
    """Iterate on the slopes of the marginal values, backwards in time, until they settle."""
    p, steady = lax.stop_gradient((p, steady))

    def period(point: Array) -> Array:
        controls = Controls(*point[:2])
        state = State(steady.k * jnp.exp(point[2]), steady.H * jnp.exp(point[3]), point[4], 0 * p.a)
        now = decisions.allocation(p, state, controls)
        carried = jnp.log(jnp.stack([now.k_next, now.H_next]))
        cost = jnp.stack(household.log_marginal_costs(p, now))
        return jnp.stack([carried, cost, jnp.log(decisions.marginal_values(p, state, controls))])

    h, new_health = steady.n + steady.l + steady.e, household.depreciation(p, steady.H, 0.0)
    point = jnp.array([jnp.log(steady.n / (h - steady.n)), new_health * h / steady.l, 0, 0, 0])
    carried, cost, value = jax.jacfwd(period)(point)
    productivity = jnp.eye(5)[4:]

    def improve(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        expected_marginal_value, _, _, count = carry
        gap = cost - _product(expected_marginal_value, jnp.vstack([carried, productivity]))
        (a, b), (c, d) = gap[:, :2]
        solved = jnp.stack([d * gap[0, 2:] - b * gap[1, 2:], a * gap[1, 2:] - c * gap[0, 2:]])
        rule = jnp.vstack([solved / (b * c - a * d), jnp.eye(3)])
        earlier = _product(value, rule) * jnp.array([1, 1, p.gamma])
        return earlier, rule, jnp.max(jnp.abs(earlier - expected_marginal_value)), count + 1

    start: tuple[Array, ...] = (
        -jnp.eye(2, 3),
        jnp.zeros((5, 3)),
        jnp.full((), jnp.inf, float),
        jnp.int32(0),
    )
    expected_marginal_value, rule, change, _ = while_loop(
        lambda carry: (carry[2] > TOLERANCE) & (carry[3] < MAX_ITERATIONS),
        improve,
        start,
        turns=64,
        first=256,
    )
    largest_root = _spectral_radius((carried @ rule)[:, :2])
    return Linear(
        jnp.column_stack([point[:2], rule[:2]]),
        jnp.column_stack([period(point)[1], expected_marginal_value]),
        jnp.where(change <= TOLERANCE, largest_root, jnp.nan),
    )


def _product(left: Array, right: Array) -> Array:
    """On a GPU, `@` would take a launch of its own, however small the matrices."""
    return jnp.asarray(
        sum(column[:, None] * row for column, row in zip(left.T, right, strict=True))
    )


def _spectral_radius(matrix: Array) -> Array:
    (a, b), (c, d) = matrix
    middle, determinant = (a + d) / 2, a * d - b * c
    spread = middle**2 - determinant
    return jnp.where(spread >= 0, jnp.abs(middle) + jnp.sqrt(spread), jnp.sqrt(determinant))
