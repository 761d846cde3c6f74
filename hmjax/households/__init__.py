"""Households that save in one asset and face risk: policies, distributions, panels and paths.

Write one period's problem as a `Household`. Everything here is pure and differentiable, and each
result has `checks` to pass on to a `Solution`.
"""

from hmjax.households.choices import choose
from hmjax.households.envelope import upper_envelope
from hmjax.households.equilibrium import equilibrium_path
from hmjax.households.fake_news import jacobians
from hmjax.households.household import Household
from hmjax.households.panel import Panel, simulate
from hmjax.households.plans import entrants, follow, solve_backward
from hmjax.households.quantiles import quantile
from hmjax.households.results import Path, Plan, Population, SteadyState
from hmjax.households.saving import asset_grid, endogenous_grid
from hmjax.households.steady import calibrate, steady_state
from hmjax.households.utility import CRRA
from hmjax.numerics.interpolation import interpolate
from hmjax.numerics.markov import Chain, Shock, lognormal, rouwenhorst, stationary, tauchen

__all__ = [
    "CRRA",
    "Chain",
    "Household",
    "Panel",
    "Path",
    "Plan",
    "Population",
    "Shock",
    "SteadyState",
    "asset_grid",
    "calibrate",
    "choose",
    "endogenous_grid",
    "entrants",
    "equilibrium_path",
    "follow",
    "interpolate",
    "jacobians",
    "lognormal",
    "quantile",
    "rouwenhorst",
    "simulate",
    "solve_backward",
    "stationary",
    "steady_state",
    "tauchen",
    "upper_envelope",
]
