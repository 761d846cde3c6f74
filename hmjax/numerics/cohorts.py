"""Overlapping cohorts with perfect foresight: who lives when, what they choose, and the totals.

A path of `years` involves `births = years + ages - 1` cohorts: the first is at its last age in
the first year, and the last enters in the last year. Outside the path, every price and driver
stays at its value in the nearest year. So the first and the last cohort live in steady states.
"""

import abc
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

Prices = Float[Array, "prices years"]
Choices = Float[Array, "choices groups births"]
Totals = Float[Array, "totals years"]
Contributions = Sequence[Float[Array, "ages groups births"]]  # one for each total
PlanSolver = Callable[[Float[Array, " choices"]], Float[Array, " choices"]]


class Economy(eqx.Module):
    """Extend this with your parameters as fields, and write `life` and `implied_prices`.

    `cohorts` is any pytree of what each cohort takes as given besides prices. Its leaves end in
    the axes (groups, births); `lifetimes` makes such leaves from paths.

    The last `closing_prices` prices are no paths, but profiles by age in the last year, which all
    cohorts see whole. An age's value stands at the year in which those of that age entered.
    A path with any is solved without a `Spacing`.
    """

    cohorts: Any
    closing_prices: ClassVar[int] = 0

    @abc.abstractmethod
    def life(
        self, choices: Float[Array, " choices"], prices: Float[Array, "prices ages"], cohort: Any
    ) -> tuple[Float[Array, " choices"], Sequence[Float[Array, " ages"]]]:
        """One cohort's life, from the few numbers that fix its plan, such as first consumption.

        Return conditions that are zero at the optimum, one for each choice, and what the cohort
        adds at each age to each of the economy's totals. Scale choices like logarithms.
        """

    @abc.abstractmethod
    def implied_prices(self, totals: Totals, prices: Prices) -> Prices:
        """The prices at which markets would take up `totals`. Scale them like logarithms.

        In equilibrium they equal `prices`. The less they depend on that argument, the faster.
        """


class RecursiveEconomy(Economy):
    """For lives with choices at every age, whose linear system is best solved age by age."""

    @abc.abstractmethod
    def plan_solver(
        self, choices: Float[Array, " choices"], prices: Float[Array, "prices ages"], cohort: Any
    ) -> PlanSolver:
        """From a change in the conditions of `life` to the change in choices that brings it.

        Return a pytree, such as a `jax.tree_util.Partial`.
        """


class Unknowns(NamedTuple):
    """A path of prices and every cohort's choices; or the residuals that go with them."""

    prices: Prices
    choices: Choices

    @property
    def ages(self) -> int:
        return self.choices.shape[-1] - self.prices.shape[-1] + 1


def years_lived(years: int, ages: int) -> np.ndarray:
    """For each age and cohort, the position on the path of the year that sets its prices."""
    return np.clip(np.arange(ages)[:, None] + np.arange(1 - ages, years), 0, years - 1)


def lifetimes(path: Float[Array, "... years"], ages: int) -> Float[Array, "ages ... births"]:
    """The part of a path that each cohort lives through."""
    padded = jnp.pad(path, [(0, 0)] * (path.ndim - 1) + [(ages - 1, ages - 1)], mode="edge")
    births = path.shape[-1] + ages - 1
    return jax.vmap(lambda age: lax.dynamic_slice_in_dim(padded, age, births, -1))(np.arange(ages))


def by_year(by_birth: Float[Array, "ages ... births"]) -> Float[Array, "ages ... years"]:
    """The cohorts that are alive in each year of the path."""
    ages, births = by_birth.shape[0], by_birth.shape[-1]
    alive = jax.vmap(lambda row, first: lax.dynamic_slice_in_dim(row, first, births - ages + 1, -1))
    return alive(by_birth, np.arange(ages)[::-1])


def add_up(contributions: Contributions) -> Totals:
    return by_year(pool_groups(contributions)).sum(0)


def pool_groups(contributions: Contributions) -> Float[Array, "ages totals births"]:
    # Adding slices is faster on a CPU than reducing a short axis, and stacking first is slow.
    groups = range(1, contributions[0].shape[1])
    return jnp.stack([sum((each[:, g] for g in groups), each[:, 0]) for each in contributions], 1)


def for_each_cohort(function: Callable[..., Any], unknowns: Unknowns, economy: Economy) -> Any:
    """Map a function with the arguments of `Economy.life`. Results end in (groups, births)."""
    every_birth = jax.vmap(function, in_axes=-1, out_axes=-1)
    every_group = jax.vmap(every_birth, in_axes=(-2, None, -2), out_axes=-2)
    paths, profiles = jnp.split(unknowns.prices, [len(unknowns.prices) - economy.closing_prices])
    seen = lifetimes(paths, unknowns.ages).swapaxes(0, 1)
    if economy.closing_prices:
        by_age = profiles[:, ::-1][:, : unknowns.ages, None]
        seen = jnp.concatenate([seen, jnp.broadcast_to(by_age, (len(profiles), *seen.shape[1:]))])
    return every_group(unknowns.choices, seen, economy.cohorts)


def lives(economy: Economy, unknowns: Unknowns) -> tuple[Choices, Contributions]:
    return for_each_cohort(economy.life, unknowns, economy)


def residuals(economy: Economy, unknowns: Unknowns) -> Unknowns:
    """Every equation of the equilibrium."""
    conditions, contributions = lives(economy, unknowns)
    implied = economy.implied_prices(add_up(contributions), unknowns.prices)
    return Unknowns(unknowns.prices - implied, conditions)
