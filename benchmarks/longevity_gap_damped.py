"""The baseline for longevity-gap: the damped iteration of the paper's appendix, step 7.

Each round solves every cohort's problem at the current prices, with the cohort solver that
Newton's method uses and starting from the last round's plans. Prices then move part of the way
to those that the plans imply. The whole loop is compiled.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from hmjax.numerics.cohort_plans import respond
from hmjax.numerics.cohorts import Economy, Unknowns

MOST_ROUNDS = 1000


class Iteration(NamedTuple):
    unknowns: Unknowns
    miss: Array  # the largest
    rounds: Array


@jax.jit
def damped_path(economy: Economy, guess: Unknowns, damping: float, tolerance: float) -> Iteration:
    def unfinished(state: Iteration) -> Array:
        return (state.miss > tolerance) & (state.rounds < MOST_ROUNDS)

    def one_round(state: Iteration) -> Iteration:
        response = respond(economy, state.unknowns)
        prices = state.unknowns.prices - damping * response.miss
        miss = jnp.max(jnp.abs(response.miss))
        return Iteration(Unknowns(prices, response.choices), miss, state.rounds + 1)

    return lax.while_loop(unfinished, one_round, Iteration(guess, jnp.ones(()), jnp.int32(0)))
