"""The linear system of a perfect-foresight equilibrium, solved for its derivatives."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from hmjax.numerics.anderson import solve_linear
from hmjax.numerics.cohort_jacobian import Damping, InverseJacobian
from hmjax.numerics.cohort_plans import linearised_lives
from hmjax.numerics.cohorts import Economy, Prices, Totals, Unknowns, residuals

Linear = Callable[[Any], Any]
MOST_DAMPED_STEPS = 150


def _transposed(function: Linear, like: Any) -> Linear:
    # `jax.linear_transpose` refuses a loop that carries constants beside what is linear.
    return jax.jit(lambda weights: jax.vjp(function, like)[1](weights)[0])


def tangent_solve(
    economy: Economy,
    root: Unknowns,
    totals: Totals,
    inverse: InverseJacobian | Damping,
    apply: Linear,
    right_side: Unknowns,
) -> Unknowns:
    """Solve with the exact Jacobian, `apply`. The search's rough `inverse` only speeds this up."""
    # Worked out again here, so that a search without derivatives need not carry them along.
    *_, slopes = linearised_lives(economy, root)
    on_totals, step = slopes.on_totals(), jax.jit(slopes.step)

    @jax.jit
    def left_in_markets(miss: Unknowns) -> Prices:
        """The miss in prices once cohorts have mended their own."""
        _, implied = jax.jvp(
            lambda totals: economy.implied_prices(totals, root.prices),
            (totals,),
            (on_totals(step(miss.choices)),),
        )
        return miss.prices + implied

    if isinstance(inverse, Damping):
        solves = _in_prices(economy, root, inverse, step, left_in_markets)
        return lax.custom_linear_solve(apply, right_side, *solves)

    @jax.jit
    def precondition(miss: Unknowns) -> Unknowns:
        move = inverse(left_in_markets(miss))
        return Unknowns(move, step(miss.choices) + inverse.replanning(move))

    return lax.custom_linear_solve(
        apply,
        right_side,
        lambda matrix, vector: solve_linear(matrix, precondition, vector),
        lambda matrix, vector: solve_linear(matrix, _transposed(precondition, root), vector),
    )


def _in_prices(
    economy: Economy, root: Unknowns, damping: Damping, step: Linear, left_in_markets: Linear
) -> tuple[Callable[..., Unknowns], Callable[..., Unknowns]]:
    """The solve and its transpose, iterating on prices alone while plans follow exactly."""
    _, direct = jax.linearize(
        jax.jit(lambda prices: residuals(economy, Unknowns(prices, root.choices))), root.prices
    )

    def iterate(matrix: Linear, vector: Prices) -> Prices:
        return solve_linear(matrix, damping.__call__, vector, max_steps=MOST_DAMPED_STEPS)

    def solve(_: Linear, target: Unknowns) -> Unknowns:
        move = iterate(lambda move: left_in_markets(direct(move)), left_in_markets(target))
        return Unknowns(move, step(target.choices - direct(move).choices))

    def solve_transposed(_: Linear, weights: Unknowns) -> Unknowns:
        back, spread = _transposed(direct, root.prices), _transposed(left_in_markets, root)
        own = Unknowns(
            jnp.zeros_like(root.prices), _transposed(step, root.choices)(weights.choices)
        )
        on_markets = iterate(lambda each: back(spread(each)), weights.prices - back(own))
        return jax.tree.map(jnp.add, spread(on_markets), own)

    return solve, solve_transposed
