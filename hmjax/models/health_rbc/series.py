"""What a solution reports, apart from the business-cycle moments."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.model import Axis, Series
from hmjax.models.health_rbc.grid import Grid
from hmjax.models.health_rbc.moments import STILL
from hmjax.models.health_rbc.policy import Policy, as_state
from hmjax.models.health_rbc.simulation import Paths
from hmjax.models.health_rbc.steady_state import SteadyState
from hmjax.models.health_rbc.value import ValueFunction, evaluate_policy
from hmjax.numerics.markov import stationary_deviation

TITLES = {
    "k": ("Capital", "goods"),
    "H": ("Health capital", "units of health"),
    "y": ("Output", "goods"),
    "c": ("Consumption", "goods"),
    "i": ("Investment", "goods"),
    "m": ("Medical care", "goods"),
    "h": ("Healthy time", "time"),
    "n": ("Work", "time"),
    "l": ("Leisure", "time"),
    "e": ("Exercise", "time"),
    "w": ("Wage", "goods"),
    "log_A": ("Log productivity", ""),
    "epsilon": ("Health shock", ""),
}

QUANTITY = Axis("quantity", SteadyState._fields)
CAPITAL = Axis("capital", (0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 2.8, 4.0))  # k / k*
HEALTH = Axis("health", (0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.7, 2.0))  # H / H*
HELD_CAPITAL = Axis("held_capital", (0.5, 1.0, 2.0))
HELD_HEALTH = Axis("held_health", (0.7, 1.0, 1.5))
SHOCK = Axis("shock", ("low", "none", "high"))
SHOCK_SIZES = 2.0 * np.array([-1, 0, 1])  # long-run standard deviations


def steady_series(grid: Grid) -> dict[str, Series]:
    return {
        "steady_state": Series(jnp.stack(grid.steady), QUANTITY, title="Steady state", at_least=0),
        "region": Series(
            grid.bounds(),
            Axis("state", ("log_A", "k", "H")),
            Axis("bound", ("low", "high")),
            title="The region on which the model is solved",
        ),
    }


def accuracy_series(errors: Array) -> dict[str, Series]:
    summary = jnp.stack([errors.mean(), errors.max()])
    axis = Axis("statistic", ("mean", "max"))
    return {"euler_error": Series(summary, axis, title="Euler error, relative")}


def path_series(period: Axis, path: Paths) -> dict[str, Series]:
    return {
        name: Series(path.level(name), period, title=title, unit=unit)
        for name, (title, unit) in TITLES.items()
    }


def response_series(period: Axis, impulses: Paths) -> dict[str, Series]:
    """`impulses` are three paths: no shock, one to productivity, and one to health."""
    levels = jnp.stack([impulses.level(name) for name in SteadyState._fields])
    return {
        f"{shock}_response": Series(
            100 * (levels[..., column] / levels[..., 0] - 1),
            QUANTITY,
            period,
            title=f"Response to a {shock} shock",
            unit="%",
        )
        for column, shock in enumerate(("productivity", "health"), start=1)
    }


def long_run_series(sample: Paths, total_time: Array) -> dict[str, Series]:
    """Moments of the levels, unfiltered."""
    levels = jnp.stack([sample.level(name).ravel() for name in SteadyState._fields])
    mean = levels.mean(axis=1)
    gaps = levels / mean[:, None] - 1
    variation = jnp.sqrt(jnp.mean(gaps**2, axis=1))
    scores = gaps / jnp.where(variation > STILL, variation, jnp.nan)[:, None]
    comovement = jnp.mean(scores * scores[SteadyState._fields.index("y")], axis=1)
    y, i, m, n = (sample.level(name).mean() for name in "yimn")

    def share(value: Array, title: str, whole: str) -> Series:
        return Series(value, title=title, unit=f"share of {whole}", at_least=0, at_most=1)

    return {
        "medical_share": share(m / y, "Medical care", "output"),
        "investment_share": share(i / y, "Investment", "output"),
        "work_share": share(n / total_time, "Work", "all time"),
        "mean": Series(mean, QUANTITY, title="Long-run mean", at_least=0),
        "variation": Series(
            100 * variation,
            QUANTITY,
            title="Standard deviation over the mean",
            unit="%",
            at_least=0,
        ),
        "comovement": Series(
            comovement,
            QUANTITY,
            title="Correlation with output, unfiltered",
            at_least=-1,
            at_most=1,
        ),
    }


def function_series(policy: Policy) -> tuple[ValueFunction, dict[str, Series]]:
    """The value function, and slices through it and the policies: blank outside the region."""
    p, steady = policy.parameters, policy.grid.steady
    k, H = steady.k * np.array(CAPITAL.labels), steady.H * np.array(HEALTH.labels)
    # By the shock that moves (productivity, health), its state, capital and health.
    sizes = np.eye(2)[:, :, None, None, None] * SHOCK_SIZES[:, None, None]
    log_A, epsilon = (
        stationary_deviation(p.gamma, p.sigma_xi) * sizes[0],
        p.sigma_epsilon * sizes[1],
    )
    states = as_state(k[:, None], H, log_A, epsilon)
    covered = policy.grid.covers(states)
    solvable = jax.tree.map(
        lambda x, home: jnp.where(covered, x, home).ravel(), states, steady.state
    )
    value, V, now = evaluate_policy(policy, solvable)
    V, m, e = (jnp.where(covered, x.reshape(covered.shape), jnp.nan) for x in (V, now.m, now.e))

    def values(table: Array, *axes: Axis, title: str) -> Series:
        return Series(table, *axes, title=title, unit="utility")

    def sections(name: str, table: Array, title: str) -> dict[str, Series]:
        at_health = table[:, :, _positions(HELD_HEALTH, HEALTH)].transpose(2, 0, 1)
        at_capital = table[:, _positions(HELD_CAPITAL, CAPITAL)].swapaxes(0, 1)
        return {
            f"{name}_at_health": values(at_health, HELD_HEALTH, SHOCK, CAPITAL, title=title),
            f"{name}_at_capital": values(at_capital, HELD_CAPITAL, SHOCK, HEALTH, title=title),
        }

    surface, gain = V[0, 1], V[1] - V[1, 1]
    row, column = CAPITAL.labels.index(1), HEALTH.labels.index(1)
    by_productivity, of_health_shock = "Value, by productivity", "Value of a health shock"
    return value, {
        "welfare": values(surface[row, column], title="Value at the steady state"),
        "value": values(surface, CAPITAL, HEALTH, title="Value"),
        "value_by_capital": values(V[0, :, :, column], SHOCK, CAPITAL, title=by_productivity),
        "value_by_health": values(V[0, :, row], SHOCK, HEALTH, title=by_productivity),
        "health_shock_value": values(gain[:, row], SHOCK, HEALTH, title=of_health_shock),
        **sections("value", V[0], by_productivity),
        **sections("health_shock_value", gain, of_health_shock),
        "m_policy": Series(m[0, 1], CAPITAL, HEALTH, title="Medical care", unit="goods"),
        "e_policy": Series(e[0, 1], CAPITAL, HEALTH, title="Exercise", unit="time"),
    }


def _positions(part: Axis, whole: Axis) -> np.ndarray:
    return np.array([whole.labels.index(label) for label in part.labels])
