"""The cash at which households start to buy each health good, and the dates when they reach it."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from hmjax.models.medical_expansion import household
from hmjax.models.medical_expansion.parameters import FIRST_YEAR, PERIOD, MedicalParameters
from hmjax.numerics.brackets import last_fall
from hmjax.numerics.roots import implicit

LEAST_LOG_CASH = -40.0
MOST_LOG_POWER = 200.0  # of cash^sigma, well short of overflow
SMALLEST_JUMP = 1e-7


def thresholds(par: MedicalParameters, price: Array) -> Array:
    """The cash above which a household buys any health good, and modern care, at this price.

    A threshold beyond any amount that can be computed is infinite.
    """
    boundaries = jnp.stack([jnp.zeros(()), household.kink(par, price)])
    return jax.vmap(_threshold, (None, None, 0))(par, price, boundaries)


def _threshold(par: MedicalParameters, price: Array, boundary: Array) -> Array:
    """The cash at which the best `log_ratio` passes `boundary`. It never falls with cash."""

    fixed, fixed_price, limit = lax.stop_gradient((par, price, boundary))

    def short(log_cash: Array) -> tuple[Array, Array]:
        log_ratio = household.search(fixed, jnp.exp(log_cash), fixed_price)
        return jnp.where(log_ratio <= limit, 1.0, -1.0), log_ratio

    span = jnp.array([LEAST_LOG_CASH, MOST_LOG_POWER / fixed.sigma])
    below, above, reached = last_fall(short, span)
    sides = jnp.stack([below.extra, above.extra])
    jumps = reached & (sides[1] - sides[0] > SMALLEST_JUMP)
    at_peak = jumps & (sides > 0)
    found = jnp.where(reached, jnp.append(sides, above.point), 0.0)

    def conditions(unknown: Array) -> Array:
        # Spending either jumps between two equally good plans, or starts where it first gains.
        rises = jnp.where(jumps, unknown[:2], jnp.where(reached, boundary, 0.0))
        plans = household.plan(par, jnp.exp(unknown[2]), price, rises)
        indifference = jnp.where(jumps, plans.utility[1] / plans.utility[0] - 1, plans.gain[0])
        residuals = jnp.append(plans.gain, indifference)
        return jnp.where(jnp.append(at_peak, reached), residuals, unknown - found)

    return jnp.where(reached, jnp.exp(implicit(conditions, found)[2]), jnp.inf)


def crossing_date(margins: Array, trend: Array) -> Array:
    """The date at which `margins`, one a period, first turn positive.

    It is interpolated between periods and continued at `trend` a period outside them, so unlike
    the period of a take-off it always has a slope for an optimizer to follow.
    """
    line = jnp.concatenate([margins[:1] - trend, margins, margins[-1:] + trend])
    after = 1 + jnp.argmax(jnp.append(margins > 0, True))
    periods = after - 1 - line[after] / (line[after] - line[after - 1])
    return FIRST_YEAR + PERIOD * periods
