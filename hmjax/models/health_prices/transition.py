"""The transition: the steady state of 1950, and then each period in turn (section 3.6)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hmjax.models.health_prices import household
from hmjax.models.health_prices.cells import (
    CELLS_BY_AGE,
    COHORT,
    IS_PRESENT,
    PLANNED_AGE,
    present,
    spread,
)
from hmjax.models.health_prices.drivers import Drivers
from hmjax.models.health_prices.equilibrium import (
    STEADY_STATE_ONLY,
    Period,
    State,
    SteadyState,
    health_tax,
    next_state,
)
from hmjax.models.health_prices.faults import plan_faults
from hmjax.models.health_prices.firms import Production
from hmjax.models.health_prices.household import Life, Outlook, Plan, utility_unit
from hmjax.models.health_prices.parameters import AGES, WORKING_AGES, HealthPricesParameters
from hmjax.models.health_prices.solver import Point, Search, differentiable, search

STEADY_STATE_STEPS = 40
PERIOD_STEPS = 30
LARGEST_TREND = 0.2


class Guess(NamedTuple):
    """The steady state, and how the unknowns of each period differ from the last period's."""

    steady_state: Point
    changes: Point


class Record(NamedTuple):
    """What happens in one period, or in all along a first axis."""

    drivers: Drivers
    state: State
    prices: Production
    labor_share: Array  # of health care
    health_tax: Array | None
    outlook: Outlook  # by age
    life: Life  # by age, in the household's units
    plans: Plan  # of every cohort, by cell


class Transition(NamedTuple):
    records: Record
    steady_state: Search
    faults: Array  # `Faults`, stacked
    markets: Array  # by year, the misses of the health market and of any insurance's budget
    converged: Array | None  # by year; None with foresight, where all years are solved at once
    guess: Any
    foreseen: Outlook | None = None  # with foresight, by year and age: the rest of that life
    surprises: Array | None = None  # with foresight, by price and year: expected less realised


class Carried(NamedTuple):
    """What one period hands to the next."""

    state: State
    point: Point
    forecast_error: Point  # how much more the unknowns moved than the guess foretold
    solved: Array


def _trend(change: Array, expected: Array) -> Array:
    """A surprise is expected to repeat, as far as it is small enough to be a trend."""
    return jnp.clip(change - expected, -LARGEST_TREND, LARGEST_TREND)


def cold_guess(periods: int, insured: bool) -> Guess:
    savings = np.interp(AGES, [0, 2, WORKING_AGES - 1, AGES[-1]], [0, 0, 1.5, 0])
    plan = Plan(jnp.zeros(len(AGES)), jnp.asarray(-2.0 * (AGES[-1] > AGES)), jnp.asarray(savings))
    unchanged = jnp.zeros((periods, *COHORT.shape))
    return Guess(
        Point(plan, jnp.array([np.log(0.1), np.log(0.5), np.log(4.0), 0.05, *[0.0] * insured])),
        Point(Plan(unchanged, unchanged, unchanged), jnp.zeros((periods, 1 + insured))),
    )


def record_of(period: Period, point: Point) -> Record:
    outlook, _ = period.outlook_by_age(point.aggregates)
    life = household.live(outlook, jax.tree.map(present, point.plan))
    share, tax = jnp.exp(point.aggregates[0]), health_tax(period.drivers, point.aggregates)
    prices = period.prices(point.aggregates)
    return Record(period.drivers, period.state, prices, share, tax, outlook, life, point.plan)


def first_state(
    p: HealthPricesParameters, paths: Drivers, price_blind: bool, steady: Search
) -> State:
    """What the steady state that was found leaves to the first period."""
    economy = _steady_state(p, paths, price_blind)
    return economy.state(differentiable(economy, steady))[0]


def _steady_state(p: HealthPricesParameters, paths: Drivers, price_blind: bool) -> SteadyState:
    return SteadyState(p, jax.tree.map(lambda path: path[0], paths), price_blind)


def solve_transition(
    p: HealthPricesParameters, paths: Drivers, price_blind: bool, guess: Guess
) -> Transition:
    """Solve each period in turn. After one that fails, the rest get one step each."""
    steady = search(_steady_state(p, paths, price_blind), guess.steady_state, STEADY_STATE_STEPS)
    state = first_state(p, paths, price_blind, steady)

    def advance(
        carried: Carried, given: tuple[Drivers, Array, Point]
    ) -> tuple[Carried, tuple[Record, Search, Point]]:
        state, previous, forecast_error, solved = carried
        drivers, next_entrants, expected = given
        period = Period(p, drivers, price_blind, state)
        start = jax.tree.map(lambda *terms: sum(terms), previous, expected, forecast_error)
        found = search(period, start, jnp.where(solved, PERIOD_STEPS, 1))
        point = differentiable(period, found)

        record = record_of(period, point)
        savings = record.life.savings * jnp.exp(record.prices.log_wage)
        following = next_state(state.population, record.life.survival, savings, next_entrants)
        change = jax.tree.map(jnp.subtract, found.point, previous)
        forecast_error = jax.tree.map(_trend, change, expected)
        carried = Carried(following, found.point, forecast_error, solved & found.converged)
        return carried, (record, found, change)

    plans = jax.tree.map(spread, steady.point.plan)
    point = Point(plans, jnp.delete(steady.point.aggregates, STEADY_STATE_ONLY))
    first = Carried(state, point, jax.tree.map(jnp.zeros_like, point), steady.converged)
    given = (paths, jnp.roll(paths.entrants, -1), guess.changes)
    _, results = lax.scan(advance, first, given)
    records, periods, changes = results
    system, (fixed, seen) = periods.system, lax.stop_gradient((p, records))
    faults = plan_faults(
        jax.tree.map(
            lambda each: each[:, PLANNED_AGE] if each.ndim > 1 else each[:, None, None],
            seen.outlook,
        ),
        system.life,
        system.residuals.plan,
        system.pivots,
        utility_unit(fixed, seen.prices.log_wage)[:, None, None],
        IS_PRESENT,
    )
    by_age = jnp.max(faults.reshape(*faults.shape[:2], -1)[..., CELLS_BY_AGE], axis=-1)
    markets, guess = system.residuals.aggregates, Guess(steady.point, changes)
    return Transition(records, steady, by_age, markets, periods.converged, guess)
