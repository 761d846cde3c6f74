"""What must hold in a history, and what a reader should know of it."""

import jax.numpy as jnp
from jax import Array

from hmjax.model import Axis, Check
from hmjax.models.medical_expansion import household
from hmjax.models.medical_expansion.equilibrium import History
from hmjax.models.medical_expansion.parameters import MedicalParameters
from hmjax.models.medical_expansion.series import (
    SPAN,
    TOLERANCE,
    imbalance,
    phases_passed,
    price_decomposition,
)


def checks(par: MedicalParameters, history: History, found: Array, year: Axis) -> tuple[Check, ...]:
    plan, supply = history.plan, history.market.health.output
    # Demand is a difference of two investments, so its rounding error is a share of their level.
    investment = plan.modern + supply + household.free_investment(par) + plan.basic**par.zeta
    unwanted = history.opened & (plan.modern == 0)
    demand_share = price_decomposition(history).values
    blank = "The path stands, and balanced_growth is left blank."
    return (
        Check(
            "The market for modern health care does not clear",
            jnp.where(unwanted, -1, (plan.modern - supply) / investment),
            year,
            tolerance=TOLERANCE,
            remedy="Where poor households leap from buying no modern care to buying much, no "
            "price may match supply. Lower q_h, so that the sector opens when they are richer.",
        ),
        Check(
            "Households' health spending is not optimal",
            jnp.where(phases_passed(history)[0], plan.gain, jnp.maximum(plan.gain, 0.0)),
            year,
            tolerance=1e3 * TOLERANCE,
            remedy="The numbers are too large or small to compute with. Use fewer periods, or "
            "values of zeta, sigma and the quality steps nearer the defaults.",
        ),
        Check(
            "demand_share is no share of a rise",
            jnp.nan_to_num(demand_share - jnp.clip(demand_share, 0, 1)),
            SPAN,
            tolerance=0,
            remedy="Demand and quality move the price in opposite directions, so read the paths.",
            warning=True,
        ),
        Check(
            "Balanced growth needs xi = sigma - 1",
            imbalance(par),
            tolerance=TOLERANCE,
            remedy=blank,
            warning=True,
        ),
        Check(
            "No stable price makes quality grow alike in both sectors",
            ~found,
            tolerance=0,
            remedy=f"{blank} A larger lambda_h may let health care keep up.",
            warning=True,
        ),
        Check(
            "Derivatives with respect to beta do not exist at beta = 1",
            par.beta >= 1,
            tolerance=0,
            remedy="Disregard them; all other results stand.",
            warning=True,
        ),
    )
