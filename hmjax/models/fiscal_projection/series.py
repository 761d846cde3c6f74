"""A projection as named series."""

import jax.numpy as jnp
from jax import Array

from hmjax.model import Axis, Series
from hmjax.models.fiscal_projection.drivers import Drivers, need_by_group, need_by_payer
from hmjax.models.fiscal_projection.parameters import (
    BASE_YEAR,
    GROUP,
    PAYER,
    YEAR,
    FiscalParameters,
)
from hmjax.models.fiscal_projection.projection import Year

MONEY = "trillions of 2021 dollars"
OF_GDP = "share of GDP"
MILLIONS_PER_TRILLION = 1e6


def series(par: FiscalParameters, paths: Drivers, years: Year) -> dict[str, Series]:
    def path(values: Array, title: str, unit: str, *by: Axis, **domain: float) -> Series:
        shown = jnp.where(years.exists, values, jnp.nan)
        return Series(shown, *by, YEAR, title=title, unit=unit, **domain)

    def share(values: Array, title: str, unit: str = OF_GDP) -> Series:
        return path(values, title, unit, at_least=0, at_most=1)

    Y, w, r, p = years.made
    state, use, federal = years.state, years.use, years.federal
    spending_over_need = p * use.demand_factor
    return {
        "gdp": path(Y, "GDP", MONEY, above=0),
        "capital": path(state.K, "Capital", MONEY, above=0),
        "relative_price": path(p, "Relative price of health care", "2021 = 1", above=0),
        "health_output": path(use.H, "Health care at 2021 prices", MONEY, above=0),
        "wage": path(w, "Wage", "2021 dollars an hour", above=0),
        "rental_rate": path(r, "Rental rate of capital", "a year", above=0),
        "investment": path(years.I, "Investment", MONEY),
        "consumption": path(years.C, "Consumption", MONEY),
        "revenue": path(federal.revenue, "Federal revenue", MONEY),
        "social_security": path(federal.social_security, "Social Security", MONEY, at_least=0),
        "interest": path(federal.interest, "Interest on the debt", MONEY),
        "deficit": path(federal.deficit, "Federal deficit", MONEY),
        "debt": path(state.D, "Federal debt", MONEY),
        "welfare": path(
            other_consumption(years) / paths.people,
            "Consumption other than health care",
            "2021 dollars a person",
        ),
        "debt_to_gdp": path(state.D / Y, "Federal debt", "ratio to GDP"),
        "health_share": share(p * use.H / Y, "Health spending"),
        "deficit_to_gdp": path(federal.deficit / Y, "Deficit", OF_GDP),
        "revenue_to_gdp": share(federal.revenue / Y, "Revenue"),
        "general_tax_rate": share(federal.tax_rate, "General tax rate"),
        "federal_health": path(federal.federal_health, "Federal health spending", MONEY),
        "purchases": path(federal.purchases, "Federal purchases", MONEY),
        "debt_rate": path(federal.debt_rate, "Interest rate on the debt", "a year"),
        "market_rate": path(federal.market_rate, "Market return on capital", "a year"),
        "employment": path(MILLIONS_PER_TRILLION * paths.employed, "Employment", "millions"),
        "hours": path(paths.hours, "Hours worked", "trillions", above=0),
        "health_labor_share": share(use.L2 / paths.hours, "Work in health care", "share of hours"),
        "elderly_share": share(paths.elderly / paths.people, "Aged 65 and over", "share of people"),
        "spending_by_payer": path(
            spending_over_need * need_by_payer(par).T, "Health spending by payer", MONEY, PAYER
        ),
        "spending_by_group": path(
            spending_over_need * need_by_group(par).T, "Health spending by group", MONEY, GROUP
        ),
        "tax_changes": Series(
            jnp.sum((100 * jnp.diff(par.tax_rate + paths.reformed * par.tax_increase)) ** 2),
            title="Sum of the squared yearly changes in the general tax rate",
            unit="squared points of GDP",
        ),
        "last_year": Series(BASE_YEAR - 1 + years.exists.sum(), title="Last year projected"),
    }


def other_consumption(years: Year) -> Array:
    return years.C - years.made.p * years.use.H
