"""The named results."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.model import Axis, Series
from hmjax.models.longevity_gap.accounts import Accounts
from hmjax.models.longevity_gap.equilibrium import TwoSkillEconomy
from hmjax.models.longevity_gap.household import AGES, RETIRED
from hmjax.models.longevity_gap.parameters import FIRST_AGE, GROUP
from hmjax.numerics.life_table import life_expectancy

DOLLARS = 10_000.0  # in a unit of money
CARE = "units per adult"
START, END = 1960, 2015  # the years that the paper compares
PRICE_BASE = 1980
FOCAL_COHORT = 1950  # its year of entry
MIDDLE_AGE = 40
LIFE_TABLE = 1980  # the year in which the paper fits mortality by age


def by_group(name: str, values: Array, axis: Axis, title: str, unit: str) -> dict[str, Series]:
    return {
        f"{name}_{group}": Series(row, axis, title=f"{title}, {group}", unit=unit, above=0)
        for group, row in zip(GROUP.labels, values, strict=True)
    }


def longevity(economy: TwoSkillEconomy, path: Accounts, year: Axis) -> dict[str, Series]:
    survival = jnp.exp(-jnp.moveaxis(path.people.mu, 0, -1))
    counted = np.array([FIRST_AGE, MIDDLE_AGE])[:, None, None, None] <= AGES
    at_20, at_40 = life_expectancy(jnp.where(counted, survival, 1.0), FIRST_AGE)
    gap, both = at_20[0] - at_20[1], [year.labels.index(START), year.labels.index(END)]

    # Death rates standardised to the population of 1960: as they are, and at given care.
    deaths = jnp.sum(path.population[..., both[:1]] * path.people.mu[..., both], axis=(0, 1))
    eta = economy.paths.eta[0]
    fall, trend = jnp.log(deaths[0] / deaths[1]), jnp.log(eta[both[0]] / eta[both[1]])
    fell = jnp.abs(fall) > 1e-9
    care_share = jnp.where(fell, 1 - trend / jnp.where(fell, fall, 1.0), jnp.nan)

    old, everyone = path.population[RETIRED.argmax() :].sum((0, 1)), path.totals.N
    return {
        **by_group("life_expectancy", at_20, year, "Life expectancy at 20", "age at death"),
        "longevity_gap": Series(gap, year, title="Longevity gap", unit="years"),
        **by_group("life_expectancy_40", at_40, year, "Life expectancy at 40", "age at death"),
        "share_65_plus": Series(
            old / everyone, year, title="Aged 65+", unit="share of adults", at_least=0, at_most=1
        ),
        "gap_1960": Series(gap[both[0]], title="Longevity gap in 1960", unit="years"),
        "gap_2015": Series(gap[both[1]], title="Longevity gap in 2015", unit="years"),
        "care_share": Series(
            care_share, title="Fall in mortality due to care, 1960-2015", unit="share", at_most=1
        ),
    }


def money(economy: TwoSkillEconomy, path: Accounts, year: Axis) -> dict[str, Series]:
    def rate(values: Array, title: str, unit: str) -> Series:
        return Series(values, year, title=title, unit=unit, above=-1, below=1)

    def mean(values: Array) -> Array:
        return jnp.sum(path.population * values, axis=0) / path.population.sum(0)

    price, total = path.prices.price, path.totals
    elective, emergency = mean(path.people.h), mean(path.people.e)
    spending = DOLLARS * price * (elective + emergency)
    relative_price, health = price / price[year.labels.index(PRICE_BASE)], price * total.H
    return {
        "interest_rate": rate(path.r, "Interest rate", "per year"),
        "relative_price": Series(
            relative_price, year, title="Price of health care", unit="1980 = 1", above=0
        ),
        **by_group("wage", DOLLARS * path.wage, year, "Wage before tax", "dollars"),
        **by_group("net_wage", DOLLARS * path.prices.net_wage, year, "Wage after tax", "dollars"),
        "health_spending": Series(
            DOLLARS * health / total.N, year, title="Health spending", unit="dollars", above=0
        ),
        **by_group("health_spending", spending, year, "Health spending", "dollars"),
        **by_group("care", elective + emergency, year, "Care", CARE),
        **by_group("elective_care", elective, year, "Elective care", CARE),
        **by_group("emergency_care", emergency, year, "Emergency care", CARE),
        "health_share": rate(health / (health + path.Y), "Health spending", "share of GDP"),
        "health_shortage": rate(1 - path.F / total.H, "Care not produced", "share of demand"),
        **by_group(
            "value_of_life", DOLLARS * mean(path.people.psi), year, "Value of life", "dollars"
        ),
        **by_group("effectiveness", economy.paths.M, year, "Medical effectiveness", "elasticity"),
        "pension_tax": rate(path.pension_tax, "Social Security tax", "share of earnings"),
        "medicare_tax": rate(path.medicare_tax, "Medicare tax", "share of earnings"),
    }


def life_cycle(path: Accounts, year: Axis) -> dict[str, Series]:
    """The paper's focal cohort by group and age, and one year's mortality by age."""
    cohort, age = year.labels.index(FOCAL_COHORT) + len(AGES) - 1, Axis("age", AGES)
    plans = path.plans
    profiles = {
        "survival": (plans.S, 1.0, "Survival", "share of entrants"),
        "consumption": (plans.c, DOLLARS, "Consumption", "dollars"),
        "elective_care": (plans.h, 1.0, "Elective care", "units of care"),
        "assets": (plans.k, DOLLARS, "Assets", "dollars"),
    }
    now = year.labels.index(LIFE_TABLE)
    alive, mu = path.population[..., now], path.people.mu[..., now]
    mortality = (jnp.sum(alive * mu, axis=1) / alive.sum(1)).at[-1].set(jnp.nan)  # all die at 100
    return {
        **{
            f"cohort_{name}": Series(
                scale * plan[..., cohort].T, GROUP, age, title=title, unit=unit
            )
            for name, (plan, scale, title, unit) in profiles.items()
        },
        f"mortality_{LIFE_TABLE}": Series(
            mortality, age, title=f"Force of mortality in {LIFE_TABLE}", unit="per year", above=0
        ),
    }
