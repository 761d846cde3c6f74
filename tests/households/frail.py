"""A small household whose health moves its survival and its medical bills."""

import jax.numpy as jnp
import numpy as np

from hmjax import households as hh

HEALTH = np.array([[0.9, 0.1], [0.3, 0.7]])
SURVIVAL, BILLS = np.array([0.95, 0.7]), np.array([0.0, 0.3])
EARNINGS, ODDS = np.array([0.6, 1.0, 1.6]), np.array([0.3, 0.5, 0.2])
INPUTS = {"beta": 0.97, "r": 0.04, "rho": 2.0, "frailty": 1.0, "onset": 0.1}


def household(points=40, top=8.0, reborn=False):
    grid = hh.asset_grid(0, top, points)
    h, y, a = jnp.ix_(jnp.arange(2), EARNINGS, grid)

    def period(ahead, x):
        u, s = hh.CRRA(x["rho"]), jnp.asarray(SURVIVAL)[h] ** x["frailty"]
        cash = (1 + x["r"]) * a + y - jnp.asarray(BILLS)[h]
        euler = u.inverse_marginal(x["beta"] * s * ahead["marginal_value"])
        c, saved = hh.endogenous_grid(euler, grid, cash)
        return {
            "savings": saved,
            "marginal_value": (1 + x["r"]) * u.marginal(c),
            "value": u(c) + x["beta"] * s * hh.interpolate(saved, grid, ahead["value"]),
            "survival": s,
            "consumption": c,
        }

    def shocks(x):
        return [jnp.array([[1 - x["onset"], x["onset"]], HEALTH[1]]), ODDS]

    return hh.Household(period, grid, shocks, start(grid) if reborn else None)


def start(grid):
    return hh.entrants(grid, [0.0, 1.0], [0.8, 0.2], ODDS)


def ageing(periods, **changes):
    inputs = {name: jnp.full(periods, value) for name, value in (INPUTS | changes).items()}
    return inputs | {"frailty": inputs["frailty"] * np.linspace(0.5, 3, periods)}


def failure(result):
    return next((c.message() for c in result.checks if not (c.warning or c.passed)), None)
