"""The health-prices job end to end."""

import numpy as np
import pandas as pd
import pytest

import hmjax
from tests.conftest import REFERENCE

# From an independent solver and optimizer.
OPTIMUM = {"gamma": 3.9755, "chi": 5199.4, "beta": 0.75884, "z": 1.10057, "g_N0": 0.075253}
GROWTH = {"g_z": 0.031747, "g_Ah": 0.012659}
FREE = ["gamma", "chi", "beta", "z", "g_z", "g_Ah", "g_N0"]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("main")
    base = folder / "runs" / "base"
    hmjax.estimate("health-prices", base)
    estimated = hmjax.load("health-prices", from_run=base)
    hmjax.counterfactuals(estimated, base.with_name("scenarios"))
    hmjax.sensitivity(estimated, base.with_name("drivers"))
    return {path.name: hmjax.load_run(path) for path in (folder / "runs").iterdir()}


@pytest.fixture(scope="module")
def job():
    return hmjax.load("health-prices")


def estimate(**changes):
    return hmjax.estimate(hmjax.load("health-prices", **changes))


def values(result):
    return result.tables["estimates"].set_index("parameter")["estimate"]


def as_targets(job, moments):
    table = job.targets.fitted.assign(data=moments)
    return {
        name: {"values": dict(zip(rows["label"], rows["data"], strict=True))}
        for name, rows in table.groupby("series")
    }


def moments_at(job, values):
    solved = hmjax.solve(hmjax.load("health-prices", set=dict(zip(FREE, values, strict=True))))
    paths, rows = solved.tables["paths"].set_index("year"), job.targets.fitted
    return [
        paths.at[int(year), name] for name, year in zip(rows["series"], rows["label"], strict=True)
    ]


def assert_at_the_optimum(result):
    assert result.record["search"]["start_loss"] == pytest.approx(2537.5, abs=0.1)
    assert result.record["loss"] <= 55.07
    np.testing.assert_allclose(values(result)[list(OPTIMUM)], list(OPTIMUM.values()), rtol=1e-4)
    np.testing.assert_allclose(values(result)[list(GROWTH)], list(GROWTH.values()), atol=1e-6)


def test_levenberg_marquardt_reaches_the_optimum(runs):
    assert_at_the_optimum(runs["base"])
    assert runs["base"].record["warnings"] == []


def test_the_summary_fits_on_one_screen(runs, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    assert len(repr(runs["base"]).splitlines()) <= 50


def test_lbfgs_reaches_the_optimum():
    assert_at_the_optimum(estimate(estimate={"optimizer": "lbfgs"}))


def test_targets_made_by_the_model_give_back_their_parameters(job):
    truth = np.array([3.1, 2200.0, 0.83, 1.5, 0.05, -0.004, 0.05])
    moments = moments_at(job, truth)
    np.testing.assert_allclose(values(estimate(targets=as_targets(job, moments))), truth, rtol=1e-6)


def test_a_bound_on_gamma_is_flagged(job):
    free = job.resolved()["estimate"]["free"] | {"gamma": {"start": 2, "bounds": [1.2, 3]}}
    gamma = estimate(estimate={"free": free}).record["parameters"]["gamma"]
    assert (gamma["estimate"], gamma["at_bound"], gamma["std_error"]) == (3, True, None)


def test_chi_and_xi_are_unidentified_together_and_a_duplicate_is_named(job):
    free = job.resolved()["estimate"]["free"] | {"xi": {"bounds": [1, 1e4], "log": True}}
    again = {"series": "wapr", "values": {"1990": 4.639}, "scale": 0.25}
    record = estimate(estimate={"free": free}, targets={"again": again}).record
    assert [name for name, each in record["parameters"].items() if not each["identified"]] == [
        "chi",
        "xi",
    ]
    assert record["parameters"]["chi"]["std_error"] is None
    assert "chi and xi move together" in record["diagnostics"]["unidentified_directions"][0]
    assert record["diagnostics"]["redundant_moments"] == [["again[1990]", "wapr[1990]"]]


def test_the_jacobian_matches_the_reference(runs):
    reference = pd.read_csv(REFERENCE / "health_prices_estimate_jacobian.csv", index_col="moment")
    ours = runs["drivers"].tables["jacobian"].set_index("moment").loc[reference.index]
    assert ((ours - reference).abs().max() <= 1e-3 * reference.abs().max()).all()


@pytest.mark.parametrize("moved", ["life_expectancy[1990]", "tau", "theta[all]", "markup[2000]"])
def test_exact_sensitivities_equal_re_estimation(job, runs, moved):
    def refit(step):
        changes = {
            "life_expectancy[1990]": {
                "targets": as_targets(
                    job, job.targets.fitted["data"] + step * (np.array(job.moment_names) == moved)
                )
            },
            "tau": {"set": {"tau": job.parameters.tau + step}},
            "theta[all]": {"set": {"theta": job.parameters.theta * (1 + step)}},
            "markup[2000]": {"set": {"markup[2000]": 1.75 + step}},
        }
        return values(estimate(estimate={"tolerance": 1e-10}, **changes[moved]))

    tables = runs["drivers"].tables
    exact = pd.concat(
        [
            tables["sensitivity_to_moments_exact"].set_index("moment"),
            tables["sensitivity_to_fixed_exact"].set_index("parameter"),
        ]
    )
    np.testing.assert_allclose(
        exact.loc[moved, FREE], (refit(1e-4) - refit(-1e-4)) / 2e-4, rtol=1e-3
    )


def test_the_shapley_values_add_up_to_the_growth_of_prices(runs):
    scenarios = runs["scenarios"].tables["counterfactuals"].iloc[0]
    shapley = runs["scenarios"].tables["shapley"].query("outcome == 'price_growth'")
    parts = shapley.set_index("factor")["contribution"].drop("total")
    assert parts.sum() == pytest.approx(2.70569517 - 1, rel=1e-4)
    assert scenarios["price_growth_lower"] < parts.sum() < scenarios["price_growth_upper"]
