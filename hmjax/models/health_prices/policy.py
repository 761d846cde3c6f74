"""Value and policy functions, at any cash on hand."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hmjax.errors import unknown
from hmjax.model import Axis
from hmjax.models.health_prices import household
from hmjax.models.health_prices.drivers import at_full_cost
from hmjax.models.health_prices.firms import Production
from hmjax.models.health_prices.household import LEAST_SURVIVAL, Outlook, Plan
from hmjax.models.health_prices.parameters import AGE, AGES
from hmjax.models.health_prices.solver import Economy, Point, differentiable, search
from hmjax.models.health_prices.welfare import Lives

MAX_STEPS = 100


class Policy(NamedTuple):
    """A household's choices in goods, and its value. Each has the shape of the cash given."""

    consumption: Array
    health_care: Array  # in units of care
    savings: Array
    survival: Array
    value: Array  # of the plan; for one that optimises, never below death's, which is 0
    last_age: Array  # the last that it plans to reach: under 95 if the rest is not worth its cost


class PartialEquilibrium(Economy):
    """One household at given prices. Its one aggregate is idle."""

    expected: Outlook

    def outlook(self, aggregates: Array) -> Outlook:
        return self.expected

    def excess(self, point: Point) -> Array:
        return point.aggregates


def _candidate(
    o: Outlook, age: Array, cash: Array, last: Array
) -> tuple[PartialEquilibrium, Point]:
    """The problem of a life that ends at `last`, and a start. Other ages are left idle."""
    lived = (age <= AGES) & (last >= AGES)
    income = jnp.where(age == AGES, cash, jnp.where(lived, o.income, 1.0))
    ends = ~lived | (last == AGES)
    even = jnp.sum(income * lived) / jnp.sum(lived)
    log_c = jnp.log(jnp.where(age == AGES, jnp.minimum(even, cash), jnp.where(lived, even, 1.0)))
    plan = Plan(log_c, jnp.where(ends, 0.0, log_c - 2), jnp.zeros_like(log_c))
    return PartialEquilibrium(o._replace(income=income, last=ends)), Point(plan, jnp.zeros(1))


def _plan(o: Outlook, age: Array, cash: Array) -> tuple[household.Life, Array]:
    """A household that optimises may give up at any age: it takes the best as its last.

    A price-blind one compares nothing, and follows its conditions to the oldest age.
    """
    last_ages = jnp.maximum(AGES if o.optimises else AGES[-1:], age)
    problems, starts = jax.vmap(_candidate, (None, None, None, 0))(o, age, cash, last_ages)
    found = jax.vmap(search, (0, 0, None))(problems, starts, MAX_STEPS)
    lives = found.system.life
    possible = jnp.all(problems.expected.last | (lives.survival > LEAST_SURVIVAL), axis=1)
    solved = found.converged & possible
    best = jnp.argmax(jnp.where(solved, lives.value[:, age], -jnp.inf))
    problem, found = jax.tree.map(lambda each: each[best], (problems, found))
    life = household.live(problem.expected, differentiable(problem, found).plan)
    now = jax.tree.map(lambda each: jnp.where(solved[best], each[age], jnp.nan), life)
    return now, last_ages[best]


@jax.jit
def _policy(
    o: Outlook, prices: Production, copay: Array | None, unit: Array, age: Array, cash: Array
) -> Policy:
    wage = jnp.exp(prices.log_wage)
    life, last = jax.vmap(_plan, (None, None, 0))(o, age, cash / wage)
    spending = at_full_cost(life.spending, None if copay is None else copay[age])
    return Policy(
        consumption=wage * life.consumption,
        health_care=spending * jnp.exp(prices.log_wage - prices.log_price),
        savings=wage * life.savings,
        survival=life.survival,
        value=jnp.maximum(unit * life.value, 0.0 if o.optimises else -jnp.inf),
        last_age=jnp.array(AGE.labels)[last],
    )


def _position(axis: Axis, label: int) -> int:
    if label not in axis.labels:
        raise unknown(axis.name, label, axis.labels)
    return axis.labels.index(label)


class Households(eqx.Module):
    """A solution's `details`: what households face in each year."""

    outlooks: Outlook  # by year; with foresight, by year and by the age in that year
    prices: Production
    copay: Array | None
    utility_units: Array
    year: Axis = eqx.field(static=True)
    lives: Lives | None = None  # what each cohort lived through, where welfare is reported

    def policy(self, year: int, age: int, cash: ArrayLike) -> Policy:
        """The choices with `cash` on hand, in goods; NaN where cash is not positive.

        They are solved for, not interpolated, and can be differentiated. They are the best ones
        unless households are price-blind; theirs are also NaN where their conditions have no root.
        """
        t, j = _position(self.year, year), _position(AGE, age)
        paths = (self.outlooks, self.prices, self.copay, self.utility_units)
        outlook, *given = jax.tree.map(lambda path: path[t], paths)
        if outlook.income.ndim > 1:
            outlook = jax.tree.map(lambda each: each[j], outlook)
        cash = jnp.asarray(cash, jnp.float64)
        policy = _policy(outlook, *given, j, cash.ravel())
        return jax.tree.map(lambda each: each.reshape(cash.shape), policy)
