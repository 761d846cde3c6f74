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


def long_run_series(sample: Paths) -> dict[str, Series]:
    """Moments of the levels, unfiltered."""
    levels = jnp.stack([sample.level(name).ravel() for name in SteadyState._fields])
    mean = levels.mean(axis=1)
    gaps = levels / mean[:, None] - 1
    variation = jnp.sqrt(jnp.mean(gaps**2, axis=1))
    scores = gaps / jnp.where(variation > STILL, variation, jnp.nan)[:, None]
    comovement = jnp.mean(scores * scores[SteadyState._fields.index("y")], axis=1)
    return {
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
    log_A = stationary_deviation(p.gamma, p.sigma_xi) * SHOCK_SIZES[:, None]
    slices = (
        as_state(k[:, None], H, 0, 0),
        as_state(k, steady.H, log_A, 0),
        as_state(steady.k, H, log_A, 0),
        as_state(steady.k, H, 0, p.sigma_epsilon * SHOCK_SIZES[:, None]),
    )
    states = jax.tree.map(lambda *parts: jnp.concatenate([x.ravel() for x in parts]), *slices)
    covered = policy.grid.covers(states)
    solvable = jax.tree.map(lambda x, home: jnp.where(covered, x, home), states, steady.state)
    value, V, now = evaluate_policy(policy, solvable)

    def split(values: Array) -> list[Array]:
        ends = np.cumsum([each.k.size for each in slices])[:-1]
        parts = jnp.split(jnp.where(covered, values, jnp.nan), ends)
        return [part.reshape(each.k.shape) for part, each in zip(parts, slices, strict=True)]

    def values(table: Array, *axes: Axis, title: str) -> Series:
        return Series(table, *axes, title=title, unit="utility")

    surface, by_capital, by_health, by_health_shock = split(V)
    welfare = surface[CAPITAL.labels.index(1), HEALTH.labels.index(1)]
    return value, {
        "welfare": values(welfare, title="Value at the steady state"),
        "value": values(surface, CAPITAL, HEALTH, title="Value"),
        "value_by_capital": values(by_capital, SHOCK, CAPITAL, title="Value, by productivity"),
        "value_by_health": values(by_health, SHOCK, HEALTH, title="Value, by productivity"),
        "health_shock_value": values(
            by_health_shock - by_health_shock[1], SHOCK, HEALTH, title="Value of a health shock"
        ),
        "m_policy": Series(split(now.m)[0], CAPITAL, HEALTH, title="Medical care", unit="goods"),
        "e_policy": Series(split(now.e)[0], CAPITAL, HEALTH, title="Exercise", unit="time"),
    }
