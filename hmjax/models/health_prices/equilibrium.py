"""The 1950 steady state and the transition that starts from it (sections 3.4 to 3.6)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hmjax.models.health_prices import household
from hmjax.models.health_prices.drivers import Drivers
from hmjax.models.health_prices.firms import Production, health_sales, produce
from hmjax.models.health_prices.household import Life, Outlook, Plan, preceding
from hmjax.models.health_prices.parameters import AGE, WORKING_AGES, HealthPricesParameters
from hmjax.models.health_prices.solver import (
    Economy,
    Point,
    Search,
    differentiable,
    search,
)
from hmjax.numerics.life_table import survivorship

STEADY_STATE_STEPS = 40
PERIOD_STEPS = 30
LARGEST_TREND = 0.2

AGES = np.arange(len(AGE))
WORKS = AGES < WORKING_AGES

# Every cohort plans the rest of its life. Pairing the longest plan with the shortest, and so on,
# fills a rectangle of 17 by 8 with no idle cell. These give each cell's cohort and planned age.
_PAIRS = [(young, AGES[-1] - young) for young in AGES[: len(AGES) // 2]]
COHORT = np.array([[k for k in pair for _ in AGES[k:]] for pair in _PAIRS]).T
PLANNED_AGE = np.array([[j for k in pair for j in AGES[k:]] for pair in _PAIRS]).T
IS_PRESENT = PLANNED_AGE == COHORT
_PRESENT = np.flatnonzero(IS_PRESENT)[np.argsort(COHORT[IS_PRESENT])]


def present(cells: Array) -> Array:
    """By age, the first step of each cohort's plan: the only one that is carried out."""
    return cells.reshape(*cells.shape[:-2], -1)[..., _PRESENT]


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


def earnings(p: HealthPricesParameters, labor_per_retiree: Array) -> Array:
    """By age, pay after tax or the pension (eq. 22), in wages."""
    return jnp.where(WORKS, (1 - p.tau) * p.efficiency, p.tau * labor_per_retiree)


@jax.jit
def outlook_by_age(
    p: HealthPricesParameters, drivers: Drivers, prices: Production, income: Array
) -> Outlook:
    """Households expect this period's prices and health technology to last."""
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
        log_frailty=drivers.log_frailty + p.theta * (prices.log_price - prices.log_wage),
        last=jnp.asarray(AGES[-1] == AGES),
    )


class SteadyState(Economy):
    """Entrants grow at g_N0 and all else stays, so every cohort follows the one plan.

    The aggregates are the logs of health care's share of labour, of capital per unit of labour and
    of labour per retiree, and the bequest in wages.
    """

    p: HealthPricesParameters
    drivers: Drivers

    @jax.jit
    def prices(self, aggregates: Array) -> Production:
        return produce(self.p, self.drivers, aggregates[1], jnp.exp(aggregates[0]))

    @jax.jit
    def outlook(self, aggregates: Array) -> Outlook:
        prices = self.prices(aggregates)
        outlook = outlook_by_age(
            self.p, self.drivers, prices, earnings(self.p, jnp.exp(aggregates[2]))
        )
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
        demand = jnp.sum(state.population * life.spending)
        wage = jnp.exp(self.prices(point.aggregates).log_wage)
        return jnp.stack(
            [
                jnp.log(demand / health_sales(self.p, self.drivers, share * L)),
                capital(state) / (capital_per_labor * L) - 1,
                jnp.log(L / retirees(state.population) / labor_per_retiree),
                state.bequest / wage - point.aggregates[3],
            ]
        )


