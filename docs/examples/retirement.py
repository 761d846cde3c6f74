"""Consumption and retirement, after Iskhakov, Jorgensen, Rust and Schjerning (2017)."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax import Axis, Model, Parameters, Series, Solution, option, parameter
from hmjax import households as hh
from hmjax.numerics.markov import gauss_hermite

PERIODS, CASH = Axis("period", range(1, 21)), Axis("cash", (10, 25, 50, 100, 150, 200, 300, 400))
# By option, from today's state to tomorrow's: work keeps one a worker; retiring is for good.
MOVES = np.array([[[1, 0], [1, 0]], [[0, 1], [0, 1]]])
u = hh.CRRA(1.0)


class Preferences(Parameters):
    beta: Array = parameter(0.98, "discount factor", above=0)
    R: Array = parameter(1.0, "gross return", above=0)
    y: Array = parameter(20.0, "median wage, paid in the next period", above=0)
    delta: Array = parameter(1.0, "disutility of work")
    taste: Array = parameter(0.2, "scale of taste shocks; 0 chooses outright", at_least=0)
    risk: Array = parameter(0.25, "standard deviation of the log wage", at_least=0)


class Retirement(Model):
    parameter_type, title, time_axis, batch_size = Preferences, "Retirement", "period", 1
    points: int = option(2000, "points of the asset grid", at_least=10)
    a_max: float = option(600.0, "top of the asset grid", above=400)
    nodes: int = option(9, "levels of the wage", at_least=1)

    def plan(self, p: Preferences) -> hh.Plan:
        grid, (z, odds) = hh.asset_grid(0, self.a_max, self.points, 100), gauss_hermite(self.nodes)
        works, retired, z, a = jnp.ix_(jnp.array([1, 0]), jnp.arange(2), z, grid)

        def period(ahead: dict, _: dict) -> dict:
            cash = p.R * a + (1 - retired) * p.y * jnp.exp(p.risk * z)
            worth = p.beta * ahead["value"][:, :1] - p.delta * works  # the option sets the state
            _, saved, value = hh.upper_envelope(u, worth, grid, cash)
            value = jnp.where(works & retired, -jnp.inf, value)
            return {
                "savings": saved,
                "value": value,
                "taste": p.taste,
                "works": works,
                "worth": worth,
            }

        household = hh.Household(period, grid, [MOVES, odds], options=2)
        return hh.solve_backward(household, {"t": np.array(PERIODS.labels)}, axis=PERIODS)

    def solve(self, p: Preferences) -> Solution:
        life = self.plan(p)
        worth = life.policies["worth"][:, :, 0, 0].swapaxes(0, 1)  # by option and period
        c, _, value = hh.upper_envelope(u, worth, life.grid, np.array(CASH.labels))
        chances, _ = hh.choose(value, p.taste)
        people = hh.follow(life, hh.entrants(life.grid, 0, [1, 0], gauss_hermite(self.nodes)[1]))
        series = {
            "consumption": Series(c[0], PERIODS, CASH, title="Working: spending", unit="goods"),
            "value": Series(value[0], PERIODS, CASH, title="Working: value", unit="utility"),
            "retiring": Series(chances[1], PERIODS, CASH, title="Retiring", unit="chance"),
            "working": Series(
                people.means["works"], PERIODS, title="At work, of those born poor", unit="share"
            ),
        }
        return Solution(series, people.checks)
