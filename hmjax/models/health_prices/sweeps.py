"""The linear system of `household.conditions`, solved exactly in one sweep each way over ages.

Going backward, the changes in an age's consumption and value are affine in the change in the
savings that it starts with, as in a Riccati recursion. Going forward, those savings are known.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from hmjax.models.health_prices import household
from hmjax.models.health_prices.household import Outlook, Plan, following
from hmjax.numerics.loops import unrolled


class Slopes(NamedTuple):
    """Derivatives at each age. With x = log consumption, y = log spending and ' the next age:

    budget   consumption dx + spending dy + da' - payoff da
    health   (dy - income_effect dx - value_effect dV') / elasticity
    Euler    dx' - dx - survival_effect dy, or da' at the borrowing limit
    dV   =   value_by_x dx + value_by_y dy
    """

    consumption: Array
    spending: Array
    payoff: Array
    elasticity: Array
    income_effect: Array
    value_effect: Array
    survival_effect: Array
    at_limit: Array
    value_by_x: Array
    value_by_y: Array


class Affine(NamedTuple):
    """A change, as a function of the change in the savings that an age starts with."""

    slope: Array
    level: Array


@jax.jit
def slopes(o: Outlook, plan: Plan) -> Slopes:
    life = household.live(o, plan)
    survives = life.survival > household.LEAST_SURVIVAL
    lives_saved = jnp.where(survives, o.theta * life.mortality, 0.0)
    elasticity = jnp.where(o.last, 1.0, 1 / (1 + o.theta))
    continuation = o.beta * life.survival * life.implied_next_value
    next_value = jnp.where(
        household.is_comparable(life), following(life.value), life.implied_next_value
    )
    return Slopes(
        consumption=life.consumption,
        spending=life.spending,
        payoff=jnp.broadcast_to(o.payoff, plan.savings.shape),
        elasticity=elasticity,
        income_effect=jnp.where(o.last, 0.0, o.gamma * elasticity),
        value_effect=jnp.where(o.last, 0.0, elasticity / next_value),
        survival_effect=jnp.where(survives, lives_saved / (o.gamma * life.survival), 0.0),
        at_limit=household.at_limit(o, plan, life),
        value_by_x=life.consumption * life.marginal_utility - o.gamma * continuation,
        value_by_y=o.beta * lives_saved * life.implied_next_value + (1 + o.theta) * continuation,
    )


@jax.jit
def _eliminate(
    s: Slopes, target: Plan, next_x: Affine, next_value: Affine
) -> tuple[Affine, Affine, Affine, Array]:
    """An age's dx, dy and da', given the next age's response; and the pivot."""
    budget, health, euler = target
    y_by_saving = s.value_effect * next_value.slope
    y_level = s.value_effect * next_value.level + s.elasticity * health

    # Without dy:  budget_x dx + budget_a da' = payoff da + budget
    #              euler_a da' - euler_x dx = euler
    budget_x = s.consumption + s.spending * s.income_effect
    budget_a = 1 + s.spending * y_by_saving
    budget = budget - s.spending * y_level
    euler_x = jnp.where(s.at_limit, 0.0, 1 + s.survival_effect * s.income_effect)
    euler_a = jnp.where(s.at_limit, 1.0, next_x.slope - s.survival_effect * y_by_saving)
    euler = euler + jnp.where(s.at_limit, 0.0, s.survival_effect * y_level - next_x.level)

    pivot = euler_a * budget_x + euler_x * budget_a
    x = Affine(euler_a * s.payoff / pivot, (euler_a * budget - budget_a * euler) / pivot)
    a = Affine(euler_x * s.payoff / pivot, (euler_x * budget + budget_x * euler) / pivot)
    y = Affine(
        s.income_effect * x.slope + y_by_saving * a.slope,
        s.income_effect * x.level + y_by_saving * a.level + y_level,
    )
    return x, y, a, pivot


@jax.jit
def sweep(s: Slopes, target: Plan) -> tuple[Plan, Array]:
    """The change of plan that moves the conditions by `target`, and the pivots.

    If households optimise, a plan that meets the conditions is a local maximum where all its
    pivots are positive.
    """

    def backward(later: tuple[Affine, Affine], age: tuple[Slopes, Plan]) -> tuple[tuple, tuple]:
        x, y, a, pivot = _eliminate(*age, *later)
        by_x, by_y = age[0].value_by_x, age[0].value_by_y
        value = Affine(by_x * x.slope + by_y * y.slope, by_x * x.level + by_y * y.level)
        return (x, value), ((x, y, a), pivot)

    def forward(start: Array, changes: tuple[Affine, Affine, Affine]) -> tuple[Array, Plan]:
        change = Plan(*(each.slope * start + each.level for each in changes))
        return change.savings, change

    zero = jnp.zeros(s.consumption.shape[1:])
    _, (changes, pivots) = lax.scan(
        backward, (Affine(zero, zero),) * 2, (s, target), reverse=True, unroll=unrolled(2)
    )
    return lax.scan(forward, zero, changes, unroll=unrolled(6))[1], pivots
