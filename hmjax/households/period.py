"""One period: a step back for the policies, and a step forward for the people."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hmjax.errors import InputError
from hmjax.households.choices import choose, shares_of_cells
from hmjax.households.household import (
    Arrays,
    Household,
    Inputs,
    by_age,
    state_shape,
    transitions_of,
)
from hmjax.households.utility import INFEASIBLE
from hmjax.numerics.interpolation import Position, locate

CARRIED = ("marginal_value", "value")  # what a period needs of the next


class Generations(NamedTuple):
    born: Array  # the mass of the first age
    growth: Array


class Decisions(NamedTuple):
    """A solved period, or several along a first axis: all that moves people to the next."""

    policies: Arrays  # each of length 1 along the axes that it does not depend on
    carried: Arrays  # the value and the marginal value, before any choice among options
    transitions: tuple[Array, ...]
    destination: Position  # of savings on the grid
    chances: Array | None = None  # of the options
    generations: Generations | None = None

    @property
    def filled(self) -> Arrays:
        shape = self.destination.cell.shape
        found = {name: jnp.broadcast_to(each, shape) for name, each in self.policies.items()}
        return found if self.chances is None else found | {"chance": self.chances}


def decide(household: Household, following: Arrays, inputs: Inputs) -> Decisions:
    """Solve a period, given the next one's marginal value and value in each of its states."""
    if household.ages:
        older = jax.tree.map(lambda each: _shifted(each, jnp.zeros(each.shape[1:]), -1), following)
        each_age = jax.vmap(lambda *given: decide(household.of_one_age(), *given))
        return with_births(household, inputs, each_age(older, by_age(household.ages, inputs)))

    transitions, shape = transitions_of(household, inputs), state_shape(household, inputs)

    def expected(matrices: Sequence[Array]) -> Arrays:
        return {name: _along_axes(matrices, each) for name, each in following.items()}

    if household.options:
        shape = (household.options, *shape)
        expected = jax.vmap(expected, axis_size=household.options)
    policies = _policies(household.period(expected(transitions), inputs), shape, household.options)
    carried = {n: jnp.broadcast_to(policies[n], shape) for n in CARRIED if n in policies}
    destination = locate(jnp.broadcast_to(policies["savings"], shape), household.grid)
    if not household.options:
        return Decisions(policies, carried, transitions, destination)

    values, taste = carried["value"], policies.get("taste", jnp.zeros(1))[0]
    chances, value = choose(values, taste)
    carried = {name: (chances * each).sum(0) for name, each in carried.items()} | {"value": value}
    chances = jnp.where(taste == 0, shares_of_cells(values), chances)
    return Decisions(policies, carried, transitions, destination, chances)


def with_births(household: Household, inputs: Inputs, decisions: Decisions) -> Decisions:
    """The decisions of each age, as those of one period in which all ages live."""
    growth = jnp.asarray(0 if household.growth is None else household.growth, jnp.float64)
    return decisions._replace(generations=Generations(household.born(inputs), growth))


def after_death(household: Household, inputs: Inputs) -> Arrays:
    """Zeros for what this household carries from one period to the one before."""
    zeros = dict.fromkeys(CARRIED, jnp.zeros(state_shape(household, inputs)))
    carried = jax.eval_shape(lambda: decide(household, zeros, inputs).carried)
    return {name: zeros[name] for name in carried}


def present(distribution: Array, decisions: Decisions) -> Array:
    """The people of a period: where births are given, the first age is this period's."""
    generations = decisions.generations
    return distribution if generations is None else distribution.at[0].set(generations.born)


def advance(distribution: Array, decisions: Decisions, newborn: Array | None) -> Array:
    """Next period's distribution, by Young's (2010) method: people choose, die, save, then draw."""
    survivors = _choosers(distribution, decisions) * decisions.policies.get("survival", 1.0)
    saved = decisions.destination.deposit(survivors, distribution.shape[-1])

    def draw(saved: Array, transitions: Sequence[Array]) -> Array:
        if decisions.chances is None:
            return _draw_shocks(saved, transitions)
        return jax.vmap(_draw_shocks)(saved, transitions).sum(0)

    if decisions.generations is not None:
        born, growth = decisions.generations
        return _shifted(jax.vmap(draw)(saved, decisions.transitions) / (1 + growth), born, 1)
    moved = draw(saved, decisions.transitions)
    return moved if newborn is None else moved + (1 - survivors.sum()) * newborn


def total(distribution: Array, decisions: Decisions, policy: Array) -> Array:
    return jnp.sum(_choosers(distribution, decisions) * policy)


def summed(distribution: Array, decisions: Decisions, *, totals: bool) -> Arrays:
    """The total of each policy over the living, or its mean."""
    alive = 1 if totals else distribution.sum()
    return {
        name: total(distribution, decisions, each) / alive
        for name, each in decisions.policies.items()
        if name != "marginal_value"
    }


def _choosers(distribution: Array, decisions: Decisions) -> Array:
    if decisions.chances is None:
        return distribution
    return jnp.expand_dims(distribution, int(decisions.generations is not None)) * decisions.chances


def _draw_shocks(saved: Array, transitions: Sequence[Array]) -> Array:
    drawn_anew = tuple(axis for axis, each in enumerate(transitions) if len(each) == 1)
    return _along_axes([each.T for each in transitions], saved.sum(drawn_anew, keepdims=True))


def _shifted(by_age: Array, entering: Array, by: int) -> Array:
    parts = [entering[None], by_age[:-1]] if by > 0 else [by_age[1:], entering[None]]
    return jnp.concatenate(parts)


def _along_axes(matrices: Sequence[Array], array: Array) -> Array:
    for axis, matrix in enumerate(matrices):
        array = jnp.moveaxis(jnp.tensordot(matrix, array, (1, axis)), 0, axis)
    return array


def _policies(returned: Any, shape: tuple[int, ...], options: int) -> Arrays:
    """What a period returned, each with as many axes as `shape`."""
    names = set(returned) if isinstance(returned, Mapping) else set()
    if "savings" not in names or not names & ({"value"} if options else set(CARRIED)):
        raise InputError(
            "A period must return a dict with `savings`, and `marginal_value` or `value`. "
            "With `options` it must be `value`."
        )
    policies = {}
    for name, each in returned.items():
        each = jnp.asarray(each, jnp.float64)
        sizes = (1,) * (len(shape) - each.ndim) + each.shape
        if len(sizes) > len(shape) or any(
            n not in (1, m) for n, m in zip(sizes, shape, strict=True)
        ):
            raise InputError(
                f"The period's {name!r} has shape {each.shape}, which does not broadcast to "
                f"{shape}. Use an axis for any options, one for each entry of `shocks`, then one "
                "for the grid."
            )
        policies[name] = each.reshape(sizes)
    if options:
        if len(policies.get("taste", [0])) != 1 or "chance" in names:
            raise InputError("Return one `taste` for all options, and no `chance`: it is a result.")
        policies["value"] = jnp.maximum(policies["value"], INFEASIBLE)
    return policies
