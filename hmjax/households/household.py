"""The problem of a household, and the shapes of its arrays.

Arrays have an axis for each shock, then one for the assets brought into the period. Policies have
one for the options before those, if there is a choice, and everything has the ages first, if any.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hmjax.errors import InputError
from hmjax.model import Axis

Arrays = dict[str, Array]
Inputs = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Household:
    """A problem of saving in one asset, on an increasing `grid`.

    `period(ahead, inputs)` returns a dict of arrays: `savings`; the `value` or its `marginal_value`
    in the assets brought in, or both; if wanted, `survival`; and any others. `ahead` holds next
    period's value and marginal value, expected by a survivor in each state who saves each point.

    `shocks` has an entry for each axis of states: a transition matrix, or the probabilities of a
    shock that is drawn anew. It may be a function of the inputs of the period that they lead from.
    `newborn` is the distribution of those who replace the dead, if any do.

    With `options`, their number, `ahead` and the policies have a first axis for them, as may a
    transition matrix. The period returns the `value` of each, and may return a `taste`.

    With `ages`, all ages live side by side. The period is still that of one age, and an input that
    is an array has an entry for each. Then `births` people are born as `newborn` in each period,
    however many die. It may be a function of that period's inputs. Numbers of people are divided by
    a trend in births, which rises at the rate `growth`.
    """

    period: Callable[[Arrays, Any], Mapping[str, Any]]
    grid: Array
    shocks: Sequence[Any] | Callable[[Any], Sequence[Any]] = ()
    newborn: Array | None = None
    _: KW_ONLY
    options: int = 0
    ages: Axis | None = None
    births: Any = None
    growth: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "grid", jnp.asarray(self.grid, jnp.float64))
        if self.grid.ndim != 1 or len(self.grid) < 2:
            raise InputError(f"The grid has shape {self.grid.shape}. Give two or more points.")
        if not isinstance(self.options, int) or self.options < 0:
            raise InputError(f"`options` is {self.options!r}. Give their number, such as 2.")
        if self.ages is None:
            if self.births is not None or self.growth is not None:
                raise InputError("`births` and `growth` need `ages`. Give the Household those too.")
        elif not isinstance(self.ages, Axis) or self.newborn is None:
            raise InputError(
                "Give `ages` as an Axis, such as Axis('age', range(20, 100)), and with it the "
                "distribution of the `newborn`."
            )

    @property
    def axes(self) -> tuple[Axis, ...]:
        """Those that all its arrays begin with."""
        return () if self.ages is None else (self.ages,)

    def of_one_age(self) -> "Household":
        return replace(self, newborn=None, ages=None, births=None, growth=None)

    def born(self, inputs: Inputs) -> Array:
        """The mass of the first age."""
        births = self.births(inputs) if callable(self.births) else self.births
        if jnp.shape(births if births is not None else 1):
            raise InputError("`births` must be one number, or a function of a period's inputs.")
        shape = state_shape(self, inputs)[1:]
        return as_distribution("newborn", self.newborn, shape) * (1 if births is None else births)


def by_age(ages: Axis, inputs: Inputs) -> Any:
    """Every input with an entry for each age."""

    def filled(path: Any, given: Any) -> Array:
        given = jnp.asarray(given)
        if given.ndim and len(given) != len(ages):
            raise InputError(
                f"Input {jax.tree_util.keystr(path)} has shape {given.shape} in one period, but "
                f"there are {len(ages)} ages. Give a number, or an array with the ages first."
            )
        return given if given.ndim else jnp.broadcast_to(given, len(ages))

    return jax.tree.map_with_path(filled, dict(inputs), is_leaf=lambda each: isinstance(each, list))


def state_shape(household: Household, inputs: Inputs) -> tuple[int, ...]:
    if household.ages:
        youngest = jax.tree.map(lambda each: each[0], by_age(household.ages, inputs))
        return (len(household.ages), *state_shape(household.of_one_age(), youngest))
    return (*(each.shape[-1] for each in transitions_of(household, inputs)), len(household.grid))


def as_distribution(name: str, given: Any, shape: tuple[int, ...]) -> Array:
    if jnp.shape(given) != shape:
        raise InputError(
            f"`{name}` has shape {jnp.shape(given)}, but the states and the grid have {shape}. "
            "Make it with `entrants`, giving the chances of each shock's states."
        )
    return jnp.asarray(given, jnp.float64)


def transitions_of(household: Household, inputs: Inputs) -> tuple[Array, ...]:
    """A matrix for each shock, by option if there are any. One that is drawn anew has one row."""
    shocks = household.shocks(inputs) if callable(household.shocks) else household.shocks
    if type(shocks) not in (list, tuple):
        raise InputError("Give `shocks` as a list of arrays, such as [chain.transition].")
    options = (household.options,) if household.options else ()
    found = []
    for each in (jnp.asarray(each, jnp.float64) for each in shocks):
        size = each.shape[-1:]
        if not size or each.shape not in (size, 2 * size, options + 2 * size):
            raise InputError(
                f"An entry of `shocks` has shape {each.shape}. Give a square transition matrix, "
                "a vector of probabilities, or a square matrix for each of the `options`."
            )
        found.append(jnp.broadcast_to(each, options + jnp.atleast_2d(each).shape[-2:]))
    return tuple(found)
