"""Constant inputs: infinite lives by the conditions of a steady state, and ages by one cohort."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from hmjax.errors import InputError
from hmjax.households import checks, iteration
from hmjax.households.household import Arrays, Household, Inputs, by_age
from hmjax.households.iteration import Iterate, cold_start, converge, looking_ahead, pack, step_back
from hmjax.households.period import Decisions, advance, summed, with_births
from hmjax.households.plans import follow, solve_backward
from hmjax.households.results import SteadyState
from hmjax.model import Axis, Check
from hmjax.numerics.brackets import first_rise
from hmjax.numerics.fixed_points import implicit_fixed_point, without_derivatives
from hmjax.numerics.roots import implicit

TARGET_TOLERANCE = 1e-11
DERIVATIVE_TOLERANCE = 1e-10
APPROACH = 0.4 ** np.arange(14)  # shares of a bracket that are left, on the way to its upper end
FORCING = 1e-5  # households are solved to this share of the excess, which keeps its sign right


def steady_state(household: Household, inputs: Inputs | None = None) -> SteadyState:
    """The steady state of a household that faces the same `inputs` for ever."""
    given = inputs or {}
    if household.ages:
        return _of_generations(household, household.ages, given)
    found, _ = without_derivatives(lambda: converge(household, given, cold_start(household, given)))
    return _differentiable(household, given, found)


def calibrate(
    household: Household,
    inputs: Callable[[Array], Inputs],
    excess: Callable[[Array, Arrays], Array],
    low: ArrayLike,
    high: ArrayLike,
    *,
    totals: bool = False,
) -> SteadyState:
    """The steady state at `inputs(x)`, for the number x at which `excess(x, means)` is zero.

    The excess must be negative at `low`, rise through zero before `high`, and be relative, as
    supply over demand less 1 is. `high` itself is never tried, so it may be where wealth explodes.
    With `totals`, the excess is given those in place of the means.
    """

    def state(x: Array, found: Iterate | None) -> tuple[SteadyState, Array]:
        given = inputs(x)
        steady = (
            steady_state(household, given)
            if found is None
            else _differentiable(household, given, found)
        )
        return steady, _one_number(excess(x, steady.totals if totals else steady.means))

    def search() -> tuple[Array, Iterate | None, Array]:
        nodes = jnp.subtract(high, jnp.subtract(high, low) * APPROACH)
        if household.ages:  # solved directly, so there is nothing to start from
            root, bracketed = first_rise(
                lambda x, _: (state(x, None)[1], x), nodes, jnp.ones(1), TARGET_TOLERANCE
            )
            return root.point, None, bracketed
        cold, unravel = ravel_pytree(cold_start(household, inputs(nodes[0])))

        def probe(x: Array, guess: Array) -> tuple[Array, Array]:
            found, miss = _excess(household, inputs(x), lambda m: excess(x, m), unravel(guess))
            return miss, ravel_pytree(found)[0]

        root, bracketed = first_rise(probe, nodes, cold, TARGET_TOLERANCE)
        return root.point, unravel(root.extra), bracketed

    root, found, bracketed = without_derivatives(search)
    x = implicit(lambda x: state(x, found)[1], root)
    steady, miss = state(x, found)
    within = Check(
        "The excess does not rise through zero between `low` and `high`",
        jnp.where(bracketed | jnp.isnan(miss), 0, miss),
        tolerance=0,
        remedy="Widen that range, or change the sign of the excess if it falls.",
    )
    met = Check(
        "The steady state misses its target",
        miss,
        tolerance=checks.SLACK * TARGET_TOLERANCE,
        remedy="State the excess in relative terms, and see whether it jumps.",
    )
    return eqx.tree_at(lambda each: each.checks, steady, (within, *steady.checks, met))


def _excess(
    household: Household, inputs: Inputs, excess: Callable[[Arrays], Array], start: Iterate
) -> tuple[Iterate, Array]:
    """Solve more and more exactly, until the error is small beside the excess."""

    def wanted(miss: Array) -> Array:
        return jnp.clip(FORCING * jnp.abs(miss), iteration.TOLERANCE, FORCING)

    def refine(state: tuple[Iterate, Array, Array]) -> tuple[Iterate, Array, Array]:
        found, miss, _ = state
        reached = wanted(miss / 3)
        found, means = converge(household, inputs, found, reached)
        return found, _one_number(excess(means)), reached

    first = start, jnp.ones(()), jnp.ones(())
    return lax.while_loop(lambda state: state[2] > wanted(state[1]), refine, first)[:2]


def _one_number(excess: ArrayLike) -> Array:
    if jnp.ndim(excess):
        raise InputError(
            f"The excess has shape {jnp.shape(excess)}, but `calibrate` meets one condition. "
            "For several, apply `newton` to `steady_state`."
        )
    return jnp.asarray(excess, jnp.float64)


def _differentiable(household: Household, inputs: Inputs, found: Iterate) -> SteadyState:
    """The steady state at what a search found, with derivatives from the two fixed points."""
    values = implicit_fixed_point(
        lambda values: step_back(household, inputs, values),
        found.values,
        sweeps=iteration.LINEAR_SWEEPS,
        tolerance=DERIVATIVE_TOLERANCE,
    )
    decisions = looking_ahead(household, inputs, values)
    newborn = iteration.births(household, decisions)
    distribution = implicit_fixed_point(
        lambda mass: advance(mass, decisions, newborn),
        found.distribution,
        sweeps=iteration.DISTRIBUTION_SWEEPS,
        tolerance=DERIVATIVE_TOLERANCE,
    )
    remedy = "Households may be too patient for a steady state: lower the discount factor."
    all_checks = (
        *checks.well_posed(household, decisions),
        *checks.solved(household, decisions),
        checks.mixing(decisions),
        Check(
            "The household's policy has not converged",
            jnp.abs(pack(decisions.carried) - values).max(),
            tolerance=checks.SLACK * iteration.TOLERANCE,
            remedy=remedy,
        ),
        Check(
            "The distribution of households has not converged",
            jnp.abs(advance(distribution, decisions, newborn) - distribution).max(),
            tolerance=checks.SLACK * iteration.MASS * iteration.TOLERANCE,
            remedy=remedy,
        ),
    )
    return _assembled(household, inputs, decisions, distribution, all_checks)


def _of_generations(household: Household, ages: Axis, inputs: Inputs) -> SteadyState:
    """Every cohort lives the same life, so the ages of one period are those of one cohort."""
    profiles = by_age(ages, inputs) or {"": jnp.zeros(len(ages))}
    life = solve_backward(household.of_one_age(), profiles, axis=ages)
    decisions = with_births(household, inputs, life.decisions)
    assert decisions.generations is not None
    born, growth = decisions.generations
    cohort = follow(life, born).distribution
    distribution = (cohort.T / (1 + growth) ** np.arange(len(ages))).T
    all_checks = (
        *checks.well_posed(household, decisions),
        *checks.solved(household, decisions),
        checks.debts_repaid(decisions.policies["savings"][-1]),
    )
    return _assembled(household, inputs, decisions, distribution, all_checks)


def _assembled(
    household: Household,
    inputs: Inputs,
    decisions: Decisions,
    distribution: Array,
    all_checks: tuple[Check, ...],
) -> SteadyState:
    all_checks += checks.placed(household.grid, distribution, decisions)
    means, totals = (summed(distribution, decisions, totals=each) for each in (False, True))
    return SteadyState(
        dict(inputs), decisions.filled, distribution, means, all_checks, totals, decisions.carried
    )
