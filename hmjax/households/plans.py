"""Inputs that change, with age or over time: policies solved backward, and people moved forward."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from hmjax.errors import InputError, unknown
from hmjax.households import checks
from hmjax.households.household import Arrays, Household, Inputs, as_distribution
from hmjax.households.period import Decisions, advance, after_death, decide, present, summed
from hmjax.households.results import Plan, Population, SteadyState
from hmjax.model import Axis
from hmjax.numerics.interpolation import locate


def solve_backward(
    household: Household,
    inputs: Inputs,
    *,
    then: SteadyState | None = None,
    axis: Axis | None = None,
) -> Plan:
    """Policies under `inputs` that have an entry for each period, which `axis` may label.

    After the last period life ends, and all that lies ahead is 0. Or else the steady state `then`
    follows, and supplies the inputs that are left out.
    """
    paths = jax.tree.map(jnp.asarray, dict(inputs), is_leaf=lambda each: isinstance(each, list))
    periods = count_periods(paths, axis)
    axis = axis or Axis("period", range(periods))
    if then is not None:
        require_inputs(then, list(paths))
        constant, last = then.inputs, then.carried
    elif household.ages:
        raise InputError(
            "With `ages`, periods are years, and the young outlive the last. Give the steady state "
            "that follows as `then`. For one cohort's life, leave `ages` out of the Household."
        )
    else:
        constant, last = {}, after_death(household, jax.tree.map(lambda path: path[-1], paths))

    def step(following: Arrays, current: Arrays) -> tuple[Arrays, tuple]:
        decisions = decide(household, following, constant | current)
        return decisions.carried, (decisions, checks.solved(household, decisions))

    _, (decisions, solved) = lax.scan(step, last, paths, reverse=True)
    newborn = household.newborn
    if newborn is not None and not household.ages:
        newborn = as_distribution("newborn", newborn, next(iter(last.values())).shape)
    all_checks = (
        *(then.checks if then else ()),
        *checks.well_posed(household, decisions, axis),
        *checks.along(axis, solved),
        *(() if then else [checks.debts_repaid(decisions.policies["savings"][-1])]),
    )
    return Plan(decisions, household.grid, newborn, all_checks, axis)


def entrants(grid: ArrayLike, assets: ArrayLike, *chances: ArrayLike) -> Array:
    """A distribution: equal odds of each of `assets`, and independent `chances` for each shock."""
    grid, assets = jnp.asarray(grid), jnp.ravel(jnp.asarray(assets, jnp.float64))
    mass = locate(assets, grid).deposit(jnp.full(len(assets), 1 / len(assets)), len(grid))
    for each in reversed(chances):
        mass = jnp.tensordot(jnp.asarray(each), mass, 0)
    return mass


def follow(plan: Plan, start: ArrayLike) -> Population:
    """Move the distribution `start` through a plan, by Young's method. Nothing is drawn."""
    start = as_distribution("start", start, plan.shape)

    def step(mass: Array, decisions: Decisions) -> tuple[Array, tuple]:
        mass = present(mass, decisions)
        sums = mass.sum(), summed(mass, decisions, totals=True)
        placed = checks.placed(plan.grid, mass, decisions)
        return advance(mass, decisions, plan.newborn), (mass, *sums, placed)

    _, (distribution, alive, totals, placed) = lax.scan(step, start, plan.decisions)
    all_checks = (
        *plan.checks,
        *checks.proper("start", start, counts=plan.decisions.generations is not None),
        *checks.along(plan.axis, placed),
    )
    means = {name: each / alive for name, each in totals.items()}
    return Population(distribution, alive, means, all_checks, totals)


def count_periods(paths: Inputs, axis: Axis | None = None) -> int:
    lengths = {jnp.shape(path)[:1] for path in jax.tree.leaves(paths)}
    lengths |= {(len(axis),)} if axis else set()
    if not paths or len(lengths) != 1 or () in lengths:
        raise InputError(
            f"The inputs have shapes {jax.tree.map(jnp.shape, paths)}. Give at least one, and "
            f"each with an entry for every {f'one of {len(axis)} periods' if axis else 'period'}."
        )
    return lengths.pop()[0]


def require_inputs(steady: SteadyState, names: Sequence[str]) -> None:
    """A misspelt input would move nothing, silently."""
    for name in names:
        if name not in steady.inputs:
            raise unknown("input", name, steady.inputs, "the steady state")
