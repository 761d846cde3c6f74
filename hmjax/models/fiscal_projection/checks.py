"""The checks that say where and why a projection ends."""

import jax.numpy as jnp
from jax import Array

from hmjax.model import Axis, Check
from hmjax.models.fiscal_projection.drivers import Drivers
from hmjax.models.fiscal_projection.parameters import (
    YEAR,
    FiscalParameters,
)
from hmjax.models.fiscal_projection.projection import Year
from hmjax.models.fiscal_projection.series import other_consumption

ENDS = "The projection ends with the year before."


def _shortfall(amount: Array) -> Array:
    """Zero only where `amount` is positive."""
    return jnp.where(amount > 0, 0.0, jnp.maximum(-amount, jnp.finfo(float).eps))


def checks(par: FiscalParameters, paths: Drivers, years: Year) -> tuple[Check, ...]:
    return (*_input_checks(par, paths), *_breakdowns(years), *_sustainability_warnings(years))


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

    def ends(slack: Array, problem: str, cause: str) -> Check:
        miss = jnp.where(reached, _shortfall(slack), 0.0)
        return Check(problem, miss, YEAR, tolerance=0, remedy=f"{cause} {ENDS}", warning=True)

    slack = years.slack
    return [
        ends(
            slack.capital,
            "The capital stock cannot supply both sectors",
            "Investment, which a debt spiral crowds out, has left less capital than health care "
            "alone needs; the miss is in trillions of dollars.",
        ),
        ends(
            slack.labor,
            "The labour force cannot supply both sectors",
            "Health care alone needs more hours than are worked; the miss is in trillions.",
        ),
        ends(
            slack.demand,
            "The demand for health care is no longer positive",
            "Demand is linear in income and the price, and they have moved too far from 2021.",
        ),
        ends(
            slack.debt,
            "Federal debt has run away",
            "Its size exceeds a million times the GDP of 2021.",
        ),
    ]


def _sustainability_warnings(years: Year) -> list[Check]:
    """The equations can go on through these, but a reader should know."""

    def negative(amount: Array, problem: str) -> Check:
        miss = jnp.where(years.exists, jnp.minimum(amount, 0.0), 0.0)
        remedy = "No economy could follow the path from there: read it as unsustainable."
        return Check(problem, miss, YEAR, tolerance=0, remedy=remedy, warning=True)

    return [
        negative(years.I, "Gross investment is negative"),
        negative(other_consumption(years), "Health spending exceeds all consumption"),
    ]
