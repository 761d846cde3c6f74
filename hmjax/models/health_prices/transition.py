"""The transition: the steady state of 1950, and then each period in turn (section 3.6)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hmjax.models.health_prices import household
from hmjax.models.health_prices.cells import COHORT, present, spread
from hmjax.models.health_prices.drivers import Drivers
from hmjax.models.health_prices.equilibrium import (
    STEADY_STATE_ONLY,
    Period,
    State,
    SteadyState,
    health_tax,
    next_state,
)
from hmjax.models.health_prices.firms import Production
from hmjax.models.health_prices.household import Life, Outlook, Plan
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
    periods: Search
    guess: Guess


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


def solve_transition(
    p: HealthPricesParameters, paths: Drivers, price_blind: bool, guess: Guess
) -> Transition:
    """Solve each period in turn. After one that fails, the rest get one step each."""
    economy = SteadyState(p, jax.tree.map(lambda path: path[0], paths), price_blind)
    steady = search(economy, guess.steady_state, STEADY_STATE_STEPS)
    first_state, _ = economy.state(differentiable(economy, steady))

    def advance(
        carried: Carried, given: tuple[Drivers, Array, Point]
    ) -> tuple[Carried, tuple[Record, Search, Point]]:
        state, previous, forecast_error, solved = carried
        drivers, next_entrants, expected = given
        period = Period(p, drivers, price_blind, state)
        start = jax.tree.map(lambda *terms: sum(terms), previous, expected, forecast_error)
        found = search(period, start, jnp.where(solved, PERIOD_STEPS, 1))
        point = differentiable(period, found)

        outlook, _ = period.outlook_by_age(point.aggregates)
        life = household.live(outlook, jax.tree.map(present, point.plan))
        prices = period.prices(point.aggregates)
        savings = life.savings * jnp.exp(prices.log_wage)
        following = next_state(state.population, life.survival, savings, next_entrants)
        share, tax = jnp.exp(point.aggregates[0]), health_tax(drivers, point.aggregates)
        record = Record(drivers, state, prices, share, tax, outlook, life, point.plan)
        change = jax.tree.map(jnp.subtract, found.point, previous)
        forecast_error = jax.tree.map(_trend, change, expected)
        carried = Carried(following, found.point, forecast_error, solved & found.converged)
        return carried, (record, found, change)

    plans = jax.tree.map(spread, steady.point.plan)
    point = Point(plans, jnp.delete(steady.point.aggregates, STEADY_STATE_ONLY))
    first = Carried(first_state, point, jax.tree.map(jnp.zeros_like, point), steady.converged)
    given = (paths, jnp.roll(paths.entrants, -1), guess.changes)
    _, results = lax.scan(advance, first, given)
    records, periods, changes = results
    return Transition(records, steady, periods, Guess(steady.point, changes))
