"""Whether a transition is an equilibrium and, if not, why."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hmjax.model import Axis, Check
from hmjax.models.health_prices.equilibrium import (
    AGES,
    COHORT,
    IS_PRESENT,
    PLANNED_AGE,
    Record,
    Transition,
)
from hmjax.models.health_prices.household import LEAST_SURVIVAL
from hmjax.models.health_prices.parameters import AGE, HealthPricesParameters
from hmjax.models.health_prices.series import utility_unit
from hmjax.models.health_prices.solver import TOLERANCE

STEADY_STATE_EQUATION = Axis(
    "equation", ["health market", "capital", "pensions", "bequests", "household"]
)
AMPLE_SURVIVAL = 0.3
AMPLE_VALUE = 0.5  # of chi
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
    """By year and age, the worst miss in any cohort's plan; zero where all is well."""

    value: Array
    survival: Array
    conditions: Array
    curvature: Array
    giving_up: Array


def _faults(p: HealthPricesParameters, transition: Transition) -> Array:
    """`Faults`, stacked."""
    system, o = transition.periods.system, transition.records.outlook
    life, ends = system.life, AGES[-1] == PLANNED_AGE
    unit = utility_unit(p, transition.records.prices.log_wage)[:, None, None]
    budget, health, euler = map(jnp.abs, system.misses.plan)
    mortality = o.accidental[:, PLANNED_AGE] + life.mortality
    cash = life.consumption + life.spending + life.savings
    last_fling = o.chi[:, None, None] + jnp.exp((1 - p.gamma) * jnp.log(cash)) / (1 - p.gamma)
    cells = Faults(
        # A number that cannot be computed shows no cause: the conditions report it.
        value=jnp.where(~IS_PRESENT & (life.value < 0), -unit * life.value, 0.0),
        survival=jnp.where(~ends & (mortality > 1 - LEAST_SURVIVAL), mortality, 0.0),
        conditions=jnp.maximum(budget, jnp.maximum(health, euler)),
        curvature=-system.pivots,
        giving_up=jnp.where(ends, 0.0, unit * (last_fling - life.value)),
    )
    flat = jnp.stack(cells).reshape(len(cells), len(unit), -1)
    return jnp.max(flat[..., _CELLS_BY_AGE], axis=-1, initial=0.0)


def checks(p: HealthPricesParameters, transition: Transition, year: Axis) -> tuple[Check, ...]:
    """From cause to symptom. Years after the first that fails are left out: they mean nothing."""
    p, transition = lax.stop_gradient((p, transition))
    stacked, labor_share = _faults(p, transition), transition.records.labor_share
    faults = Faults(*stacked)
    unsound = jnp.any(faults.value + faults.survival + faults.curvature != 0, axis=1)
    failed = unsound | (labor_share > 1) | ~transition.periods.converged
    failed |= ~transition.steady_state.converged
    t = jnp.arange(len(year))
    reached = t <= jnp.min(jnp.where(failed, t, len(year)))
    faults = Faults(*jnp.where(reached[:, None], stacked, 0.0))

    steady = transition.steady_state.system.misses
    return (
        Check(
            "Utility is undefined at gamma = 1",
            p.gamma == 1,
            tolerance=0,
            remedy="Choose another gamma.",
        ),
        Check(
            "Life is not worth living, as its value falls below that of death,",
            -faults.value,
            year,
            AGE,
            tolerance=0,
            remedy="Nobody would pay to reach that age. Raise chi, or lower xi.",
        ),
        Check(
            "The health care that households choose leaves no chance of survival",
            faults.survival,
            year,
            AGE,
            tolerance=0,
            remedy="Raise z or g_z.",
        ),
        Check(
            "Households demand more health care than all workers together can produce",
            jnp.where(reached & (labor_share > 1), labor_share - 1, 0.0),
            year,
            tolerance=0,
            remedy="Lower chi, or raise z or A_h.",
        ),
        Check(
            "The steady state of 1950 was not found",
            jnp.append(steady.aggregates, jnp.max(jnp.abs(jnp.stack(steady.plan)))),
            STEADY_STATE_EQUATION,
            tolerance=TOLERANCE,
            remedy=NO_CONVERGENCE,
        ),
        Check(
            "Households' plans miss their budget, health or Euler condition",
            faults.conditions,
            year,
            AGE,
            tolerance=TOLERANCE,
            remedy=NO_CONVERGENCE,
        ),
        Check(
            "The health market does not clear",
            jnp.where(reached, transition.periods.system.misses.aggregates[:, 0], 0.0),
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


def margins(records: Record) -> Array:
    """How far every age is from certain death, and from a life that is not worth living."""
    chi = records.outlook.chi[:, None]
    value = jnp.where(chi > 0, records.life.value[:, 1:] / jnp.where(chi > 0, chi, 1.0), 1.0)
    survival = records.life.survival[:, :-1]
    return jnp.stack([jnp.min(survival) / AMPLE_SURVIVAL, jnp.min(value) / AMPLE_VALUE])
