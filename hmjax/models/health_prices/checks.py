"""Whether a transition is an equilibrium and, if not, why."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hmjax.model import Axis, Check
from hmjax.models.health_prices import household
from hmjax.models.health_prices.drivers import Drivers
from hmjax.models.health_prices.equilibrium import (
    AGES,
    COHORT,
    IS_PRESENT,
    PLANNED_AGE,
    Period,
    State,
    SteadyState,
    Transition,
)
from hmjax.models.health_prices.parameters import AGE, HealthPricesParameters
from hmjax.models.health_prices.series import utility_unit
from hmjax.models.health_prices.solver import Search

TOLERANCE = 1e-8
STEADY_STATE_EQUATION = Axis("equation", ["health market", "capital", "pensions", "bequests"])
NO_CONVERGENCE = "There may be no equilibrium. Move the parameters towards values that solve."

# For each age, its cell in the plan of every cohort; those too old for it repeat the entrants'.
_CELLS_BY_AGE = np.array(
    [
        [np.flatnonzero((age == PLANNED_AGE) & (cohort * (cohort <= age) == COHORT))[0]
         for cohort in AGES]
        for age in AGES
    ]
)  # fmt: skip


class Faults(NamedTuple):
    """One period's misses, each zero if all is well. By age, they are the worst of any plan."""

    value: Array
    survival: Array
    capacity: Array
    plans: Array
    market: Array
    curvature: Array
    giving_up: Array


def _worst_by_age(cells: Array) -> Array:
    return jnp.max(cells.ravel()[_CELLS_BY_AGE], axis=1, initial=0.0)


def _faults(p: HealthPricesParameters, drivers: Drivers, state: State, found: Search) -> Faults:
    period, (plan, aggregates) = Period(p, drivers, state), found.point
    o = period.outlook(aggregates)
    life = household.live(o, plan)
    unit = utility_unit(p, period.prices(aggregates).log_wage)
    budget, health, euler = household.conditions(o, plan)
    cash = life.consumption + life.spending + plan.savings
    misses = jnp.maximum(jnp.abs(budget) / cash, jnp.maximum(jnp.abs(health), jnp.abs(euler)))
    last_fling = o.chi + jnp.exp((1 - o.gamma) * jnp.log(cash)) / (1 - o.gamma)
    return Faults(
        value=-unit * _worst_by_age(jnp.where(IS_PRESENT, 0.0, -life.value)),
        survival=-_worst_by_age(
            jnp.where(o.last, 0.0, o.accidental + life.mortality + household.LEAST_SURVIVAL - 1)
        ),
        capacity=jnp.maximum(jnp.expm1(aggregates[0]), 0.0),
        plans=_worst_by_age(misses),
        market=period.excess(found.point)[0],
        curvature=-_worst_by_age(-found.pivots),
        giving_up=unit * _worst_by_age(jnp.where(o.last, 0.0, last_fling - life.value)),
    )


def checks(
    p: HealthPricesParameters, paths: Drivers, transition: Transition, year: Axis
) -> tuple[Check, ...]:
    """From cause to symptom. Years after the first that fails are left out: they mean nothing."""
    p, paths, transition = lax.stop_gradient((p, paths, transition))
    faults = jax.vmap(_faults, (None, 0, 0, 0))(
        p, paths, transition.records.state, transition.periods
    )
    steady_state = SteadyState(p, jax.tree.map(lambda path: path[0], paths))

    exact = jnp.column_stack([faults.value, faults.survival, faults.capacity, faults.curvature])
    close = jnp.column_stack([faults.plans, faults.market])
    sound = jnp.all(exact == 0, axis=1) & jnp.all(jnp.abs(close) <= TOLERANCE, axis=1)
    reached = jnp.cumsum(~sound) - ~sound == 0
    faults = jax.tree.map(lambda miss: jnp.where(reached, miss.T, 0.0).T, faults)

    def cause(miss: Array) -> Array:
        """A number that cannot be computed shows no cause; the equations below report it."""
        return jnp.where(jnp.isnan(miss), 0.0, miss)

    return (
        Check(
            "Utility is undefined at gamma = 1",
            p.gamma == 1,
            tolerance=0,
            remedy="Choose another gamma.",
        ),
        Check(
            "Life is not worth living, as its value falls below that of death,",
            cause(faults.value),
            year,
            AGE,
            tolerance=0,
            remedy="Nobody would pay to reach that age. Raise chi, or lower xi.",
        ),
        Check(
            "The health care that households choose leaves no chance of survival",
            cause(faults.survival),
            year,
            AGE,
            tolerance=0,
            remedy="Raise z or g_z.",
        ),
        Check(
            "Households demand more health care than all workers together can produce",
            cause(faults.capacity),
            year,
            tolerance=0,
            remedy="Lower chi, or raise z or A_h.",
        ),
        Check(
            "The steady state of 1950 was not found",
            steady_state.excess(transition.steady_state.point),
            STEADY_STATE_EQUATION,
            tolerance=TOLERANCE,
            remedy=NO_CONVERGENCE,
        ),
        Check(
            "Households' plans miss their budget, health or Euler condition",
            faults.plans,
            year,
            AGE,
            tolerance=TOLERANCE,
            remedy=NO_CONVERGENCE,
        ),
        Check(
            "The health market does not clear",
            faults.market,
            year,
            tolerance=TOLERANCE,
            remedy=NO_CONVERGENCE,
        ),
        Check(
            "A plan meets the first-order conditions but is no maximum",
            faults.curvature,
            year,
            AGE,
            tolerance=0,
            remedy="Life is barely worth living there. Raise chi, or lower xi.",
        ),
        Check(
            "A plan is only a local optimum: consuming everything and dying would be better",
            faults.giving_up,
            year,
            AGE,
            tolerance=0,
            remedy="The results assume that nobody does so. A higher chi or z removes the gain.",
            warning=True,
        ),
    )
