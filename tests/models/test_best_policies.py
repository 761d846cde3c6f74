"""`optimize` against a fine grid over two policy parameters, through whole equilibria."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hmjax
from tests.conftest import ROOT

pytestmark = pytest.mark.slow
POINTS = 41


def on_a_grid(job, value):
    """The grid's points over the policy's bounds, `value` at each, and the grid's steps."""
    names, box = job.policy.names, job.policy.box

    def at(point):
        solution = job.model.solve(job.parameters.replace(**dict(zip(names, point, strict=True))))
        return jnp.where(solution.ok, value(solution), jnp.nan)

    axes, steps = np.linspace(box.lower, box.upper, POINTS, retstep=True)
    points = np.stack(np.meshgrid(*axes.T), axis=-1).reshape(-1, 2)
    return points, np.asarray(jax.lax.map(at, points, batch_size=POINTS)), steps


def test_the_best_cover_in_two_years():
    free = {f"cover[{year}]": {"start": 0.6, "bounds": [0, 0.8]} for year in (2025, 2030)}
    job = hmjax.load("health-prices-medicare", optimize={"maximize": "welfare", "free": free})
    optimum = hmjax.optimize(job).record["optimum"]
    points, welfare, steps = on_a_grid(job, lambda solution: solution["welfare"])
    best = np.nanargmax(welfare)
    assert not optimum["at_bound"]
    assert optimum["objective"] >= welfare[best]
    assert np.all(np.abs(list(optimum["parameters"].values()) - points[best]) <= steps)


def test_the_smoothest_taxes_in_two_years_under_a_debt_limit():
    free = {f"tax_rate[{year}]": {"start": 0.2, "bounds": [0.05, 0.25]} for year in (2025, 2027)}
    most = 1.2
    limits = {"debt_to_gdp[2032]": {"at_most": most}}
    job = hmjax.load(
        "fiscal-projection", optimize={"minimize": "tax_changes", "free": free, "limits": limits}
    )
    optimum = hmjax.optimize(job).record["optimum"]

    def allowed_changes(solution):
        holds = solution.series["debt_to_gdp"].at(2032) <= most
        return jnp.where(holds, solution["tax_changes"], jnp.nan)

    points, changes, steps = on_a_grid(job, allowed_changes)
    best = np.nanargmin(changes)
    assert optimum["binding"] == ["debt_to_gdp[2032]"]
    assert not optimum["at_bound"]
    assert optimum["objective"] <= changes[best]
    assert np.all(np.abs(list(optimum["parameters"].values()) - points[best]) <= 2 * steps)


@pytest.mark.slow
def test_the_best_cover_is_found_on_the_kink_of_a_borrowing_limit():
    path, given = ROOT / "configs" / "health_prices_best_cover.toml", {"welfare_discount": 0.85}
    fit = hmjax.estimate("health-prices-medicare")
    quick = {"check_horizon": False, "estimate": {"intervals": "normal"}}
    job = hmjax.load(path, from_run=fit, set=given, **quick)
    optimum = hmjax.optimize(job).record["optimum"]
    best = np.array(list(optimum["parameters"].values()))

    @jax.jit
    def welfare(cover):
        p = job.parameters
        return job.model.solve(p.replace(cover=p.cover.at[-6:].set(cover)))["welfare"]

    moves = np.random.default_rng(0).normal(size=(100, 6)) * np.geomspace(1e-3, 0.02, 100)[:, None]
    assert max(welfare(best + move) for move in moves) < optimum["objective"]
