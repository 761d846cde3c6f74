"""The paths that do not depend on the economy: people, hours, needs, elasticities and policy."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.models.fiscal_projection.parameters import (
    BASE_YEAR,
    ELDERLY_AGES,
    GROUP,
    PAYER,
    YEAR,
    FiscalParameters,
)

TRILLIONS_PER_THOUSAND = 1e-9
WEEKS = 52
ELAPSED = np.array(YEAR.labels, float) - BASE_YEAR
IS_ELDERLY = np.array([str(group).endswith(ELDERLY_AGES) for group in GROUP.labels], float)
MEDICARE = PAYER.labels.index("medicare")


class Drivers(NamedTuple):
    """Each field is a path, or inside the projection one year of it. People are in trillions.

    A `need` is what would be bought at the incomes and prices of 2021.
    """

    people: Array
    elderly: Array
    aging: Array  # change in the yearly change of the elderly share
    employed: Array
    yearly_hours: Array  # per worker
    need: Array
    federal_need: Array
    medicare_need: Array
    fast_progress: Array  # how far an elasticity has moved to its final value, from 0 to 1
    slow_progress: Array
    reformed: Array
    tax_rate: Array
    payroll_tax: Array
    benefit_tax: Array
    replacement_rate: Array
    extra_health_productivity: Array

    @property
    def hours(self) -> Array:
        return self.employed * self.yearly_hours


def need_by_payer(par: FiscalParameters) -> Array:
    """Years by payers."""
    return TRILLIONS_PER_THOUSAND * par.population @ (par.spending * par.payer_scale)


def need_by_group(par: FiscalParameters) -> Array:
    """Years by groups. Public health and health investment belong to no group."""
    return TRILLIONS_PER_THOUSAND * par.population * (par.spending @ par.payer_scale)


def drivers(par: FiscalParameters) -> Drivers:
    population = TRILLIONS_PER_THOUSAND * par.population
    people, elderly = population.sum(axis=1), population @ IS_ELDERLY
    by_payer = need_by_payer(par)
    payers = by_payer.sum(axis=1)
    federal_overhead = (
        par.federal_public_health * par.public_health
        + par.federal_health_investment * par.health_investment
    )
    return Drivers(
        people=people,
        elderly=elderly,
        aging=_change(_change(elderly / people)),
        employed=(population * par.participation) @ (1 - par.unemployment),
        yearly_hours=WEEKS * par.weekly_hours * (1 - par.hours_decline) ** ELAPSED,
        need=(1 + par.public_health + par.health_investment) * payers,
        federal_need=by_payer @ par.federal_share + federal_overhead * payers,
        medicare_need=by_payer[:, MEDICARE],
        fast_progress=jnp.asarray(np.interp(ELAPSED, [0, 10], [0, 1])),
        slow_progress=jnp.asarray(np.interp(ELAPSED, [0, 10, 25, 50], [0, 1 / 3, 2 / 3, 1])),
        reformed=par.reform_year <= BASE_YEAR + ELAPSED,
        tax_rate=par.tax_rate,
        payroll_tax=par.payroll_tax,
        benefit_tax=par.benefit_tax,
        replacement_rate=par.replacement_rate,
        # Productivity is 1 in the base year, so growth into it has no meaning.
        extra_health_productivity=par.extra_health_productivity.at[0].set(0),
    )


def _change(path: Array) -> Array:
    return jnp.diff(path, prepend=path[:1])
