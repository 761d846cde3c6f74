"""The exogenous paths. Trends start in 1960 or before, slow from 2015 and end in 2065."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.models.longevity_gap.parameters import SURVEY, LongevityGapParameters

TREND_START, TREND_SLOWS, TREND_END = 1960, 2015, 2065
SKILL_BIAS_END = 2010


class Drivers(NamedTuple):
    """By year; from `M` on, by group and year."""

    year: Array
    A_Y: Array
    A_H: Array
    skilled_share: Array  # alpha_s / (1 - alpha_K), which equals beta_s / (1 - beta_K)
    M: Array
    eta: Array  # mortality at care h0, over the age profile
    pension: Array
    cover_working: Array
    cover_retired: Array


def years_of_growth(year: Array | np.ndarray, start: int = TREND_START) -> Array:
    """The integral from 1960 of a growth rate that is 1 from `start` on, until it fades to 0."""
    fade = TREND_END - TREND_SLOWS
    fading = jnp.clip(year - TREND_SLOWS, 0, fade)
    return jnp.clip(year, start, TREND_SLOWS) - TREND_START + fading - fading**2 / (2 * fade)


def drivers(p: LongevityGapParameters, years: np.ndarray, effectiveness_from: int) -> Drivers:
    trend = years_of_growth(years)
    progress = years_of_growth(jnp.stack([years, years - p.lag]), effectiveness_from)
    biased = np.clip((years - TREND_START) / (SKILL_BIAS_END - TREND_START), 0, 1)
    pension_growth = jnp.log(p.pension_2012 / p.pension_1976)[:, None] / (2012 - 1976)

    def cover(surveyed: Array) -> Array:
        own = jnp.where(years < SURVEY.labels[1], surveyed[:, :1], surveyed[:, 1:])
        return jnp.where(years < p.equal_cover_from, own, own[0])

    return Drivers(
        year=jnp.asarray(years, jnp.float64),
        A_Y=p.A_Y * jnp.exp(p.g_Y * trend),
        A_H=p.A_H * jnp.exp(p.g_H * trend),
        skilled_share=p.skilled_share * (1 + p.skill_bias * biased),
        M=p.M * jnp.exp(p.g_M * progress),
        eta=jnp.stack([p.eta, p.eta / p.eta_ratio])[:, None] * jnp.exp(p.g_eta * trend),
        pension=p.pension_1976[:, None] * jnp.exp(pension_growth * (trend + TREND_START - 1976)),
        cover_working=cover(p.cover_working),
        cover_retired=cover(p.cover_retired),
    )
