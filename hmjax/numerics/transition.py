"""Perfect-foresight paths by Newton's method, with derivatives from the equilibrium conditions.

The Jacobian comes from `cohort_jacobian`, and Anderson mixing makes up for what it leaves out.
Neither affects a result: the residuals are exact, and so is the linear system of the derivatives.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from hmjax.numerics.anderson import History, solve_linear
from hmjax.numerics.cohort_jacobian import InverseJacobian, Spacing, inverse_jacobian
from hmjax.numerics.cohorts import (
    Economy,
    Prices,
    Unknowns,
    blank_response,
    by_year,
    linearised_lives,
    residuals,
    respond,
)

TOLERANCE = 1e-11  # on prices less implied prices
SLACK = 1.0  # cohorts need be no more exact than markets are
LONGEST_STEP = 0.5  # in a price
SLOW = 0.5  # a step that leaves more than this share of the miss calls for a new Jacobian
FAR = 0.05  # so do prices that have moved this far since the last
PATIENCE = 8  # evaluations without halving the miss that make a stall


class Transition(NamedTuple):
    """A candidate path. Make a `Check` of `stall`, and one of `end_miss`."""

    unknowns: Unknowns  # differentiable, in any mode and to any order
    miss: Prices  # prices less implied prices
    stall: Prices  # zero if solved; else the miss, in the market and years where it is largest
    end_miss: Float[Array, "prices 2"]  # as `miss`, had the first or last year's prices always held
    evaluations: Array
    jacobians: Array


class _Search(NamedTuple):
    best: Unknowns
    miss: Prices  # at `best`
    totals: Array  # at `best`
    steady_totals: Array  # at `best`
    inverse: InverseJacobian
    drift: Array  # how far prices have moved since `inverse` was built
    history: History
    move: Prices
    record: Array  # the size of the miss when it last halved
    idle: Array  # evaluations since then
    evaluations: Array
    jacobians: Array


def solve_path(
    economy: Economy,
    guess: Unknowns,
    spacing: Spacing,
    *,
    tolerance: float = TOLERANCE,
    max_evaluations: int = 80,
) -> Transition:
    """Find the prices at which every cohort optimises and every market clears. It never raises."""
    fixed, guess = lax.stop_gradient((economy, guess))
    found = _search(fixed, guess, spacing, tolerance, max_evaluations)
    unknowns = lax.custom_root(
        lambda point: residuals(economy, point),
        found.best,
        lambda _, root: root,
        lambda apply, right_side: _tangent_solve(fixed, found, apply, right_side),
    )
    prices = found.best.prices
    steady = found.totals.at[:, :: prices.shape[1] - 1].set(found.steady_totals)
    end_miss = (prices - fixed.implied_prices(steady, prices))[:, :: prices.shape[1] - 1]
    stall = _worst(found.miss, tolerance)
    return Transition(unknowns, found.miss, stall, end_miss, found.evaluations, found.jacobians)


def _search(
    economy: Economy, guess: Unknowns, spacing: Spacing, tolerance: float, max_evaluations: int
) -> _Search:
    build = jax.jit(inverse_jacobian, static_argnums=3)

    def unsolved(miss: Prices) -> Array:
        return jnp.isfinite(miss).all() & (jnp.max(jnp.abs(miss)) > tolerance)

    def unfinished(state: _Search) -> Array:
        hopeful = (state.idle < PATIENCE) & (state.evaluations < max_evaluations)
        return (state.evaluations == 0) | (unsolved(state.miss) & hopeful)

    def advance(state: _Search) -> _Search:
        first = state.evaluations == 0
        prices = state.best.prices + state.move
        choices = state.best.choices + state.inverse.replanning(state.move)
        latest = respond(economy, Unknowns(prices, choices), SLACK)
        size, last_size = jnp.linalg.norm(latest.miss), jnp.linalg.norm(state.miss)
        accepted = first | (size < last_size)
        best, miss, totals, steady_totals = jax.tree.map(
            lambda new, old: jnp.where(accepted, new, old),
            (Unknowns(prices, latest.choices), latest.miss, latest.totals, latest.steady_totals),
            (state.best, state.miss, state.totals, state.steady_totals),
        )

        drift = state.drift + jnp.where(accepted, jnp.max(jnp.abs(state.move)), 0.0)
        slow = ~(size < SLOW * last_size) & unsolved(miss)
        rebuild = first | (drift > FAR) | (slow & (drift > 0))
        # Under vmap a `cond` would always build; this loop does so only if some member must.
        inverse, _ = lax.while_loop(
            lambda pending: pending[1],
            lambda pending: (build(economy, best, totals, spacing), jnp.bool_(False)),
            (state.inverse, rebuild),
        )
        history = state.history.add(state.move.ravel(), inverse(miss - state.miss).ravel())
        history = jax.tree.map(lambda past: jnp.where(accepted & ~rebuild, past, 0.0), history)
        move = history.step(inverse(miss).ravel()).reshape(miss.shape)
        move *= LONGEST_STEP / jnp.maximum(jnp.max(jnp.abs(move)), LONGEST_STEP)

        halved = first | (size < state.record / 2)
        return _Search(
            best=best,
            miss=miss,
            totals=totals,
            steady_totals=steady_totals,
            inverse=inverse,
            drift=jnp.where(rebuild, 0.0, drift),
            history=history,
            move=jnp.where(accepted | rebuild, move, state.move / 3),
            record=jnp.where(halved, size, state.record),
            idle=jnp.where(halved, 0, state.idle + 1),
            evaluations=state.evaluations + 1,
            jacobians=state.jacobians + rebuild,
        )

    blank = blank_response(economy, guess)
    shapes = build.eval_shape(economy, guess, blank.totals, spacing)
    start = _Search(
        best=guess,
        miss=blank.miss,
        totals=blank.totals,
        steady_totals=blank.steady_totals,
        inverse=jax.tree.map(lambda each: jnp.zeros(each.shape), shapes),
        drift=jnp.zeros(()),
        history=History.empty(guess.prices.size),
        move=jnp.zeros_like(guess.prices),
        record=jnp.zeros(()),
        idle=jnp.int32(0),
        evaluations=jnp.int32(0),
        jacobians=jnp.int32(0),
    )
    return lax.while_loop(unfinished, advance, start)


def _tangent_solve(
    economy: Economy, found: _Search, apply: Callable[[Unknowns], Unknowns], right_side: Unknowns
) -> Unknowns:
    """Solve with the exact Jacobian, `apply`. The search's approximate one only speeds this up."""
    # Worked out again here, so that a search without derivatives need not carry them along.
    *_, slopes = linearised_lives(economy, found.best)
    by_age = jnp.stack(slopes.contributions, axis=2).swapaxes(0, 1)
    effects = by_year(by_age).transpose(4, 2, 0, 1, 3)

    @jax.jit
    def precondition(miss: Unknowns) -> Unknowns:
        step = slopes.step(miss.choices)
        of_the_living = by_year(jnp.broadcast_to(step, (miss.ages, *step.shape)))
        _, implied = jax.jvp(
            lambda totals: economy.implied_prices(totals, found.best.prices),
            (found.totals,),
            (jnp.einsum("tmacg,acgt->mt", effects, of_the_living),),
        )
        move = found.inverse(miss.prices + implied)
        return Unknowns(move, step + found.inverse.replanning(move))

    @jax.jit
    def precondition_transposed(miss: Unknowns) -> Unknowns:
        return jax.linear_transpose(precondition, miss)(miss)[0]

    return lax.custom_linear_solve(
        apply,
        right_side,
        lambda matrix, vector: solve_linear(matrix, precondition, vector),
        lambda matrix, vector: solve_linear(matrix, precondition_transposed, vector),
    )


def _worst(miss: Prices, tolerance: float) -> Prices:
    size = jnp.nan_to_num(jnp.abs(miss), nan=jnp.finfo(miss.dtype).max)
    peaks = size.max(axis=1)
    in_worst_market = (jnp.arange(len(miss)) == peaks.argmax())[:, None]
    return jnp.where(in_worst_market & (size >= peaks.max() / 2) & (size > tolerance), miss, 0.0)
