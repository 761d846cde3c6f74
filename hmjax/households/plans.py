"""Inputs that change, with age or over time: policies solved backward, and people moved forward."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from hmjax.errors import InputError, unknown
from hmjax.households import checks
from hmjax.households.household import (
    CARRIED,
    Arrays,
    Decisions,
    Household,
    Inputs,
    advance,
    after_death,
    as_distribution,
    average,
    decide,
)
from hmjax.households.steady import SteadyState
from hmjax.model import Axis, Check
from hmjax.numerics.interpolation import locate


class Plan(eqx.Module):
    """What households do in each period. Every array in `policies` has the periods first."""

    decisions: Decisions
    grid: Array
    newborn: Array | None
    checks: tuple[Check, ...]
    axis: Axis = eqx.field(static=True)

    @property
    def policies(self) -> Arrays:
        return self.decisions.policies

    def first(self, periods: int) -> "Plan":
        """The plan's beginning, for those who need not be followed to its end."""
        if not 1 <= periods <= len(self.axis):
            raise InputError(f"The plan has {len(self.axis)} periods, so no first {periods}.")
        decisions = jax.tree.map(lambda each: each[:periods], self.decisions)
        axis = Axis(self.axis.name, self.axis.labels[:periods])
        return Plan(decisions, self.grid, self.newborn, self.checks, axis)


class Population(eqx.Module):
    """By period: the `distribution`, its total `alive`, and the `means` of policies among those."""

    distribution: Array
    alive: Array
    means: Arrays
    checks: tuple[Check, ...]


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
    if then is None:
        constant, last = {}, after_death(household, jax.tree.map(lambda path: path[-1], paths))
    else:
        require_inputs(then, list(paths))
        constant = then.inputs
        last = {name: then.policies[name] for name in CARRIED if name in then.policies}

    def step(following: Arrays, current: Arrays) -> tuple[Arrays, Decisions]:
        decisions = decide(household, following, constant | current)
        return decisions.carried, decisions

    _, decisions = lax.scan(step, last, paths, reverse=True)
    newborn = household.newborn
    if newborn is not None:
        newborn = as_distribution("newborn", newborn, last["marginal_value"].shape)
    all_checks = (
        *(then.checks if then else ()),
        *checks.well_posed(household.grid, decisions, axis),
        *checks.proper("newborn", newborn),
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
    start = as_distribution("start", start, plan.policies["savings"].shape[1:])

    def step(mass: Array, decisions: Decisions) -> tuple[Array, tuple]:
        summary = mass.sum(), jnp.abs(mass[..., -1]).sum(), average(mass, decisions)
        return advance(mass, decisions, plan.newborn), (mass, *summary)

    _, (distribution, alive, top, means) = lax.scan(step, start, plan.decisions)
    all_checks = (
        *plan.checks,
        *checks.proper("start", start),
        *checks.room_at_the_top(top / jnp.where(alive > 0, alive, 1), plan.axis),
    )
    return Population(distribution, alive, means, all_checks)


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
