"""A life-cycle economy after Huggett (1996), with health, after a permanent change in year 0."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax import Axis, Check, Model, Parameters, Series, Solution, option, parameter
from hmjax import households as hh
from hmjax.numerics.roots import newton

AGES, HEALTH = Axis("age", range(20, 100)), Axis("bad_health", (0, 1))
ALPHA, DELTA, A, N, TAX, BORN_SICK = 0.36, 0.06, 0.895944, 0.012, 0.2378, 0.1728


class Economy(Parameters):
    beta: Array = parameter(1.011, "discount factor", above=0)
    sigma: Array = parameter(1.5, "relative risk aversion", above=0)
    sick_loss: Array = parameter(0.2, "share of labour lost in bad health", at_least=0, below=1)
    payroll: Array = parameter(0.1, "tax that pays for pensions", at_least=0, below=1 - TAX)
    mortality: Array = parameter(1.0, "factor on `death`", at_least=0)
    new_payroll: Array = parameter(0.1, "`payroll` from year 0 on", at_least=0, below=1 - TAX)
    new_mortality: Array = parameter(1.0, "`mortality` from year 0 on", at_least=0)
    efficiency: Array = parameter(None, "labour supplied", axes=(AGES, HEALTH), at_least=0)
    death: Array = parameter(None, "chance of dying", axes=(AGES, HEALTH), at_least=0)
    bad_next: Array = parameter(None, "chance of bad health", axes=(AGES, HEALTH), at_least=0)


def prices(unknowns: Array, payroll: Array) -> dict:
    k, pension, bequest = unknowns
    r, w = ALPHA * A * k ** (ALPHA - 1) - DELTA, (1 - ALPHA) * A * k**ALPHA
    return {"R": 1 + (1 - TAX) * r, "wage": (1 - TAX - payroll) * w, "b": pension, "T": bequest}


def markets(unknowns: Array, payroll: Array, now: dict, last: dict) -> Array:
    """Of capital, pensions and estates. Totals are per newborn, so last year's shrink by 1 + N."""
    k, x = unknowns[0], prices(unknowns, payroll)
    capital = k - last["savings"] / (1 + N) / now["labour"]
    pensions = x["b"] - payroll * (1 - ALPHA) * A * k**ALPHA * now["labour"] / now["retired"]
    return jnp.stack([capital, pensions, x["T"] - x["R"] * last["left"] / (1 + N) / now["people"]])


class AgeingEconomy(Model):
    parameter_type, title, batch_size = Economy, "An ageing economy", 1
    points: int = option(100, "points of the asset grid", at_least=10)
    years: int = option(200, "length of the transition", at_least=2)

    def household(self, p: Economy) -> hh.Household:
        grid, u = hh.asset_grid(0, 200, self.points), hh.CRRA(p.sigma)
        log_z, P = hh.rouwenhorst(5, 0.96, 0.045**0.5)
        h, z, a = jnp.ix_(jnp.arange(2), jnp.exp(log_z), grid)

        def period(ahead: dict, x: dict) -> dict:
            e, old = x["efficiency"][h] * z * (1 - p.sick_loss * h), x["age"] >= 65
            s = jnp.where(x["age"] < 99, 1 - x["mortality"] * x["death"][h], 0)
            euler = u.inverse_marginal(p.beta * s * ahead["marginal_value"])
            cash = x["R"] * a + x["wage"] * e + x["b"] * old + x["T"]
            c, saved = hh.endogenous_grid(euler, grid, cash)
            sums = {"labour": e, "retired": old, "people": 1, "left": (1 - s) * saved}
            marginal = x["R"] * u.marginal(c)
            return {"savings": saved, "marginal_value": marginal, "survival": s} | sums

        def shocks(x: dict) -> list:
            return [jnp.column_stack([1 - x["bad_next"], x["bad_next"]]), P]

        newborn = hh.entrants(grid, [0.0], [1 - BORN_SICK, BORN_SICK], hh.stationary(P))
        return hh.Household(period, grid, shocks, newborn, ages=AGES, growth=N)

    def steady_state(self, p: Economy, payroll: Array, mortality: Array) -> tuple:
        given = {name: getattr(p, name) for name in ("efficiency", "death", "bad_next")}
        given |= {"age": np.array(AGES.labels), "mortality": mortality}

        def state(unknowns: Array) -> tuple[Array, hh.SteadyState]:
            steady = hh.steady_state(self.household(p), given | prices(unknowns, payroll))
            return markets(unknowns, payroll, steady.totals, steady.totals), steady

        root = newton(lambda x: state(x)[0], jnp.array([7.0, 0.4, 0.05]), tolerance=1e-11)
        return root.value, state(root.value)[1], abs(root.residual).max()

    def transition(self, p: Economy, before: hh.SteadyState, after: tuple) -> hh.Path:
        def residuals(unknowns: Array, now: dict) -> Array:
            last = {name: jnp.append(before.totals[name], now[name][:-1]) for name in now}
            return markets(unknowns, p.new_payroll, now, last)

        guess = jnp.tile(after[0][:, None], self.years)
        given = self.household(p), after[1], lambda x: prices(x, p.new_payroll), residuals, guess
        return hh.equilibrium_path(*given, start=before.distribution, totals=True)

    def solve(self, p: Economy) -> Solution:
        _, before, miss = self.steady_state(p, p.payroll, p.mortality)
        after = self.steady_state(p, p.new_payroll, p.new_mortality)
        path, year = self.transition(p, before, after), Axis("year", range(self.years))
        series = {
            "k": Series(path.unknowns[0], year, title="Capital", unit="goods per unit of labour"),
            "r": Series((path.inputs["R"] - 1) / (1 - TAX), year, title="Interest", unit="a year"),
            "pension": Series(path.inputs["b"], year, title="Pension", unit="goods a year"),
            "bequest": Series(path.inputs["T"], year, title="Bequests", unit="goods a person"),
        }
        clear = Check("No steady state", miss + after[2], tolerance=1e-9, remedy="Change less.")
        return Solution(series, (*before.checks, clear, *path.checks), details=before)
