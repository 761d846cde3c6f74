"""The transition with foresight: the path that people expect in 1950, and then any news."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hmjax.models.health_prices import household, sweeps, transition
from hmjax.models.health_prices.cells import COHORT, PLANNED_AGE, along_cohorts, present
from hmjax.models.health_prices.drivers import Drivers
from hmjax.models.health_prices.equilibrium import (
    STEADY_STATE_ONLY,
    Period,
    State,
    capital,
    labor,
    retirees,
)
from hmjax.models.health_prices.faults import Faults, plan_faults
from hmjax.models.health_prices.foresight import Cohort, Foresight, Lived, as_plan, dates, trend
from hmjax.models.health_prices.household import Outlook, Plan, preceding, utility_unit
from hmjax.models.health_prices.parameters import AGES, FIRST_YEAR, PERIOD, HealthPricesParameters
from hmjax.models.health_prices.solver import TOLERANCE, Point
from hmjax.models.health_prices.transition import Record, Transition
from hmjax.numerics.cohorts import Unknowns, by_year, for_each_cohort
from hmjax.numerics.transition import solve_path


class Guess(NamedTuple):
    """That of the path with static expectations, and how the path with foresight differs."""

    static: transition.Guess
    difference: Unknowns


class History(NamedTuple):
    """What happens in each year, and what people then expect."""

    states: State
    points: Point  # plans are by cell, as in a period with static expectations
    foreseen: Outlook  # by the age in that year, and by age


class Progress(NamedTuple):
    """After some of the paths. Faults and surprises are the worst on any of them."""

    history: History
    unknowns: Unknowns
    faults: Array
    surprises: Array


def cold_guess(periods: int, insured: bool) -> Guess:
    static = transition.cold_guess(periods, insured)
    prices = jnp.zeros((len(static.steady_state.aggregates) + 1, periods))
    choices = jnp.zeros((len(Plan._fields) * len(AGES), 1, periods + AGES[-1]))
    return Guess(static, Unknowns(prices, choices))


def _as_unknowns(p: HealthPricesParameters, records: Record) -> Unknowns:
    state, wage = records.state, jnp.exp(records.prices.log_wage)
    L = labor(p, state.population)
    prices = [
        jnp.log(records.labor_share),
        jnp.log(capital(state) / L) - trend(p, records.drivers),
        jnp.log(L / retirees(state.population)),
        state.bequest / wage,
        *([] if records.health_tax is None else [records.health_tax]),
        jnp.pad(state.assets[-1, ::-1] / wage[-1], (len(L) - len(AGES), 0)),
    ]
    choices = jnp.hstack([along_cohorts(present(each), each[-1]) for each in records.plans])
    return Unknowns(jnp.stack(prices), choices.T[:, None])


def _yearly(by_birth: Array) -> Array:
    """From ages and cohorts to years and ages."""
    return by_year(by_birth)[:, 0].T


def _history(economy: Foresight, unknowns: Unknowns) -> History:
    def cohort_life(choices: Array, prices: Array, cohort: Cohort) -> tuple[Lived, Outlook]:
        lived = economy.lived(choices, prices, cohort)
        # One household that saves more than its cohort gets no more dividends.
        dividends = lived.dividend_yield * lived.assets
        o = lived.outlook
        return lived, o._replace(payoff=preceding(o.R), income=o.income + dividends)

    lived, foreseen = for_each_cohort(cohort_life, unknowns, economy)
    wage = jnp.exp(lived.log_wage)
    N, assets = _yearly(lived.population), _yearly(lived.assets * wage)
    states = State(N, assets, unknowns.prices[3] * _yearly(wage)[:, 0])

    entry = np.arange(len(N))[:, None] + AGES[-1] - AGES  # by year and age, the cohort
    plans = jax.tree.map(
        lambda each: each[PLANNED_AGE, 0, entry[:, COHORT]], as_plan(unknowns.choices)
    )
    aggregates = jnp.delete(unknowns.prices[:-1], STEADY_STATE_ONLY, axis=0).T
    foreseen = jax.tree.map(lambda each: each[..., 0, :].T[entry], foreseen)
    return History(states, Point(plans, aggregates), foreseen)


def _faults(economy: Foresight, unknowns: Unknowns) -> Array:
    """By year and age. Those of the years beyond the path are put in its last."""

    def cohort_faults(choices: Array, prices: Array, cohort: Cohort) -> Array:
        lived, plan = economy.lived(choices, prices, cohort), as_plan(choices)
        o, unit = lived.outlook, utility_unit(economy.p, lived.log_wage)
        residuals = household.conditions(o, plan)
        _, pivots = sweeps.sweep(sweeps.slopes(o, plan), residuals)
        faults = plan_faults(o, lived.life, residuals, pivots, unit, cohort.first)
        return jnp.where(cohort.idle, 0.0, faults).T

    faults = for_each_cohort(cohort_faults, unknowns, economy)[:, :, 0]
    last = unknowns.prices.shape[1] - 1
    at_the_end = jnp.max(jnp.where(dates(last + 1)[:, None] >= last, faults, 0.0), axis=-1)
    return by_year(faults).at[..., -1].set(at_the_end).transpose(1, 2, 0)


def solve_with_foresight(
    p: HealthPricesParameters, expected: Drivers, actual: Drivers, price_blind: bool, guess: Guess
) -> Transition:
    """People plan for the `expected` drivers, and in the year `announced` for the `actual` ones."""
    periods = len(actual.markup)
    t = jnp.arange(periods)
    # The path with static expectations costs little, and is a good start.
    static = transition.solve_transition(
        *lax.stop_gradient((p, actual)), price_blind, lax.stop_gradient(guess.static)
    )
    steady, near = static.steady_state, _as_unknowns(lax.stop_gradient(p), static.records)
    first_state = transition.first_state(p, actual, price_blind, steady)
    news = jnp.sum(FIRST_YEAR + PERIOD * t < p.announced)

    def economy_from(start: Array, drivers: Drivers, state: State, past: Array) -> Foresight:
        return Foresight.of(p, drivers, start, state, past, price_blind)

    def replan(before: Progress, start: Array, drivers: Drivers) -> Progress:
        state = jax.tree.map(lambda path: path[start], before.history.states)
        economy = economy_from(start, drivers, state, before.unknowns.prices)
        idle = jnp.tile(economy.cohorts.idle, (len(Plan._fields), 1, 1))
        choices = jnp.where(idle, 0.0, before.unknowns.choices)
        found = solve_path(economy, Unknowns(before.unknowns.prices, choices), None)

        def from_start(new: Array, old: Array) -> Array:
            return jnp.where(jnp.expand_dims(t >= start, range(1, new.ndim)), new, old)

        history = jax.tree.map(from_start, _history(economy, found.unknowns), before.history)
        economy, (prices, choices) = lax.stop_gradient((economy, found.unknowns))
        return Progress(
            history,
            Unknowns(prices, jnp.where(idle, before.unknowns.choices, choices)),
            jnp.maximum(before.faults, _faults(economy, Unknowns(prices, choices))),
            jnp.maximum(before.surprises, jnp.abs(found.miss)),
        )

    def advance(before: Progress, stage: tuple[Array, Array, Drivers]) -> tuple[Progress, None]:
        needed, *given = stage
        return lax.cond(needed, replan, lambda same, *_: same, before, *given), None

    unknowns = lax.stop_gradient(jax.tree.map(jnp.add, near, guess.difference))
    economy = economy_from(news, actual, first_state, unknowns.prices)
    shapes = jax.eval_shape(lambda: (_history(economy, unknowns), _faults(economy, unknowns)))
    history, faults = jax.tree.map(jnp.zeros_like, shapes)
    states = jax.tree.map(jnp.add, history.states, first_state)
    first = Progress(history._replace(states=states), unknowns, faults, 0 * unknowns.prices)
    # One loop over both paths compiles the solver once. Without news, the first is left out.
    drivers = jax.tree.map(lambda *both: jnp.stack(both), expected, actual)
    stages = jnp.array([news > 0, news < periods]), jnp.array([0, news]), drivers
    (history, unknowns, faults, surprises), _ = lax.scan(advance, first, stages)

    def period(drivers: Drivers, state: State, point: Point) -> tuple:
        economy = Period(p, drivers, price_blind, state)
        return transition.record_of(economy, point), economy.excess(point)

    records, markets = jax.vmap(period)(actual, history.states, history.points)
    # A search that failed shows no cause, but the static path from which it began may.
    lost = ~(surprises.max() <= TOLERANCE) & jnp.any(Faults(*static.faults).value > 0)
    faults = jnp.where(lost, static.faults, faults)
    following = Guess(static.guess, jax.tree.map(jnp.subtract, unknowns, near))
    return Transition(
        records, steady, faults, markets, None, following, history.foreseen, surprises
    )
