"""Every cohort's best plan at a given path of prices, by Newton's method."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from hmjax.numerics.cohorts import (
    Choices,
    Contributions,
    Economy,
    PlanSolver,
    Prices,
    RecursiveEconomy,
    Totals,
    Unknowns,
    add_up,
    by_year,
    for_each_cohort,
    lives,
    pool_groups,
)

LONGEST_STEP = 0.7  # in a choice
LAST_STEP = 1e-7  # leaves an error of about its square
MOST_PASSES = 25


class DenseSlopes(NamedTuple):
    """How each cohort's life moves with its own few choices."""

    conditions_inverse: Float[Array, "groups births choices choices"]
    contributions: Sequence[Float[Array, "choices ages groups births"]]

    def step(self, conditions: Choices) -> Choices:
        """Newton's step for these conditions, to be subtracted."""
        return jnp.sum(jnp.moveaxis(self.conditions_inverse, (2, 3), (0, 1)) * conditions, axis=1)

    def effects(self, step: Choices) -> Contributions:
        """What a step in the choices adds to the contributions."""
        rest = range(1, len(step))
        return [
            sum((each[i] * step[i] for i in rest), each[0] * step[0]) for each in self.contributions
        ]

    def on_totals(self) -> Callable[[Choices], Totals]:
        """From a step to what it adds to the totals, for use on many steps."""
        by_age = jnp.stack(self.contributions, axis=2).swapaxes(0, 1)
        effects = by_year(by_age).transpose(4, 2, 0, 1, 3)

        def apply(step: Choices) -> Totals:
            of_the_living = by_year(jnp.broadcast_to(step, (len(by_age), *step.shape)))
            return jnp.einsum("tmacg,acgt->mt", effects, of_the_living)

        return apply


class RecursiveSlopes(NamedTuple):
    """The same for many choices, without a matrix."""

    solvers: PlanSolver  # its leaves end in (groups, births)
    effects: Callable[[Choices], Contributions]

    def step(self, conditions: Choices) -> Choices:
        every_birth = jax.vmap(lambda solve, own: solve(own), in_axes=-1, out_axes=-1)
        return jax.vmap(every_birth, in_axes=-2, out_axes=-2)(self.solvers, conditions)

    def on_totals(self) -> Callable[[Choices], Totals]:
        return lambda step: add_up(self.effects(step))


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
def linearised_lives(
    economy: Economy, unknowns: Unknowns
) -> tuple[Choices, Contributions, DenseSlopes | RecursiveSlopes]:
    """What `lives` gives, and its slopes."""
    prices, choices = unknowns
    if isinstance(economy, RecursiveEconomy):
        contributions, effects, conditions = jax.linearize(
            lambda own: lives(economy, Unknowns(prices, own))[::-1], choices, has_aux=True
        )
        solvers = for_each_cohort(economy.plan_solver, unknowns, economy)
        return conditions, contributions, RecursiveSlopes(solvers, effects)

    def along(direction: Array) -> Any:
        tangent = jnp.broadcast_to(direction[:, None, None], choices.shape)
        return jax.jvp(lambda own: lives(economy, Unknowns(prices, own)), (choices,), (tangent,))

    (conditions, contributions), (jacobian, effects) = jax.vmap(along, out_axes=(None, 0))(
        jnp.eye(len(choices))
    )
    inverse = jnp.linalg.inv(jacobian.transpose(2, 3, 1, 0))
    return conditions, contributions, DenseSlopes(inverse, effects)


@jax.jit
def _newton_pass(economy: Economy, unknowns: Unknowns) -> tuple[Response, Array]:
    prices, choices = unknowns
    conditions, contributions, slopes = linearised_lives(economy, unknowns)
    step = slopes.step(conditions)
    length = jnp.max(jnp.abs(step), axis=0)

    # Correcting the totals for the step saves a pass: their error is of second order too.
    corrected = jax.tree.map(jnp.subtract, list(contributions), list(slopes.effects(step)))
    pooled = pool_groups(corrected)
    totals = by_year(pooled).sum(0)
    response = Response(
        choices=choices - step * (LONGEST_STEP / jnp.maximum(length, LONGEST_STEP)),
        totals=totals,
        miss=prices - economy.implied_prices(totals, prices),
        steady_totals=pooled[..., :: choices.shape[-1] - 1].sum(0),
    )
    # A maximum over an array may drop a NaN on some backends.
    return response, jnp.where(jnp.isfinite(length).all(), length.max(), jnp.nan)
