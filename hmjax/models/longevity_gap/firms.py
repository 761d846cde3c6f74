"""Two Cobb-Douglas sectors: equations 13 to 16 and 42 to 44 of the paper.

The skilled have the same share of labour income in both sectors, so both employ the two groups in
the same proportion, and labour can be counted as one composite.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hmjax.models.longevity_gap.drivers import Drivers
from hmjax.models.longevity_gap.parameters import LongevityGapParameters


class Costs(NamedTuple):
    """What zero profits imply at one interest rate, by year."""

    wage: Array  # of composite labour
    price: Array  # of health care


def composite_labour(paths: Drivers, labour: Array) -> Array:
    return jnp.exp(jnp.sum(income_shares(paths) * jnp.log(labour), axis=0))


def income_shares(paths: Drivers) -> Array:
    """Each group's share of labour income, by group and year."""
    return jnp.stack([paths.skilled_share, 1 - paths.skilled_share])


def costs(p: LongevityGapParameters, paths: Drivers, r: Array) -> Costs:
    log_rental = jnp.log(r + p.delta)
    log_output = jnp.log(paths.A_Y) + p.alpha_K * (jnp.log(p.alpha_K) - log_rental)
    log_wage = jnp.log1p(-p.alpha_K) + log_output / (1 - p.alpha_K)
    log_cost = p.beta_K * (log_rental - jnp.log(p.beta_K)) + (1 - p.beta_K) * (
        log_wage - jnp.log1p(-p.beta_K)
    )
    return Costs(jnp.exp(log_wage), jnp.exp(log_cost) / paths.A_H)


def capital_demand(p: LongevityGapParameters, r: Array, earnings: Array, health: Array) -> Array:
    """Of both sectors, when they pay `earnings` together and health care sells for `health`."""
    goods = (earnings - (1 - p.beta_K) * health) / (1 - p.alpha_K)
    return (p.alpha_K * goods + p.beta_K * health) / (r + p.delta)
