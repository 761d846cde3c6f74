"""Whether a transition is an equilibrium and, if not, why."""

import jax.numpy as jnp
from jax import Array, lax

from hmjax.model import Axis, Check
from hmjax.models.health_prices.faults import Faults
from hmjax.models.health_prices.parameters import AGE, HealthPricesParameters
from hmjax.models.health_prices.solver import TOLERANCE
from hmjax.models.health_prices.transition import Record, Transition

STEADY_STATE_MARKETS = ("health market", "capital", "pensions", "bequests", "insurance")
AMPLE_SURVIVAL = 0.3
AMPLE_VALUE = 0.5  # of chi
NO_CONVERGENCE = "There may be no equilibrium. Move the parameters towards values that solve."
HIGH_COVER = " High public cover can cause this, through its tax: lower cover or cover_scale."


def _reached(transition: Transition, faults: Faults) -> Array:
    """The years up to the first that fails. Later ones mean nothing."""
    records = transition.records
    no_maximum = faults.curvature if records.outlook.optimises else 0.0
    failed = jnp.any(faults.value + faults.survival + no_maximum != 0, axis=1)
    failed |= (records.labor_share > 1) | ~transition.steady_state.converged
    if transition.converged is not None:  # with foresight, all years converge together
        failed |= ~transition.converged
    if records.health_tax is not None:
        failed |= records.drivers.pension_tax + records.health_tax > 1
    t = jnp.arange(len(failed))
    return t <= jnp.min(jnp.where(failed, t, len(failed)))


def checks(p: HealthPricesParameters, transition: Transition, year: Axis) -> tuple[Check, ...]:
    """From cause to symptom, in the years that are reached."""
    p, transition = lax.stop_gradient((p, transition))
    records, stacked = transition.records, transition.faults
    reached = _reached(transition, Faults(*stacked))
    faults = Faults(*jnp.where(reached[:, None], stacked, 0.0))
    markets = jnp.where(reached[:, None], transition.markets, 0.0)
    steady, labor_share = transition.steady_state.system.residuals, records.labor_share
    taxes, budget = _insurance(records, reached, markets, year)
    or_cover = HIGH_COVER if taxes else ""
    return (
        Check(
            "Utility is undefined at gamma = 1",
            p.gamma == 1,
            tolerance=0,
            remedy="Choose another gamma.",
        ),
        *taxes,
        Check(
            "Life is not worth living, as its value falls below that of death,",
            -faults.value,
            year,
            AGE,
            tolerance=0,
            remedy="Nobody would pay to reach that age. Raise chi, or lower xi." + or_cover,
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
            remedy="Lower chi, or raise z or A_h." + or_cover,
        ),
        Check(
            "The steady state of 1950 was not found",
            jnp.append(steady.aggregates, jnp.max(jnp.abs(jnp.stack(steady.plan)))),
            Axis("equation", [*STEADY_STATE_MARKETS[: len(steady.aggregates)], "household"]),
            tolerance=TOLERANCE,
            remedy=NO_CONVERGENCE + or_cover,
        ),
        Check(
            "Households' plans miss their budget, health or Euler condition",
            faults.conditions,
            year,
            AGE,
            tolerance=TOLERANCE,
            remedy=NO_CONVERGENCE + or_cover,
        ),
        Check(
            "The health market does not clear",
            markets[:, 0],
            year,
            tolerance=TOLERANCE,
            remedy=NO_CONVERGENCE + or_cover,
        ),
        *budget,
        *_foresight(transition, year, or_cover),
        *(_optimality(faults, year) if records.outlook.optimises else ()),
    )


def _insurance(
    records: Record, reached: Array, markets: Array, year: Axis
) -> tuple[list[Check], list[Check]]:
    """Whether insurance can be paid for, a cause of failure; and whether it is, a symptom."""
    if records.health_tax is None:
        return [], []
    excess = records.drivers.pension_tax + records.health_tax - 1
    taxes = Check(
        "Pensions and public cover need more than all wages",
        jnp.where(reached & (excess > 0), excess, 0.0),
        year,
        tolerance=0,
        remedy="Lower cover, cover_scale or pension_tax.",
    )
    budget = Check(
        "The health tax does not pay for public cover",
        markets[:, 1],
        year,
        tolerance=TOLERANCE,
        remedy=NO_CONVERGENCE + HIGH_COVER,
    )
    return [taxes], [budget]


def _foresight(transition: Transition, year: Axis, or_cover: str) -> list[Check]:
    if transition.surprises is None:
        return []
    markets = [*STEADY_STATE_MARKETS[: len(transition.surprises) - 1], "last dividends"]
    borne_out = Check(
        "The prices that households foresee are not those that come about",
        transition.surprises,
        Axis("equation", markets),
        year,
        tolerance=TOLERANCE,
        remedy=NO_CONVERGENCE + or_cover,
    )
    return [borne_out]


def _optimality(faults: Faults, year: Axis) -> tuple[Check, ...]:
    """Whether the plans are the best. Price-blind households' plans are not meant to be."""
    return (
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
