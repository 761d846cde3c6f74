"""Overlapping cohorts with perfect foresight: who lives when, what they choose, and the totals.

A path of `years` involves `births = years + ages - 1` cohorts: the first is at its last age in
the first year, and the last enters in the last year. Outside the path, every price and driver
stays at its value in the nearest year. So the first and the last cohort live in steady states.
"""

import abc
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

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

LONGEST_STEP = 0.7  # in a choice
LAST_STEP = 1e-7  # leaves an error of about its square
MOST_PASSES = 25


class Economy(eqx.Module):
    """Extend this with your parameters as fields, and write `life` and `implied_prices`.

    `cohorts` is any pytree of what each cohort takes as given besides prices. Its leaves end in
    the axes (groups, births); `lifetimes` makes such leaves from paths.
    """

    cohorts: Any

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
    return by_year(_pool_groups(contributions)).sum(0)


def _pool_groups(contributions: Contributions) -> Float[Array, "ages totals births"]:
    # Adding slices is faster on a CPU than reducing a short axis, and stacking first is slow.
    groups = range(1, contributions[0].shape[1])
    return jnp.stack([sum((each[:, g] for g in groups), each[:, 0]) for each in contributions], 1)


def for_each_cohort(function: Callable[..., Any], unknowns: Unknowns, cohorts: Any) -> Any:
    """Map a function with the arguments of `Economy.life`. Results end in (groups, births)."""
    every_birth = jax.vmap(function, in_axes=-1, out_axes=-1)
    every_group = jax.vmap(every_birth, in_axes=(-2, None, -2), out_axes=-2)
    seen = lifetimes(unknowns.prices, unknowns.ages).swapaxes(0, 1)
    return every_group(unknowns.choices, seen, cohorts)


def lives(economy: Economy, unknowns: Unknowns) -> tuple[Choices, Contributions]:
    return for_each_cohort(economy.life, unknowns, economy.cohorts)


def residuals(economy: Economy, unknowns: Unknowns) -> Unknowns:
    """Every equation of the equilibrium."""
    conditions, contributions = lives(economy, unknowns)
    implied = economy.implied_prices(add_up(contributions), unknowns.prices)
    return Unknowns(unknowns.prices - implied, conditions)


class Slopes(NamedTuple):
    """How each cohort's life moves with its own choices."""

    conditions_inverse: Float[Array, "groups births choices choices"]
    contributions: Sequence[Float[Array, "choices ages groups births"]]

    def step(self, conditions: Choices) -> Choices:
        """Newton's step for these conditions, to be subtracted."""
        return jnp.sum(jnp.moveaxis(self.conditions_inverse, (2, 3), (0, 1)) * conditions, axis=1)


class Response(NamedTuple):
    """What the cohorts do at a path of prices."""

    choices: Choices
    totals: Totals
    miss: Prices  # prices less implied prices; NaN if some cohort has no plan
    steady_totals: Float[Array, "totals 2"]  # if all lived like the first, or the last, cohort


def respond(economy: Economy, unknowns: Unknowns, slack: Array | float = 0.0) -> Response:
    """Solve every cohort's problem by Newton's method, from `unknowns.choices`. No derivatives.

    With a `slack`, stop once the cohorts' error is about that fraction of the markets' miss.
    """
    prices = unknowns.prices

    def unsettled(response: Response, longest: Array) -> Array:
        allowed = slack * jnp.nan_to_num(jnp.max(jnp.abs(response.miss)), posinf=0.0)
        return ~(longest**2 <= jnp.clip(allowed, LAST_STEP**2, LONGEST_STEP**2))

    def unfinished(state: tuple[Response, Array, Array]) -> Array:
        response, longest, passes = state
        return unsettled(response, longest) & ~jnp.isnan(longest) & (passes < MOST_PASSES)

    def one_pass(state: tuple[Response, Array, Array]) -> tuple[Response, Array, Array]:
        response, longest = _newton_pass(economy, Unknowns(prices, state[0].choices))
        return response, longest, state[2] + 1

    start = blank_response(economy, unknowns), jnp.full((), jnp.inf), jnp.int32(0)
    response, longest, _ = lax.while_loop(unfinished, one_pass, start)
    return response._replace(miss=jnp.where(unsettled(response, longest), jnp.nan, response.miss))


def blank_response(economy: Economy, unknowns: Unknowns) -> Response:
    """A response of the right shapes, to start a loop whose body is then compiled only once."""
    shapes, _ = jax.eval_shape(_newton_pass, economy, unknowns)
    blank = jax.tree.map(lambda each: jnp.zeros(each.shape, each.dtype), shapes)
    return blank._replace(choices=unknowns.choices)


@jax.jit
def linearised_lives(economy: Economy, unknowns: Unknowns) -> tuple[Choices, Contributions, Slopes]:
    """What `lives` gives, and its slopes."""
    prices, choices = unknowns

    def along(direction: Array) -> Any:
        tangent = jnp.broadcast_to(direction[:, None, None], choices.shape)
        return jax.jvp(lambda own: lives(economy, Unknowns(prices, own)), (choices,), (tangent,))

    (conditions, contributions), (jacobian, effects) = jax.vmap(along, out_axes=(None, 0))(
        jnp.eye(len(choices))
    )
    inverse = jnp.linalg.inv(jacobian.transpose(2, 3, 1, 0))
    return conditions, contributions, Slopes(inverse, effects)


@jax.jit
def _newton_pass(economy: Economy, unknowns: Unknowns) -> tuple[Response, Array]:
    prices, choices = unknowns
    conditions, contributions, slopes = linearised_lives(economy, unknowns)
    step = slopes.step(conditions)
    length = jnp.max(jnp.abs(step), axis=0)

    # Correcting the totals for the step saves a pass: their error is of second order too.
    corrected = [
        total - sum(effects[each] * step[each] for each in range(len(step)))
        for total, effects in zip(contributions, slopes.contributions, strict=True)
    ]
    pooled = _pool_groups(corrected)
    totals = by_year(pooled).sum(0)
    response = Response(
        choices=choices - step * (LONGEST_STEP / jnp.maximum(length, LONGEST_STEP)),
        totals=totals,
        miss=prices - economy.implied_prices(totals, prices),
        steady_totals=pooled[..., :: choices.shape[-1] - 1].sum(0),
    )
    # A maximum over an array may drop a NaN on some backends.
    return response, jnp.where(jnp.isfinite(length).all(), length.max(), jnp.nan)
