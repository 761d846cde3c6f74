"""A solved path in full: everyone's plan, the two sectors, and every market and budget.

The markets are worked out here from the production functions, not from the cost functions that
the solver uses, and the goods market is not among the solver's equations at all.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hmjax.models.longevity_gap import firms
from hmjax.models.longevity_gap.equilibrium import (
    Cohort,
    Prices,
    Totals,
    TwoSkillEconomy,
    cohort_sizes,
)
from hmjax.models.longevity_gap.household import Plan
from hmjax.numerics.cohorts import Unknowns, add_up, by_year, for_each_cohort

BALANCES = (
    "capital",
    "skilled labour",
    "unskilled labour",
    "health care",
    "bequests",
    "Social Security",
    "Medicare",
    "goods",
)


class Accounts(NamedTuple):
    """By year unless stated. Totals are over the number who enter one group that year."""

    plans: Plan  # by age, group and cohort
    entry_misses: Array  # of those plans, by condition, group and cohort
    people: Plan  # the same plans by age, group and year
    population: Array  # by age, group and year
    prices: Prices
    totals: Totals
    r: Array
    wage: Array  # before tax, by group and year
    pension_tax: Array
    medicare_tax: Array
    Y: Array  # final goods
    F: Array  # health care produced
    residuals: Array  # relative, for each of `BALANCES` and year


def accounts(economy: TwoSkillEconomy, unknowns: Unknowns) -> Accounts:
    p, paths = economy.p, economy.paths

    def life(choices: Array, prices: Array, cohort: Cohort) -> tuple[Array, Plan, Totals]:
        residuals, plan = economy.plan(choices, prices, cohort)
        return residuals, plan, economy.contributions(plan, cohort)

    entry_misses, plans, by_cohort = for_each_cohort(life, unknowns, economy)
    people = jax.tree.map(by_year, plans)
    population = people.S * cohort_sizes(p)[:, None, None]
    prices, total = Prices.unpack(unknowns.prices), Totals(*add_up(by_cohort))
    r, price, labour = jnp.expm1(prices.log_R), prices.price, jnp.stack([total.L_s, total.L_u])

    costs = firms.costs(p, paths, r)
    tax_base = costs.wage * firms.composite_labour(paths, labour)
    medicare = p.medicare * price * total.H_retired
    pension_tax, medicare_tax = total.pensions / tax_base, medicare / tax_base
    wage = prices.net_wage / (1 - p.income_tax[:, None] - pension_tax - medicare_tax)
    earnings = jnp.sum(wage * labour, axis=0)

    # Health care hires what its revenue pays for, and final goods get the rest.
    shares, revenue = firms.income_shares(paths), price * total.H
    K_H, L_H = p.beta_K * revenue / (r + p.delta), (1 - p.beta_K) * shares * revenue / wage
    K_Y, L_Y = total.K - K_H, labour - L_H
    F = paths.A_H * K_H**p.beta_K * firms.composite_labour(paths, L_H) ** (1 - p.beta_K)
    Y = paths.A_Y * K_Y**p.alpha_K * firms.composite_labour(paths, L_Y) ** (1 - p.alpha_K)

    C = jnp.sum(population * people.c, axis=(0, 1))
    G = p.income_tax @ (wage * labour)
    saved = by_year(plans.k[1:])[..., 1:]  # by those under 100, for their next birthday
    next_K = jnp.sum(population[:-1] * saved, axis=(0, 1))
    # Estates must equal inheritances in each pool, and the worse miss is kept.
    left, heirs = (by_year(each).sum(0) for each in (by_cohort.estates, by_cohort.N))
    unclaimed = (1 + r) * left - prices.bequest * heirs
    if economy.bequests == "shared":
        unclaimed = unclaimed.sum(0, keepdims=True)
    charged = economy.charged(price * total.H / F)
    residuals = jnp.vstack(
        [
            p.alpha_K * Y / ((r + p.delta) * K_Y) - 1,
            (1 - p.alpha_K) * shares * Y / (wage * L_Y) - 1,
            charged / price - 1,  # H / F - 1, unless the price is frozen
            jnp.abs(unclaimed).max(0) / earnings,
            pension_tax - total.pensions / earnings,
            medicare_tax - medicare / earnings,
            (C + G + next_K - (1 - p.delta) * total.K) / Y - 1,
        ]
    )
    return Accounts(
        plans=plans,
        entry_misses=entry_misses,
        people=people,
        population=population,
        prices=prices,
        totals=total,
        r=r,
        wage=wage,
        pension_tax=pension_tax,
        medicare_tax=medicare_tax,
        Y=Y,
        F=F,
        residuals=residuals,
    )
