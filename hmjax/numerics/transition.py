"""Perfect-foresight paths by Newton's method, with derivatives from the equilibrium conditions.

The Jacobian comes from `cohort_jacobian`, and Anderson mixing makes up for what it leaves out.
Neither affects a result: the residuals are exact, and so is the linear system of the derivatives.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from hmjax.errors import InputError
from hmjax.numerics.anderson import History
from hmjax.numerics.cohort_jacobian import Damping, InverseJacobian, Spacing, inverse_jacobian
from hmjax.numerics.cohort_plans import blank_response, respond
from hmjax.numerics.cohorts import Economy, Prices, Unknowns, residuals
from hmjax.numerics.path_slopes import tangent_solve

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
    inverse: InverseJacobian | Damping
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
    spacing: Spacing | None,
    *,
    tolerance: float = TOLERANCE,
    max_evaluations: int = 80,
) -> Transition:
    """Find the prices at which every cohort optimises and every market clears. It never raises.

    Without a `spacing` no Jacobian is built: more evaluations, but less time for a short path.
    """
    if spacing and economy.closing_prices:
        raise InputError("The Jacobian of a path knows no closing prices. Give spacing=None.")
    fixed, guess = lax.stop_gradient((economy, guess))
    found = _search(fixed, guess, spacing, tolerance, max_evaluations)
    unknowns = lax.custom_root(
        lambda point: residuals(economy, point),
        found.best,
        lambda _, root: root,
        partial(tangent_solve, fixed, found.best, found.totals, found.inverse),
    )
    prices = found.best.prices
    steady = found.totals.at[:, :: prices.shape[1] - 1].set(found.steady_totals)
    end_miss = (prices - fixed.implied_prices(steady, prices))[:, :: prices.shape[1] - 1]
    stall = _worst(found.miss, tolerance)
    return Transition(unknowns, found.miss, stall, end_miss, found.evaluations, found.jacobians)


def _search(
    economy: Economy,
    guess: Unknowns,
    spacing: Spacing | None,
    tolerance: float,
    max_evaluations: int,
) -> _Search:
    build = jax.jit(inverse_jacobian if spacing else lambda *_: Damping(), static_argnums=3)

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
        rebuild = first | (bool(spacing) & ((drift > FAR) | (slow & (drift > 0))))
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


def _worst(miss: Prices, tolerance: float) -> Prices:
    size = jnp.nan_to_num(jnp.abs(miss), nan=jnp.finfo(miss.dtype).max)
    peaks = size.max(axis=1)
    in_worst_market = (jnp.arange(len(miss)) == peaks.argmax())[:, None]
    return jnp.where(in_worst_market & (size >= peaks.max() / 2) & (size > tolerance), miss, 0.0)
