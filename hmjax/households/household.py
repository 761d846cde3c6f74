"""One period of a household's life: a step back for its policies, and forward for its mass.

Arrays have an axis for each shock, then one for the assets brought into the period.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.errors import InputError
from hmjax.numerics.interpolation import Position, locate

Arrays = dict[str, Array]
Inputs = Mapping[str, Any]

CARRIED = ("marginal_value", "value")  # what a period needs of the next


@dataclass(frozen=True, eq=False)
class Household:
    """A problem of saving in one asset, on an increasing `grid`.

    `period(ahead, inputs)` returns a dict of arrays: `savings`; `marginal_value`, of the assets
    brought in; if wanted, `value` and `survival`; and any others. `ahead` holds next period's
    marginal value and value, expected by a survivor in each state who saves each point of the grid.

    `shocks` has an entry for each axis of states: a transition matrix, or the probabilities of a
    shock that is drawn anew. It may be a function of the inputs of the period that they lead from.
    `newborn` is the distribution of those who replace the dead, if any do.
    """

    period: Callable[[Arrays, Any], Mapping[str, Any]]
    grid: Array
    shocks: Sequence[Any] | Callable[[Any], Sequence[Any]] = ()
    newborn: Array | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "grid", jnp.asarray(self.grid, jnp.float64))
        if self.grid.ndim != 1 or len(self.grid) < 2:
            raise InputError(f"The grid has shape {self.grid.shape}. Give two or more points.")


class Decisions(NamedTuple):
    """A solved period, or several along a first axis: all that moves people to the next."""

    policies: Arrays
    transitions: tuple[Array, ...]  # a shock that is drawn anew has one row
    destination: Position  # of savings on the grid

    @property
    def carried(self) -> Arrays:
        return {name: self.policies[name] for name in CARRIED if name in self.policies}

    @property
    def outcomes(self) -> Arrays:
        """The policies that are worth averaging."""
        return {name: each for name, each in self.policies.items() if name != "marginal_value"}


def decide(household: Household, following: Arrays, inputs: Inputs) -> Decisions:
    """Solve a period, given the next one's marginal value and value in each of its states."""
    transitions, shape = _transitions(household, inputs), state_shape(household, inputs)
    ahead = {name: _along_axes(transitions, each) for name, each in following.items()}
    returned = household.period(ahead, inputs)
    if not isinstance(returned, Mapping) or not {"savings", "marginal_value"} <= returned.keys():
        raise InputError("A period must return a dict with `savings` and `marginal_value`.")
    policies = {name: _filled(name, each, shape) for name, each in returned.items()}
    return Decisions(policies, transitions, locate(policies["savings"], household.grid))


def after_death(household: Household, inputs: Inputs) -> Arrays:
    """Zeros for what this household carries from one period to the one before."""
    zeros = dict.fromkeys(CARRIED, jnp.zeros(state_shape(household, inputs)))
    carried = jax.eval_shape(lambda: decide(household, zeros, inputs).carried)
    return {name: zeros[name] for name in carried}


def advance(distribution: Array, decisions: Decisions, newborn: Array | None) -> Array:
    """Next period's distribution, by Young's (2010) method: people die, save, then draw shocks."""
    survivors = distribution * decisions.policies.get("survival", 1.0)
    saved = decisions.destination.deposit(survivors, distribution.shape[-1])
    drawn_anew = tuple(axis for axis, each in enumerate(decisions.transitions) if len(each) == 1)
    saved = saved.sum(drawn_anew, keepdims=True)
    moved = _along_axes([each.T for each in decisions.transitions], saved)
    return moved if newborn is None else moved + (1 - survivors.sum()) * newborn


def average(distribution: Array, decisions: Decisions) -> Arrays:
    """The mean of each policy among the living."""
    alive = distribution.sum()
    return {name: jnp.vdot(distribution, each) / alive for name, each in decisions.outcomes.items()}


def state_shape(household: Household, inputs: Inputs) -> tuple[int, ...]:
    return (*(each.shape[1] for each in _transitions(household, inputs)), len(household.grid))


def as_distribution(name: str, given: Any, shape: tuple[int, ...]) -> Array:
    if jnp.shape(given) != shape:
        raise InputError(
            f"`{name}` has shape {jnp.shape(given)}, but the states and the grid have {shape}. "
            "Make it with `entrants`, giving the chances of each shock's states."
        )
    return jnp.asarray(given, jnp.float64)


def _transitions(household: Household, inputs: Inputs) -> tuple[Array, ...]:
    shocks = household.shocks(inputs) if callable(household.shocks) else household.shocks
    if type(shocks) not in (list, tuple):
        raise InputError("Give `shocks` as a list of arrays, such as [chain.transition].")
    arrays = [jnp.asarray(each, jnp.float64) for each in shocks]
    for each in arrays:
        if each.ndim not in (1, 2) or each.shape[0] != each.shape[-1]:
            raise InputError(
                f"An entry of `shocks` has shape {each.shape}. Give a square transition matrix, "
                "or a vector of probabilities."
            )
    return tuple(map(jnp.atleast_2d, arrays))


def _along_axes(matrices: Sequence[Array], array: Array) -> Array:
    for axis, matrix in enumerate(matrices):
        array = jnp.moveaxis(jnp.tensordot(matrix, array, (1, axis)), 0, axis)
    return array


def _filled(name: str, policy: Any, shape: tuple[int, ...]) -> Array:
    policy = jnp.asarray(policy, jnp.float64)
    sizes = np.array(policy.shape)
    if policy.ndim > len(shape) or np.any(
        (sizes != 1) & (sizes != shape[len(shape) - len(sizes) :])
    ):
        raise InputError(
            f"The period's {name!r} has shape {policy.shape}, which does not broadcast to {shape}. "
            "Use an axis for each entry of `shocks`, then one for the grid."
        )
    return jnp.broadcast_to(policy, shape)
