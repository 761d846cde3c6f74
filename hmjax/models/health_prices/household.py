"""The household's problem (section 3.2), as conditions on a plan for the rest of its life.

Money is counted in wages, and utility in units of xi w^(1 - gamma), so that plans change little
as the economy grows. Ages run down the first axis. A column may hold several lives end to end,
since nothing links a last age to the row below it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from hmjax.models.health_prices.parameters import HealthPricesParameters

LEAST_SURVIVAL = 1e-6  # keeps a search finite; a plan that needs it is reported as a failure


class Outlook(NamedTuple):
    """What a household expects at each age of its plan."""

    gamma: Array
    beta: Array
    chi: Array
    R: Array  # the return that it weighs when it saves
    payoff: Array  # what a unit saved adds to next period's cash
    income: Array  # all cash but the payoff of savings made within the plan
    theta: Array
    accidental: Array
    log_frailty: Array  # non-accidental mortality when it spends one wage on health
    last: Array  # whether life ends at this age
    perceived_cost: (
        Array | None
    )  # of a unit spent on health, to the price-blind; None for all others

    @property
    def optimises(self) -> bool:
        return self.perceived_cost is None


class Plan(NamedTuple):
    log_consumption: Array
    log_spending: Array  # on health, out of pocket; zero, and unused, at a last age
    savings: Array


class Life(NamedTuple):
    """What follows from a plan."""

    consumption: Array
    spending: Array
    savings: Array
    mortality: Array  # non-accidental
    survival: Array
    marginal_utility: Array
    implied_next_value: (
        Array  # the value of the next age at which this health spending would be chosen
    )
    value: Array


def utility_unit(p: HealthPricesParameters, log_wage: Array) -> Array:
    """The utility that households count as one."""
    return p.xi * jnp.exp((1 - p.gamma) * log_wage)


def following(values: Array) -> Array:
    return jnp.concatenate([values[1:], jnp.zeros_like(values[:1])])


def preceding(values: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(values[:1]), values[:-1]])


@jax.jit
def live(o: Outlook, plan: Plan) -> Life:
    c = jnp.exp(plan.log_consumption)
    marginal_utility = jnp.exp(-o.gamma * plan.log_consumption)
    utility = o.chi + c * marginal_utility / (1 - o.gamma)
    spending = jnp.where(o.last, 0.0, jnp.exp(plan.log_spending))
    mortality = jnp.exp(o.log_frailty - o.theta * plan.log_spending)
    survival = jnp.where(o.last, 0.0, jnp.maximum(1 - o.accidental - mortality, LEAST_SURVIVAL))
    cost = spending if o.perceived_cost is None else spending * o.perceived_cost
    implied_next_value = cost * marginal_utility / (o.beta * o.theta * mortality)
    value = utility + o.beta * survival * implied_next_value
    return Life(
        c, spending, plan.savings, mortality, survival, marginal_utility, implied_next_value, value
    )


@jax.jit
def euler_residual(o: Outlook, plan: Plan, life: Life) -> Array:
    """By how much, in logs, the household would like to consume more now and less later."""
    growth = jnp.log(o.beta * o.R * jnp.where(o.last, 1.0, life.survival)) / o.gamma
    return following(plan.log_consumption) - plan.log_consumption - growth


def at_limit(o: Outlook, plan: Plan, life: Life) -> Array:
    """Where the borrowing limit binds."""
    return o.last | (plan.savings <= euler_residual(o, plan, life))


def is_comparable(life: Life) -> Array:
    """Where the health condition can be put in logs. Far from a root, values may be negative."""
    return following(life.value) > life.implied_next_value / 2


@jax.jit
def conditions(o: Outlook, plan: Plan) -> Plan:
    """The misses of the budget, health and Euler conditions; all are zero at the chosen plan.

    Once `implied_next_value` is the next age's value, by the health condition, this is Bellman's.
    """
    life = live(o, plan)
    cash = o.income + o.payoff * preceding(plan.savings)
    budget = life.consumption + life.spending + plan.savings - cash

    next_value, implied_next_value = (
        following(life.value),
        jnp.where(o.last, 1.0, life.implied_next_value),
    )
    in_logs = is_comparable(life)
    health = jnp.where(
        in_logs,
        jnp.log(implied_next_value / jnp.where(in_logs, next_value, 1.0)),
        (implied_next_value - next_value) / lax.stop_gradient(implied_next_value),
    )

    euler = jnp.where(at_limit(o, plan, life), plan.savings, euler_residual(o, plan, life))
    return Plan(budget, jnp.where(o.last, plan.log_spending, health), euler)