class Period(Economy):
    """One period. Its only aggregate is the log of health care's share of labour."""

    p: HealthPricesParameters
    drivers: Drivers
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
        pay = earnings(self.p, labor(self.p, population) / retirees(population))
        outlook = outlook_by_age(self.p, self.drivers, prices, pay)
        unearned = outlook.R * bequest + prices.dividend_yield * (assets + bequest)
        return outlook._replace(income=pay + unearned * per_wage), outlook.R * assets * per_wage

    @jax.jit
    def outlook(self, aggregates: Array) -> Outlook:
        by_age, wealth = self.outlook_by_age(aggregates)
        outlook = jax.tree.map(lambda each: each[PLANNED_AGE] if each.ndim else each, by_age)
        return outlook._replace(income=outlook.income + IS_PRESENT * wealth[PLANNED_AGE])

    @jax.jit
    def excess(self, point: Point) -> Array:
        population = self.state.population
        buyers = population[PLANNED_AGE] * (IS_PRESENT & (AGES[-1] > PLANNED_AGE))
        demand = jnp.sum(buyers * jnp.exp(point.plan.log_spending))
        capacity = health_sales(self.p, self.drivers, labor(self.p, population))
        return jnp.log(demand / capacity) - point.aggregates


class Guess(NamedTuple):
    """The steady state, and how the unknowns of each period differ from the last period's."""

    steady_state: Point
    changes: Point


class Record(NamedTuple):
    """What happens in one period, or in all along a first axis."""

    state: State
    prices: Production
    labor_share: Array  # of health care
    outlook: Outlook  # by age
    life: Life  # by age, in the household's units


class Transition(NamedTuple):
    records: Record
    steady_state: Search
    periods: Search
    guess: Guess


class Carried(NamedTuple):
    """What one period hands to the next."""

    state: State
    point: Point
    surprise: Point  # how much more the unknowns moved than the guess foretold
    solved: Array


def _trend(change: Array, expected: Array) -> Array:
    """A surprise is expected to repeat, as far as it is small enough to be a trend."""
    return jnp.clip(change - expected, -LARGEST_TREND, LARGEST_TREND)


def cold_guess(periods: int) -> Guess:
    savings = np.interp(AGES, [0, 2, WORKING_AGES - 1, AGES[-1]], [0, 0, 1.5, 0])
    plan = Plan(jnp.zeros(len(AGES)), jnp.asarray(-2.0 * (AGES[-1] > AGES)), jnp.asarray(savings))
    unchanged = jnp.zeros((periods, *COHORT.shape))
    return Guess(
        Point(plan, jnp.array([np.log(0.1), np.log(0.5), np.log(4.0), 0.05])),
        Point(Plan(unchanged, unchanged, unchanged), jnp.zeros((periods, 1))),
    )


def solve_transition(p: HealthPricesParameters, paths: Drivers, guess: Guess) -> Transition:
    """Solve each period in turn. After one that fails, the rest get one step each."""
    economy = SteadyState(p, jax.tree.map(lambda path: path[0], paths))
    steady = search(economy, guess.steady_state, STEADY_STATE_STEPS)
    first_state, _ = economy.state(differentiable(economy, steady))

    def advance(
        carried: Carried, given: tuple[Drivers, Array, Point]
    ) -> tuple[Carried, tuple[Record, Search, Point]]:
        state, previous, surprise, solved = carried
        drivers, next_entrants, expected = given
        period = Period(p, drivers, state)
        start = jax.tree.map(lambda *terms: sum(terms), previous, expected, surprise)
        found = search(period, start, jnp.where(solved, PERIOD_STEPS, 1))
        point = differentiable(period, found)

        outlook, _ = period.outlook_by_age(point.aggregates)
        life = household.live(outlook, jax.tree.map(present, point.plan))
        prices = period.prices(point.aggregates)
        savings = life.savings * jnp.exp(prices.log_wage)
        following = next_state(state.population, life.survival, savings, next_entrants)
        record = Record(state, prices, jnp.exp(point.aggregates[0]), outlook, life)
        change = jax.tree.map(jnp.subtract, found.point, previous)
        surprise = jax.tree.map(_trend, change, expected)
        carried = Carried(following, found.point, surprise, solved & found.converged)
        return carried, (record, found, change)

    plans = jax.tree.map(lambda by_age: by_age[PLANNED_AGE], steady.point.plan)
    point = Point(plans, steady.point.aggregates[:1])
    first = Carried(first_state, point, jax.tree.map(jnp.zeros_like, point), steady.converged)
    given = (paths, jnp.roll(paths.entrants, -1), guess.changes)
    _, results = lax.scan(advance, first, given)
    records, periods, changes = results
    return Transition(records, steady, periods, Guess(steady.point, changes))
