"""retiree-saving against a search of the value function on 32,000 points."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import hmjax
from hmjax import households as hh
from hmjax.models.retiree_saving import scenarios
from tests.conftest import REFERENCE

POINTS = {
    "benchmark": {},
    "bequest": {"nu": 3.84, "beta": 0.965, "floor": 2.665, "theta": 2360, "k": 273},
    "high_floor": {"nu": 6.04, "beta": 0.96, "floor": 5},
}


@pytest.fixture(scope="module")
def job():
    return hmjax.load("retiree-saving")


@pytest.fixture(scope="module")
def solve(job):
    """The solution, and its slope in one parameter."""
    jax.config.update("jax_disable_most_optimizations", False)
    compiled = jax.jit(lambda p, change: jax.jvp(job.model.solve, (p,), (change,)))
    still = jax.tree.map(jnp.zeros_like, job.parameters)

    @functools.cache
    def solved(slope="nu", **changes):
        return compiled(job.parameters.replace(**changes), still.replace(**{slope: 1}))

    return solved


def reference(name, point):
    return pd.read_csv(REFERENCE / f"retirees_{name}.csv").query("point == @point")


def test_the_job_fits_101_medians_and_its_scenarios_keep_what_they_claim_to(job):
    assert len(job.targets.table) == 101
    p = job.parameters
    sure, equal = (jax.jit(f)(p) for f in (scenarios.no_medical_risk, scenarios.equal_survival))
    # With a small loading, the shocks' rules integrate a lognormal almost exactly.
    variance = 0.665 + 0.05 / (1 - 0.922**2)
    mean = p.log_medical_mean[0, 0, 0] + variance * p.log_medical_sd[0, 0, 0] ** 2 / 2
    assert sure.log_medical_mean[0, 0, 0] == pytest.approx(float(mean), abs=0.01)

    def survivors(p):
        alive = np.tile([1 - 0.2573, 0.2573], (5, 1))
        for s, bad in zip(
            np.swapaxes(p.survival, 0, 1), np.swapaxes(p.bad_next, 0, 1), strict=True
        ):
            alive = np.column_stack([(alive * s * chance).sum(1) for chance in (1 - bad, bad)])
        return alive.sum()

    assert survivors(equal) == pytest.approx(survivors(p))
    assert np.ptp(np.asarray(equal.survival), axis=(0, 2)).max() == 0


@pytest.mark.slow
@pytest.mark.parametrize("point", POINTS)
def test_assets_and_policies_agree_with_the_search(job, solve, point):
    found, _ = solve(**POINTS[point])
    assert (found.failure(), found.warnings()) == (None, [])
    right = reference("assets", point)
    at = right.quintile.to_numpy() - 1, right.age.to_numpy() - 70
    tolerances = {"median_assets": 0.3, "mean_assets": 0.7, "share_on_floor": 0.003, "alive": 1e-6}
    for name, tolerance in tolerances.items():
        np.testing.assert_allclose(found[name][at], right[name], atol=tolerance, rtol=0)

    right, p = reference("policy", point), job.parameters.replace(**POINTS[point])
    states = right[["quintile", "age", "bad_health", "zeta_index"]].to_numpy() - [1, 70, 0, 0]
    worth, cash = found.details["worth"][*states.T], right.cash.to_numpy(float)[:, None]
    cash = cash * [1, 1.005]
    envelope = jax.jit(hh.upper_envelope)
    c, _, value = envelope(hh.CRRA(p.nu, 0.0), worth, found.details["grid"], cash, p.floor)
    assert np.median(np.abs(c[:, 0] / right.consumption.to_numpy() - 1)) < 2e-3
    misses = np.abs(value / right.value.to_numpy()[:, None] - 1)
    # One state lies just past a jump in saving, which the grid places a quarter of a step late.
    assert np.sum(misses[:, 0] > 0.02) <= (point == "high_floor")
    assert misses.min(axis=1).max() < 0.02


@pytest.mark.slow
def test_slopes_of_means_agree_with_the_search(solve):
    for row in reference("slopes", "benchmark").itertuples():
        _, slopes = solve() if row.parameter == "nu" else solve(row.parameter)
        found = slopes.series["mean_assets"].at(row.quintile, row.age)
        assert found == pytest.approx(row.mean_slope, rel=0.04)


@pytest.mark.slow
def test_the_cohorts_medians_agree_with_the_search(solve):
    found, _ = solve()
    right = pd.read_csv(REFERENCE / "retirees_fit_benchmark.csv")
    medians = np.array(
        [found.series[f"cohort_{r.age_in_1996}"].at(r.quintile, r.year) for r in right.itertuples()]
    )
    assert medians == pytest.approx(right.model.to_numpy(), abs=0.3, rel=0.01)
    assert np.sum(((medians - right.data) / right.std_error) ** 2) == pytest.approx(77.7, abs=0.5)
