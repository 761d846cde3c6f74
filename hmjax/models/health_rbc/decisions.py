"""The two choices that look ahead, given what capital and health will be worth."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from hmjax.models.health_rbc import household
from hmjax.models.health_rbc.household import Allocation, State
from hmjax.models.health_rbc.parameters import HealthRBCParameters
from hmjax.numerics.loops import while_loop

# From next period's capital and health to the logs of their discounted expected marginal values.
Worth = Callable[[Array, Array], tuple[Array, ...]]

MAX_STEPS = 40
SLACK = 2.0  # a step is refused if it multiplies the squared gaps by more
PAST_EDGE = 1e-12


class Controls(NamedTuple):
    """The unknowns of a period. One signed number stands for both sides of the corner."""

    work: Array
    health: Array  # effort if positive; else the log of new health's worth over its cost

    @property
    def effort(self) -> Array:
        return jnp.where(self.health > 0, self.health, 0)

    @property
    def shortfall(self) -> Array:
        return self.effort - self.health


Gaps = Callable[[Controls], Controls]


class _Search(NamedTuple):
    best: Controls
    miss: Array  # the sum of the squared gaps there
    step: Controls  # Newton's step from there
    length: Array  # the part of it to try next
    tries: Array

    @property
    def size(self) -> Array:
        return jnp.maximum(jnp.abs(self.step.work), jnp.abs(self.step.health))

    def trial(self, length: Array | float) -> Controls:
        return jax.tree.map(lambda x, step: x - length * step, self.best, self.step)


@jax.jit
def allocation(p: HealthRBCParameters, state: State, controls: Controls) -> Allocation:
    return household.allocate(p, state, controls.work, controls.effort)


@jax.jit
def marginal_values(p: HealthRBCParameters, state: State, controls: Controls) -> Array:
    """dV/dk and dV/dH, stacked."""
    now = allocation(p, state, controls)
    return jnp.stack(household.marginal_values(p, state, now, controls.shortfall))


def gaps(
    p: HealthRBCParameters, state: State, expected_marginal_value: Worth, controls: Controls
) -> Controls:
    """The log misses of the first-order conditions for capital and for health."""
    now = allocation(p, state, controls)
    capital_cost, health_cost = household.log_marginal_costs(p, now)
    capital_worth, health_worth = expected_marginal_value(now.k_next, now.H_next)
    return Controls(
        capital_cost - capital_worth,
        health_cost - health_worth - controls.shortfall,
    )


def search(
    gaps: Gaps, guess: Controls, last_step: float, usual_steps: int
) -> tuple[Controls, Array]:
    """Newton's method with backtracking at all states at once, and the size of its last step.

    The result is NaN where no maximum is found. It is not differentiable.
    """

    def unfinished(state: _Search) -> Array:
        return (state.tries == 0) | jnp.any(state.size > last_step) & (state.tries < MAX_STEPS)

    def attempt(state: _Search) -> _Search:
        trial = state.trial(state.length)
        gap, jacobian = jax.linearize(gaps, trial)
        step, determinant = _solve_pairs(jacobian, gap)
        # Where the problem is not concave, Newton's step leads to a minimum: turn it around.
        step = jax.tree.map(lambda x: jnp.where(determinant > 0, x, -x), step)
        miss = gap.work**2 + gap.health**2
        better = miss < SLACK * state.miss
        best, miss, step = jax.tree.map(
            partial(jnp.where, better), (trial, miss, step), (state.best, state.miss, state.step)
        )
        length = jnp.where(better, _first_length(best, step), state.length / 2)
        return _Search(best, miss, step, length, state.tries + 1)

    zero = jnp.zeros_like(guess.work)
    start = _Search(guess, zero + jnp.inf, Controls(zero, zero), zero, jnp.int32(0))
    last = while_loop(unfinished, attempt, start, turns=2, first=usual_steps)
    solved = (last.size <= last_step) & (last.miss < jnp.inf)
    return last.trial(jnp.where(solved, 1.0, jnp.nan)), last.size


def _first_length(controls: Controls, step: Controls) -> Array:
    """Stop just past the corner's edge, where the slopes change, and move `work` by 1 at most."""
    towards_edge = jnp.where(controls.health > 0, step.health, -step.health)
    excess = towards_edge / (jnp.abs(controls.health) + PAST_EDGE)
    return 1 / jnp.maximum(jnp.maximum(excess, jnp.abs(step.work)), 1)


def differentiable(gaps: Gaps, found: Controls) -> Controls:
    """Give the result of `search` its derivatives, by the implicit function theorem."""
    return lax.custom_root(
        gaps,
        lax.stop_gradient(found),
        lambda _, root: root,
        lambda jacobian, right_side: _solve_pairs(jacobian, right_side)[0],
    )


def _solve_pairs(jacobian: Gaps, right_side: Controls) -> tuple[Controls, Array]:
    """Solve one 2 by 2 system at each state. Its determinant is positive at a maximum."""
    one, zero = jnp.ones_like(right_side.work), jnp.zeros_like(right_side.work)
    (a, c), (b, d) = jacobian(Controls(one, zero)), jacobian(Controls(zero, one))
    determinant = a * d - b * c
    first, second = right_side
    over = 1 / determinant
    return Controls((d * first - b * second) * over, (a * second - c * first) * over), determinant
