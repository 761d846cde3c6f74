"""Each cohort's realised lifetime utility, their weighted sum, and consumption equivalents."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.model import Axis, Series
from hmjax.models.health_prices import household
from hmjax.models.health_prices.cells import EARLY_COHORTS, along_cohorts, spread
from hmjax.models.health_prices.drivers import held
from hmjax.models.health_prices.insurance import MedicareParameters
from hmjax.models.health_prices.parameters import AGES
from hmjax.models.health_prices.transition import Record


class Preferences(NamedTuple):
    gamma: Array
    chi: Array
    xi: Array
    beta: Array


class Lives(NamedTuple):
    """By cohort and age, what its members live through; and how that is valued."""

    log_consumption: Array  # in goods
    alive: Array  # the chance, at 20, of reaching the age
    weights: Array  # by cohort, in welfare; they add up to 1
    preferences: Preferences


def cohort_lives(p: MedicareParameters, records: Record, horizon: int) -> Lives:
    """Of those who enter within `horizon` periods. After `records`, they follow its last plans."""
    outlook, plans = jax.tree.map(lambda path: path[-1], (records.outlook, records.plans))
    planned, log_wage = (
        household.live(jax.tree.map(spread, outlook), plans),
        records.prices.log_wage,
    )
    log_consumption = along_cohorts(
        jnp.log(records.life.consumption) + log_wage[:, None], plans.log_consumption + log_wage[-1]
    )
    log_survival = jnp.log(along_cohorts(records.life.survival, planned.survival)[:, :-1])
    alive = jnp.exp(log_survival @ (AGES[:-1, None] < AGES))

    entrants = records.drivers.entrants[:horizon]
    sizes = jnp.append(entrants[0] * (1 + p.g_N0) ** np.arange(-EARLY_COHORTS, 0.0), entrants)
    discount = p.welfare_discount ** np.arange(float(len(sizes)))
    weights = held(p.cohort_weight, len(sizes)) * sizes * discount
    preferences = Preferences(p.gamma, p.chi, p.xi, p.beta)
    count = len(sizes)
    return Lives(log_consumption[:count], alive[:count], weights / jnp.sum(weights), preferences)


def _felicity(lives: Lives) -> Array:
    """By cohort and age, utility from consumption."""
    gamma, _, xi, _ = lives.preferences
    return xi * jnp.exp((1 - gamma) * lives.log_consumption) / (1 - gamma)


def _at_20(flows: Array, preferences: Preferences) -> Array:
    return jnp.sum(flows * preferences.beta ** AGES.astype(float), axis=1)


def welfare_series(lives: Lives, cohort: Axis) -> dict[str, Series]:
    utility = _at_20(lives.alive * (lives.preferences.chi + _felicity(lives)), lives.preferences)
    return {
        "lifetime_utility": Series(
            utility, cohort, title="Realised lifetime utility", unit="utility at 20"
        ),
        "welfare_weight": Series(
            lives.weights, cohort, title="Weight in welfare", unit="share", at_least=0, at_most=1
        ),
        "welfare": Series(lives.weights @ utility, title="Welfare", unit="utility at 20"),
    }


def consumption_equivalents(lives: Lives, baseline: Lives) -> tuple[Array, Array]:
    """The rise in the baseline's consumption, at every age, that is worth as much as `lives`.

    Returns it by cohort, and the one rise for all that gives the same welfare. Both sides are
    judged by the baseline's preferences and weights. Utility from consumption is bounded, so
    no change may be enough: the result is then NaN.
    """
    preferences, felicity = baseline.preferences, _felicity(baseline)
    # From differences, so that the baseline's own gain is 0 and not a rounding error.
    log_rise = lives.log_consumption - baseline.log_consumption
    richer = lives.alive * felicity * jnp.expm1((1 - preferences.gamma) * log_rise)
    longer = (lives.alive - baseline.alive) * (preferences.chi + felicity)
    gain = _at_20(richer + longer, preferences)
    consuming = _at_20(baseline.alive * felicity, preferences)

    def rise(share: Array) -> Array:
        exists = share > -1
        log_factor = jnp.log1p(jnp.where(exists, share, 0.0)) / (1 - preferences.gamma)
        return jnp.where(exists, jnp.expm1(log_factor), jnp.nan)

    return rise(gain / consuming), rise(baseline.weights @ gain / (baseline.weights @ consuming))
