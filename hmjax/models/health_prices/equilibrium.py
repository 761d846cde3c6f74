"""The markets of the 1950 steady state, and those of one later period (sections 3.4 to 3.6)."""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from hmjax.models.health_prices import household
from hmjax.models.health_prices.cells import IS_PRESENT, PLANNED_AGE, spread
from hmjax.models.health_prices.drivers import Drivers
from hmjax.models.health_prices.firms import Production, health_sales, produce
from hmjax.models.health_prices.household import Life, Outlook, preceding
from hmjax.models.health_prices.parameters import AGES, WORKS, HealthPricesParameters
from hmjax.models.health_prices.solver import Economy, Point
from hmjax.numerics.life_table import survivorship

STEADY_STATE_ONLY = slice(1, 4)  # of its aggregates; a later period inherits these


class State(NamedTuple):
    """What a period inherits, by age. Wealth is in goods per person, and includes the bequest."""

    population: Array
    assets: Array
    bequest: Array


def labor(p: HealthPricesParameters, population: Array) -> Array:
    return jnp.sum(population * p.efficiency * WORKS, axis=-1)


def retirees(population: Array) -> Array:
    return jnp.sum(population * ~WORKS, axis=-1)


def capital(state: State) -> Array:
    return jnp.sum(state.population * (state.assets + state.bequest[..., None]), axis=-1)


def next_state(population: Array, survival: Array, savings: Array, entrants: Array) -> State:
    """Survivors keep their savings, and all share those of the dead (eqs. 4 and 27)."""
    living = jnp.concatenate([entrants[None], (population * survival)[:-1]])
    estates = jnp.sum(population * (1 - survival) * savings)
    return State(living, preceding(savings), estates / jnp.sum(living))


def health_tax(drivers: Drivers, aggregates: Array) -> Array | None:
    """The tax on wages that pays for insurance: the last aggregate, where there is any."""
    return None if drivers.copay is None else aggregates[-1]


def earnings(
    p: HealthPricesParameters, drivers: Drivers, aggregates: Array, labor_per_retiree: Array
) -> Array:
    """By age, pay after taxes or the pension (eq. 22), in wages."""
    kept = 1 - drivers.pension_tax
    if (tax := health_tax(drivers, aggregates)) is not None:
        kept -= tax
    return jnp.where(WORKS, kept * p.efficiency, drivers.pension_tax * labor_per_retiree)


def health_demand(
    out_of_pocket: Array, copay: Array | None, tax_base: Array, aggregates: Array
) -> tuple[Array, list[Array]]:
    """All health spending; and, if there is insurance, its deficit as a share of the wage bill."""
    if copay is None:
        return jnp.sum(out_of_pocket), []
    demand = jnp.sum(out_of_pocket / copay)
    return demand, [jnp.sum(out_of_pocket * (1 / copay - 1)) / tax_base - aggregates[-1]]


@partial(jax.jit, static_argnames="price_blind")
def outlook_by_age(
    p: HealthPricesParameters,
    drivers: Drivers,
    prices: Production,
    income: Array,
    price_blind: bool,
) -> Outlook:
    """Households expect this period's prices, cover, taxes and health technology to last."""
    log_price = prices.log_price  # as households pay it
    if drivers.copay is not None:
        log_price += jnp.log(drivers.copay)
    R = 1 + prices.rental_rate - p.delta
    return Outlook(
        gamma=p.gamma,
        beta=p.beta,
        chi=p.chi / p.xi * jnp.exp((p.gamma - 1) * prices.log_wage),
        R=R,
        payoff=R,
        income=income,
        theta=p.theta,
        accidental=drivers.accidental,
        log_frailty=drivers.log_frailty + p.theta * (log_price - prices.log_wage),
        last=jnp.asarray(AGES[-1] == AGES),
        perceived_cost=jnp.exp(-log_price) if price_blind else None,
    )


