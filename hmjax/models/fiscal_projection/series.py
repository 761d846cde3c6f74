"""A projection as named series, with the checks that say where and why it ends."""

import jax.numpy as jnp
from jax import Array

from hmjax.model import Axis, Check, Series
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
ENDS = "The projection ends with the year before."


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
            _other_consumption(years) / paths.people,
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
            jnp.sum((100 * jnp.diff(jnp.where(years.exists, federal.tax_rate, 0))) ** 2),
            title="Sum of the squared yearly changes in the general tax rate",
            unit="squared points of GDP",
        ),
        "last_year": Series(BASE_YEAR - 1 + years.exists.sum(), title="Last year projected"),
    }


def _other_consumption(years: Year) -> Array:
    return years.C - years.made.p * years.use.H


def _shortfall(amount: Array) -> Array:
    """Zero only where `amount` is positive."""
    return jnp.where(amount > 0, 0.0, jnp.maximum(-amount, jnp.finfo(float).eps))


def checks(par: FiscalParameters, paths: Drivers, years: Year) -> tuple[Check, ...]:
    return (*_input_checks(par, paths), *_breakdowns(years), *_strains(years))


def _input_checks(par: FiscalParameters, paths: Drivers) -> list[Check]:
    def positive(amount: Array, problem: str, remedy: str, *axes: Axis) -> Check:
        return Check(problem, _shortfall(amount), *axes, tolerance=0, remedy=remedy)

    return [
        positive(paths.hours, "Nobody works", "Check population and participation.", YEAR),
        positive(paths.need, "Nobody buys health care", "Check spending and payer_scale.", YEAR),
        positive(
            par.base_gdp - paths.need[0],
            "Health spending in 2021 is not below GDP",
            "Give population in thousands, spending in dollars and base_gdp in trillions.",
        ),
        positive(
            paths.hours[0] - par.base_health_hours,
            "Health care takes all hours worked in 2021",
            "Give population in thousands and base_health_hours in trillions.",
        ),
        positive(
            par.base_capital - par.base_health_capital,
            "Health care takes all capital in 2021",
            "Keep base_health_capital below base_capital.",
        ),
    ]


def _breakdowns(years: Year) -> list[Check]:
    """Each can fail in one year only: the first that does not exist."""
    reached = jnp.concatenate([jnp.array([True]), years.exists[:-1]])

    def ends(room: Array, problem: str, cause: str) -> Check:
        miss = jnp.where(reached, _shortfall(room), 0.0)
        return Check(problem, miss, YEAR, tolerance=0, remedy=f"{cause} {ENDS}", warning=True)

    room = years.room
    return [
        ends(
            room.capital,
            "The capital stock cannot supply both sectors",
            "Investment, which a debt spiral crowds out, has left less capital than health care "
            "alone needs; the miss is in trillions of dollars.",
        ),
        ends(
            room.labor,
            "The labour force cannot supply both sectors",
            "Health care alone needs more hours than are worked; the miss is in trillions.",
        ),
        ends(
            room.demand,
            "The demand for health care is no longer positive",
            "Demand is linear in income and the price, and they have moved too far from 2021.",
        ),
        ends(
            room.debt,
            "Federal debt has run away",
            "Its size exceeds a million times the GDP of 2021.",
        ),
    ]


def _strains(years: Year) -> list[Check]:
    """The equations can go on through these, but a reader should know."""

    def negative(amount: Array, problem: str) -> Check:
        miss = jnp.where(years.exists, jnp.minimum(amount, 0.0), 0.0)
        remedy = "No economy could follow the path from there: read it as unsustainable."
        return Check(problem, miss, YEAR, tolerance=0, remedy=remedy, warning=True)

    return [
        negative(years.I, "Gross investment is negative"),
        negative(_other_consumption(years), "Health spending exceeds all consumption"),
    ]
