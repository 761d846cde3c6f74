"""Carroll's buffer-stock life cycle, by year and in units of permanent income."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax import Axis, Model, Parameters, Series, Solution, moments, option, parameter
from hmjax import households as hh

AGE, GROUPS = np.arange(25, 91), Axis("age", range(26, 61, 5))
AGES, STEPS = Axis("single_age", AGE), Axis("age", AGE[:-1])
CASH = Axis("cash", (0.5, 1, 2, 5, 10))
R, JOBLESS, POOLED = 1.03, 0.005, np.arange(1, 36).reshape(7, 5)  # each group's ages, less 25
GROWTH = np.select([AGE <= 50, AGE <= 64, AGE == 65], [1.025, 1.01, 0.7], 1)  # into each age
SURVIVAL = np.repeat([1] * 8 + [0.98438596, 0.97567062, 0.96207901, 0.93721595, 0.63095734], 5)


class Preferences(Parameters):
    beta: Array = parameter(0.99, "factor on the profile of discount factors", above=0)
    rho: Array = parameter(4.0, "relative risk aversion", above=0)
    discount: Array = parameter(None, "discount factor to the next age", axes=(STEPS,), above=0)


class LifeCycle(Model):
    parameter_type, title, time_axis, batch_size = Preferences, "Buffer-stock life cycle", "age", 4
    points: int = option(100, "points of the asset grid", at_least=10)
    a_max: float = option(40.0, "top of the asset grid", above=1)
    households: int = option(10_000, "simulated; 0 follows their distribution", at_least=0)

    def solve(self, p: Preferences) -> Solution:
        grid, u = hh.asset_grid(0, self.a_max, self.points), hh.CRRA(p.rho)
        psi, odds = hh.lognormal(7, 0.1 * (AGE <= 64))  # values by age, and their probabilities
        theta = jnp.insert(psi, 0, 0, axis=1) / (1 - JOBLESS)
        theta = jnp.where(((AGE > 25) & (AGE <= 64))[:, None], theta, 1)
        shocks = [odds, jnp.append(JOBLESS, (1 - JOBLESS) * odds)]

        def period(ahead: dict, x: dict) -> dict:
            growth, theta, a = jnp.ix_(x["G"] * x["psi"], x["theta"], grid)
            euler = u.inverse_marginal(p.beta * x["discount"] * x["s"] * ahead["marginal_value"])
            c, saved = hh.endogenous_grid(euler, grid, cash=R * a / growth + theta)
            kept = {"survival": x["s"], "wealth": R * a / growth, "euler": euler}
            return {"savings": saved, "marginal_value": R * u.marginal(growth * c), **kept}

        by_age = {"G": GROWTH, "psi": psi, "theta": theta}
        by_age |= {"discount": jnp.append(p.discount, 1), "s": np.append(SURVIVAL, 0)}
        life = hh.solve_backward(hh.Household(period, grid, shocks), by_age, axis=AGES)
        to_60, start = life.first(36), hh.entrants(grid, [0.17, 0.5, 0.83], *shocks)
        if self.households:
            people = hh.simulate(to_60, start, self.key, self.households)
            b, weights = (x[1:].reshape(7, -1) for x in (people.policies["wealth"], people.weights))
            median = moments.quantile(b, 0.5, weights=weights)
        else:  # wealth does not depend on theta
            people, b = hh.follow(to_60, start), to_60.policies["wealth"][POOLED, :, 0]
            median = jax.vmap(hh.quantile, (0, None, 0))(b, 0.5, people.distribution.sum(2)[POOLED])
        c, _ = hh.endogenous_grid(life.policies["euler"][:, 0, 0], grid, jnp.array(CASH.labels))
        wealth = Series(median, GROUPS, title="Median wealth", unit="permanent incomes")
        return Solution({"wealth": wealth, "consumption": Series(c, AGES, CASH)}, people.checks)
