"""The economy with perfect foresight, as the shared path solver takes it.

Its prices are the aggregates of `SteadyState` in every year, with capital less its trend, and one
closing profile: the assets by age in the last year, on which dividends are paid ever after.
"""

from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from hmjax.models.health_prices import household, sweeps
from hmjax.models.health_prices.drivers import Drivers, at_full_cost
from hmjax.models.health_prices.equilibrium import State, capital, earnings, outlook_by_age
from hmjax.models.health_prices.firms import Production, health_sales, produce
from hmjax.models.health_prices.household import Life, Outlook, Plan, preceding
from hmjax.models.health_prices.parameters import AGES, WORKS, HealthPricesParameters
from hmjax.numerics.cohorts import PlanSolver, Prices, RecursiveEconomy, Totals, years_lived
from hmjax.numerics.life_table import survivorship


def dates(years: int) -> np.ndarray:
    """For each age and cohort, its period; the first and last cohorts' lie outside the path."""
    return AGES[:, None] + np.arange(-AGES[-1], years)


def trend(p: HealthPricesParameters, drivers: Drivers) -> Array:
    """Of the log of capital per unit of labour."""
    return drivers.log_A_c / (1 - p.alpha_c)


def as_plan(choices: Array) -> Plan:
    return Plan(*jnp.split(choices, len(Plan._fields)))


class Cohort(NamedTuple):
    """What a cohort takes as given besides prices. All but the last two are by age."""

    drivers: Drivers
    idle: Array  # before the plan is made
    first: Array  # of the plan
    closing: Array  # in the path's last year
    beyond: Array  # after that
    size: Array  # at its first age
    assets: Array  # at its first age, in goods


class Lived(NamedTuple):
    """A cohort's life by age. Money is in the wages of each age's year."""

    outlook: Outlook
    life: Life
    population: Array
    assets: Array
    log_wage: Array
    dividend_yield: Array  # on its own assets; 0 beyond the path, where dividends are fixed sums


def _held(values: Array, shift: int) -> Array:
    """The next or the previous age's values; the ends keep their own."""
    parts = [values[1:], values[-1:]] if shift > 0 else [values[:1], values[:-1]]
    return jnp.concatenate(parts)


def _solve(slopes: sweeps.Slopes, target: Array) -> Array:
    return jnp.concatenate(sweeps.sweep(slopes, as_plan(target))[0])


class Foresight(RecursiveEconomy):
    """All plan anew in the period `start`, from `state`. Earlier prices stay at `past`."""

    p: HealthPricesParameters
    drivers: Drivers
    start: Array
    state: State
    past: Prices
    price_blind: bool = eqx.field(static=True)
    closing_prices = 1

    @classmethod
    def of(
        cls,
        p: HealthPricesParameters,
        drivers: Drivers,
        start: Array,
        state: State,
        past: Prices,
        price_blind: bool,
    ) -> Self:
        years = len(drivers.markup)
        t, lived = dates(years), years_lived(years, len(AGES))
        along = jax.tree.map(
            lambda path: path[lived, AGES[:, None]] if path.ndim > 1 else path[lived], drivers
        )
        first = (t == start) | ((t > start) & (AGES[:, None] == 0))
        age = jnp.clip(start - t[0], 0, AGES[-1])
        cohorts = Cohort(
            drivers=along,
            idle=jnp.less(t, start),
            first=first,
            closing=jnp.asarray(t == years - 1),
            beyond=jnp.asarray(t >= years),
            size=jnp.where(t[0] < start, state.population[age], along.entrants[0]),
            assets=state.assets[age],
        )
        one_group = jax.tree.map(lambda each: each[..., None, :], cohorts)
        return cls(one_group, p, drivers, start, state, past, price_blind)

    def production(self, drivers: Drivers, prices: Array) -> Production:
        return produce(self.p, drivers, prices[1] + trend(self.p, drivers), jnp.exp(prices[0]))

    def lived(self, choices: Array, prices: Array, cohort: Cohort) -> Lived:
        p, plan = self.p, as_plan(choices)
        made = self.production(cohort.drivers, prices)
        pay = earnings(p, cohort.drivers, prices[:-1], jnp.exp(prices[2]))
        now = outlook_by_age(p, cohort.drivers, made, pay, self.price_blind)

        # Dividends follow wealth, although households take them as lump sums.
        own_yield = jnp.where(cohort.beyond, 0.0, made.dividend_yield)
        brought = cohort.first * cohort.assets * jnp.exp(-made.log_wage)
        income = pay + (now.R + made.dividend_yield) * (prices[3] + brought)
        income += (made.dividend_yield - own_yield) * prices[-1]

        # As wages grow, so do the units of money and utility.
        growth = _held(made.log_wage, 1) - made.log_wage
        deflator = jnp.exp(-growth)
        outlook = now._replace(
            beta=p.beta * jnp.exp((1 - p.gamma) * growth),
            R=_held(now.R, 1) * deflator,
            payoff=(now.R + own_yield) * _held(deflator, -1),
            income=jnp.where(cohort.idle, 1.0, income),
            last=now.last | cohort.idle,
        )
        life = household.live(outlook, plan)
        alive = survivorship(jnp.where(cohort.idle, 1.0, life.survival))
        population = jnp.where(cohort.idle, 0.0, cohort.size * alive)
        assets = preceding(plan.savings * deflator) + brought
        return Lived(outlook, life, population, assets, made.log_wage, own_yield)

    def life(self, choices: Array, prices: Array, cohort: Any) -> tuple[Array, list[Array]]:
        outlook, life, N, assets, *_ = self.lived(choices, prices, cohort)
        spending = N * at_full_cost(life.spending, cohort.drivers.copay)
        contributions = [
            N,
            N * self.p.efficiency * WORKS,
            N * ~WORKS,
            N * life.savings,
            N * life.savings * (1 - life.survival),
            spending,
            spending - N * life.spending,
            jnp.sum(cohort.closing * assets) * (AGES == 0),
        ]
        return jnp.concatenate(household.conditions(outlook, as_plan(choices))), contributions

    def plan_solver(self, choices: Array, prices: Array, cohort: Any) -> PlanSolver:
        outlook = self.lived(choices, prices, cohort).outlook
        return Partial(_solve, sweeps.slopes(outlook, as_plan(choices)))

    def implied_prices(self, totals: Totals, prices: Prices) -> Prices:
        t = jnp.arange(prices.shape[1])
        people, L, retirees, saved, estates, demand, covered = jnp.where(
            t < self.start, 1.0, totals[:-1]
        )
        wage = jnp.exp(self.production(self.drivers, prices).log_wage)
        later = t > self.start
        K = jnp.where(later, preceding(saved * wage), capital(self.state))
        bequest = jnp.where(later, preceding(estates * wage) / people, self.state.bequest)
        implied = [
            jnp.log(demand / health_sales(self.p, self.drivers, L)),
            jnp.log(K / L) - trend(self.p, self.drivers),
            jnp.log(L / retirees),
            bequest / wage,
            *([] if self.drivers.copay is None else [covered / L]),
        ]
        paths = jnp.where(t < self.start, self.past[:-1], jnp.stack(implied))
        return jnp.vstack([paths, totals[-1]])
