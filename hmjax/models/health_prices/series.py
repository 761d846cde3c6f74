"""The named results: aggregates by year, and profiles by year and age."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.model import Axis, Series
from hmjax.models.health_prices.drivers import at_full_cost
from hmjax.models.health_prices.equilibrium import capital, labor, retirees
from hmjax.models.health_prices.household import utility_unit
from hmjax.models.health_prices.parameters import AGE, PERIOD, WORKS, HealthPricesParameters
from hmjax.models.health_prices.transition import Record
from hmjax.numerics.life_table import life_expectancy

BASE_YEAR = 1960
GOODS = "units of goods"
SHARE = {"at_least": 0.0, "at_most": 1.0}


def aggregates(p: HealthPricesParameters, record: Record, year: Axis) -> dict[str, Series]:
    N, life = record.state.population, record.life
    r, w = record.prices.rental_rate, jnp.exp(record.prices.log_wage)
    price = jnp.exp(record.prices.log_price)
    K, L = capital(record.state), labor(p, N)
    spending = at_full_cost(life.spending, record.drivers.copay)
    C, pH, saved = (
        w * jnp.sum(N * each, axis=1) for each in (life.consumption, spending, life.savings)
    )
    pension = record.drivers.pension_tax * w * L / retirees(N)
    goods = w * L * (1 - record.labor_share) / (1 - p.alpha_c)
    gdp = goods + pH
    growth = jnp.concatenate([1 + p.g_N0[None], gdp[1:] / gdp[:-1]])

    def mean_spending(youngest: int, oldest: int) -> Array:
        group = N * np.isin(AGE.labels, range(youngest, oldest + 1))
        return jnp.sum(group * spending, axis=1) / jnp.sum(group, axis=1)

    def path(values: Array, title: str, unit: str, **domain: float) -> Series:
        return Series(values, year, title=title, unit=unit, **domain)

    return {
        "price_level": path(price, "Price of health care", GOODS, above=0),
        "relative_price": path(
            price / price[year.labels.index(BASE_YEAR)],
            "Relative price of health care",
            f"{BASE_YEAR} = 1",
            above=0,
        ),
        "life_expectancy": path(
            life_expectancy(life.survival, first_age=20, width=PERIOD),
            "Life expectancy at 20",
            "age at death, years",
            at_least=20,
            at_most=100,
        ),
        "health_share": path(pH / (pH + C), "Health share of spending", "share", **SHARE),
        "wapr": path(
            jnp.sum(N * WORKS, axis=1) / retirees(N), "Workers per retiree", "ratio", above=0
        ),
        "rental_rate": path(r, "Rental rate of capital", "per five years", above=0),
        "wage": path(w, "Wage", GOODS, above=0),
        "gdp": path(gdp, "GDP", GOODS, above=0),
        "capital": path(K, "Capital", GOODS, above=0),
        "health_labor_share": path(record.labor_share, "Health share of labour", "share", **SHARE),
        "health_capital_share": path(
            record.prices.health_capital_share, "Health share of capital", "share", **SHARE
        ),
        "capital_output": path(PERIOD * K / gdp, "Capital over GDP", "years of GDP", above=0),
        "gdp_growth": path(
            growth ** (1 / PERIOD) - 1, "GDP growth, in goods", "per year", above=-1, below=1
        ),
        "interest_rate": path(
            (1 + r - p.delta) ** (1 / PERIOD) - 1, "Interest rate", "per year", above=-1, below=1
        ),
        "spending_young_old": path(
            mean_spending(20, 24) / mean_spending(75, 99),
            "Health spending, ages 20-24 over 75+",
            "ratio per person",
            above=0,
        ),
        "spending_young_middle": path(
            mean_spending(25, 34) / mean_spending(55, 64),
            "Health spending, ages 25-34 over 55-64",
            "ratio per person",
            above=0,
        ),
        "goods_output": path(goods, "Output of goods", GOODS, above=0),
        "goods_consumption": path(C, "Consumption of goods", GOODS, above=0),
        "investment": path(saved - (1 - p.delta) * K, "Gross investment", GOODS),
        "profit": path(record.prices.dividend_yield * K, "Health-sector profit", GOODS, at_least=0),
        "pension": path(pension, "Pension per retiree", GOODS, at_least=0),
        "bequest": path(record.state.bequest, "Bequest per person", GOODS, at_least=0),
    }


def profiles(p: HealthPricesParameters, record: Record, year: Axis) -> dict[str, Series]:
    life, log_wage = record.life, record.prices.log_wage[:, None]
    w = jnp.exp(log_wage)
    cash = life.consumption + life.spending + life.savings
    spending = at_full_cost(life.spending, record.drivers.copay)
    care = spending * jnp.exp(log_wage - record.prices.log_price[:, None])

    def profile(values: Array, title: str, unit: str, **domain: float) -> Series:
        return Series(values, year, AGE, title=title, unit=unit, **domain)

    return {
        "consumption": profile(w * life.consumption, "Consumption", GOODS, above=0),
        "health_care": profile(care, "Health care", "units of care", at_least=0),
        "health_spending": profile(w * spending, "Health spending", GOODS, at_least=0),
        "assets": profile(record.state.assets, "Assets at the start of the age", GOODS, at_least=0),
        "savings": profile(w * life.savings, "Assets at the end of the age", GOODS, at_least=0),
        "cash": profile(w * cash, "Cash on hand", GOODS, above=0),
        "survival": profile(life.survival, "Survival", "chance over five years", **SHARE),
        "population": profile(record.state.population, "Population", "1950 entrants", at_least=0),
        "value": profile(life.value * utility_unit(p, log_wage), "Value of life", "utility"),
    }


def insurance(record: Record, year: Axis) -> dict[str, Series]:
    """What public insurance pays, and who pays for it."""
    N, copay, own = record.state.population, record.drivers.copay, record.life.spending
    assert copay is not None
    w = jnp.exp(record.prices.log_wage)
    covered = jnp.sum(N * own * (1 / copay - 1), axis=1)

    def share(values: Array | None, title: str, unit: str) -> Series:
        return Series(values, year, title=title, unit=unit, **SHARE)

    return {
        "cover": share(1 - copay[:, -1], "Cover from age 65", "share of health spending"),
        "covered_share": share(
            covered / jnp.sum(N * own / copay, axis=1),
            "Paid by public insurance",
            "share of health spending",
        ),
        "pension_tax": share(record.drivers.pension_tax, "Pension tax", "share of wages"),
        "health_tax": share(record.health_tax, "Health tax", "share of wages"),
        "public_health_spending": Series(
            w * covered, year, title="Public health spending", unit=GOODS, at_least=0
        ),
        "out_of_pocket": Series(
            w[:, None] * own, year, AGE, title="Out-of-pocket spending", unit=GOODS, at_least=0
        ),
    }