class SteadyState(Economy):
    """Entrants grow at g_N0 and all else stays, so every cohort follows the one plan.

    The aggregates are the logs of health care's share of labour, of capital per unit of labour and
    of labour per retiree, the bequest in wages and, with insurance, the health tax.
    """

    p: HealthPricesParameters
    drivers: Drivers
    price_blind: bool = eqx.field(static=True)

    @jax.jit
    def prices(self, aggregates: Array) -> Production:
        return produce(self.p, self.drivers, aggregates[1], jnp.exp(aggregates[0]))

    @jax.jit
    def outlook(self, aggregates: Array) -> Outlook:
        prices = self.prices(aggregates)
        pay = earnings(self.p, self.drivers, aggregates, jnp.exp(aggregates[2]))
        outlook = outlook_by_age(self.p, self.drivers, prices, pay, self.price_blind)
        # Dividends follow wealth, although households take them as lump sums.
        payoff = outlook.R + prices.dividend_yield
        return outlook._replace(payoff=payoff, income=outlook.income + payoff * aggregates[3])

    @jax.jit
    def state(self, point: Point) -> tuple[State, Life]:
        life = household.live(self.outlook(point.aggregates), point.plan)
        growth = 1 + self.p.g_N0
        population = self.drivers.entrants * survivorship(life.survival / growth)
        savings = life.savings * jnp.exp(self.prices(point.aggregates).log_wage)
        return next_state(population / growth, life.survival, savings, self.drivers.entrants), life

    @jax.jit
    def excess(self, point: Point) -> Array:
        share, capital_per_labor, labor_per_retiree = jnp.exp(point.aggregates[:3])
        state, life = self.state(point)
        L = labor(self.p, state.population)
        paid = state.population * life.spending
        demand, deficit = health_demand(paid, self.drivers.copay, L, point.aggregates)
        wage = jnp.exp(self.prices(point.aggregates).log_wage)
        return jnp.stack(
            [
                jnp.log(demand / health_sales(self.p, self.drivers, share * L)),
                capital(state) / (capital_per_labor * L) - 1,
                jnp.log(L / retirees(state.population) / labor_per_retiree),
                state.bequest / wage - point.aggregates[3],
                *deficit,
            ]
        )


class Period(Economy):
    """One period, in the log of health care's share of labour and, with insurance, its tax."""

    p: HealthPricesParameters
    drivers: Drivers
    price_blind: bool = eqx.field(static=True)
    state: State

    @jax.jit
    def prices(self, aggregates: Array) -> Production:
        log_k = jnp.log(capital(self.state) / labor(self.p, self.state.population))
        return produce(self.p, self.drivers, log_k, jnp.exp(aggregates[0]))

    @jax.jit
    def outlook_by_age(self, aggregates: Array) -> tuple[Outlook, Array]:
        """The outlook without the assets now held, and the cash that those bring."""
        population, assets, bequest = self.state
        prices = self.prices(aggregates)
        per_wage = jnp.exp(-prices.log_wage)
        labor_per_retiree = labor(self.p, population) / retirees(population)
        pay = earnings(self.p, self.drivers, aggregates, labor_per_retiree)
        outlook = outlook_by_age(self.p, self.drivers, prices, pay, self.price_blind)
        unearned = outlook.R * bequest + prices.dividend_yield * (assets + bequest)
        return outlook._replace(income=pay + unearned * per_wage), outlook.R * assets * per_wage

    @jax.jit
    def outlook(self, aggregates: Array) -> Outlook:
        by_age, wealth = self.outlook_by_age(aggregates)
        outlook = jax.tree.map(spread, by_age)
        return outlook._replace(income=outlook.income + IS_PRESENT * wealth[PLANNED_AGE])

    @jax.jit
    def excess(self, point: Point) -> Array:
        population = self.state.population
        buyers = population[PLANNED_AGE] * (IS_PRESENT & (AGES[-1] > PLANNED_AGE))
        paid, L = buyers * jnp.exp(point.plan.log_spending), labor(self.p, population)
        copay = jax.tree.map(spread, self.drivers.copay)
        demand, deficit = health_demand(paid, copay, L, point.aggregates)
        capacity = health_sales(self.p, self.drivers, L)
        return jnp.stack([jnp.log(demand / capacity) - point.aggregates[0], *deficit])
