"""One woman's problem, from 70 to 100. Her states are health, and the two shocks to her bills."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax import households as hh
from hmjax.households.utility import INFEASIBLE
from hmjax.models.retiree_saving.parameters import AGE, RetireeParameters
from hmjax.numerics.interpolation import cell_change
from hmjax.numerics.markov import gauss_hermite

NODES = 5  # of each shock: these two rules are part of the model


def medical_shocks(p: RetireeParameters) -> tuple[hh.Chain, hh.Shock]:
    """The lasting shock, zeta, and the passing one, xi."""
    nodes, weights = gauss_hermite(NODES)
    xi = hh.Shock(jnp.sqrt(p.passing_variance) * nodes, jnp.asarray(weights))
    return hh.rouwenhorst(NODES, p.persistence, jnp.sqrt(p.lasting_variance)), xi


def shock_chances(p: RetireeParameters) -> tuple[Array, Array]:
    """The long-run distributions of zeta and xi."""
    zeta, xi = medical_shocks(p)
    return hh.stationary(zeta.transition), xi.probabilities


def plan(p: RetireeParameters, quintile: Array, grid: Array) -> hh.Plan:
    """The policies of one quintile, counted from 0."""
    u, (lasting, passing) = hh.CRRA(p.nu, constant=0), medical_shocks(p)
    h, zeta, xi, a = jnp.ix_(jnp.arange(2), lasting.states, passing.values, grid)
    estate = grid + p.k
    bequest = p.theta * jnp.where(estate > 0, u(jnp.where(estate > 0, estate, 1)), INFEASIBLE)

    def period(ahead: dict, x: dict) -> dict:
        bill = p.bills * jnp.exp(x["log_medical_mean"][h] + x["log_medical_sd"][h] * (zeta + xi))
        own = p.R * a + x["income"] - bill
        s = x["survival"][h]
        worth = p.beta * (s * ahead["value"] + (1 - s) * bequest)
        _, saved, value = hh.upper_envelope(u, worth, grid, jnp.maximum(own, p.floor), p.floor)
        return {
            "savings": saved,
            "value": value,
            "survival": s,
            "on_floor": _share_below(p.floor, own, p.R * cell_change(grid)),
            "worth": worth,
        }

    def shocks(x: dict) -> list[Array]:
        health = jnp.column_stack([1 - x["bad_next"], x["bad_next"]])
        return [health, lasting.transition, passing.probabilities]

    names = ("income", "survival", "bad_next", "log_medical_mean", "log_medical_sd")
    by_age = {name: getattr(p, name)[quintile] for name in names}
    by_age["survival"] *= np.less(AGE.labels, AGE.labels[-1])[:, None]
    return hh.solve_backward(hh.Household(period, grid, shocks), by_age, axis=AGE)


def _share_below(level: Array, cash: Array, width: Array) -> Array:
    """Of each point's people, spread over so wide a cell. Whole points would have no slope."""
    within = 0.5 + (level - cash) / jnp.where(width > 0, width, 1)
    return jnp.where(width > 0, jnp.clip(within, 0, 1), cash < level)
