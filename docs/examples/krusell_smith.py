"""The economy of Krusell and Smith (1998), by quarter, after a surprise in productivity."""

import jax.numpy as jnp
from jax import Array

from hmjax import Axis, Model, Parameters, Series, Solution, option, parameter
from hmjax import households as hh


class Calibration(Parameters):
    eis: Array = parameter(1.0, "elasticity of intertemporal substitution", above=0)
    delta: Array = parameter(0.025, "depreciation rate", above=0, at_most=1)
    alpha: Array = parameter(0.11, "capital's share", above=0, below=1)
    rho: Array = parameter(0.966, "persistence of log earnings", above=-1, below=1)
    sigma: Array = parameter(0.5, "standard deviation of log earnings", above=0)
    r: Array = parameter(0.01, "interest rate in the steady state", above=-1)
    a_max: Array = parameter(200.0, "top of the asset grid", above=0)
    shock: Array = parameter(-0.01, "relative change in productivity at 0", above=-1)
    persistence: Array = parameter(0.8, "of that change", at_least=0, below=1)


class KrusellSmith(Model):
    parameter_type, title, batch_size = Calibration, "Krusell-Smith", 4
    time_axis, headline = "period", ("beta", "constrained")
    states: int = option(7, "levels of earnings", at_least=2)
    points: int = option(500, "points of the asset grid", at_least=10)
    periods: int = option(300, "length of the transition", at_least=2)

    def household(self, p: Calibration) -> hh.Household:
        log_e, P = hh.rouwenhorst(self.states, p.rho, p.sigma * jnp.sqrt(1 - p.rho**2))
        e = jnp.exp(log_e[:, None]) / (hh.stationary(P) @ jnp.exp(log_e))
        a, u = hh.asset_grid(0, p.a_max, self.points), hh.CRRA(1 / p.eis)

        def period(ahead: dict, x: dict) -> dict:
            euler = u.inverse_marginal(x["beta"] * ahead["marginal_value"])
            c, saved = hh.endogenous_grid(euler, a, cash=(1 + x["r"]) * a + x["w"] * e)
            return {"savings": saved, "marginal_value": (1 + x["r"]) * u.marginal(c), "c": c}

        return hh.Household(period, a, shocks=[P])

    def steady_state(self, p: Calibration) -> hh.SteadyState:
        return hh.calibrate(
            self.household(p),
            inputs=lambda beta: {"beta": beta, "r": p.r, "w": 1 - p.alpha},
            excess=lambda _, means: means["savings"] * (p.r + p.delta) / p.alpha - 1,  # as Y is 1
            low=0.5,
            high=1 / (1 + p.r),
        )

    def transition(self, p: Calibration, steady: hh.SteadyState) -> hh.Path:
        K, t = jnp.full(self.periods, p.alpha / (p.r + p.delta)), jnp.arange(self.periods)

        def prices(capital: Array) -> dict:
            used = jnp.append(K[0], capital[:-1])
            Y = (1 + p.shock * p.persistence**t) * (used / K) ** p.alpha
            return {"r": p.alpha * Y / used - p.delta, "w": (1 - p.alpha) * Y}

        return hh.equilibrium_path(
            self.household(p), steady, prices, lambda capital, means: means["savings"] - capital, K
        )

    def solve(self, p: Calibration) -> Solution:
        steady, time = self.steady_state(p), Axis("period", range(self.periods))
        path = self.transition(p, steady)
        series = {
            "capital": Series(path.unknowns, time, title="Capital", unit="goods"),
            "consumption": Series(path.means["c"], time, title="Consumption", unit="goods"),
            "r": Series(path.inputs["r"], time, title="Interest rate", unit="a quarter"),
            "w": Series(path.inputs["w"], time, title="Wage", unit="goods"),
            "beta": Series(steady.inputs["beta"]),
            "constrained": Series(steady.distribution[:, 0].sum(), unit="share"),
        }
        return Solution(series, path.checks, details=steady)
