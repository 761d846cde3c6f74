"""`robustness` and the horizon check, on a line whose estimates and results have closed forms."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import tomlkit
from jax import Array
from numpy.testing import assert_allclose
from scipy.stats import norm

import hmjax

T = np.arange(8.0)
PERIOD = hmjax.Axis("period", range(8))
ERROR = 0.1
DATA = 1 - 0.5 * T + 0.1 * T**2 + ERROR * np.random.default_rng(3).standard_normal(8)
Z = norm.ppf(0.975)


class Coefficients(hmjax.Parameters):
    level: Array = hmjax.parameter(1.0, "at period 0")
    slope: Array = hmjax.parameter(0.2, "per period")
    bend: Array = hmjax.parameter(0.0, "per squared period")
    saving: Array = hmjax.parameter(0.5, "costs its square now, and pays a tenth in each period")


class Line(hmjax.Model):
    parameter_type = Coefficients
    time_axis = "period"
    horizon: int = hmjax.option(8, "periods that count in the total")

    def solve(self, p):
        t = jnp.arange(self.horizon)
        series = {
            "y": hmjax.Series(p.level + p.slope * T + p.bend * T**2, PERIOD),
            "stock": hmjax.Series(p.saving * T, PERIOD),
            "total": hmjax.Series(jnp.sum(p.slope * t + p.bend * t**2)),
            "gain": hmjax.Series(0.1 * self.horizon * p.saving - p.saving**2),
        }
        check = hmjax.Check("It bends too far", p.bend, tolerance=1, remedy="Lower bend.")
        return hmjax.Solution(series, (check,))

    def outcomes(self, solution, baseline):
        return {"last": solution["y"][-1], "total": solution["total"]}

    def factors(self):
        return {"trend": lambda p: p.replace(slope=0.0), "curve": lambda p: p.replace(bend=0.0)}

    def decomposed(self, solution):
        return {"rise": solution["y"][-1] - solution["y"][0]}

    def longer_horizon(self):
        return {"horizon": 2 * self.horizon}


SPECIFICATIONS = {
    "bend free": {"estimate": {"free": {"bend": {"start": 0.0}}}},
    "level held": {"parameters": {"level": 0.3}},
    "too bent": {"parameters": {"bend": 2.0}},
    "misspelt": {"parameters": {"bent": 0.1}},
    "on <a> bound": {"estimate": {"free": {"slope": {"start": 0.0, "bounds": [-1, 0.1]}}}},
}


def job(**sections):
    values = dict(zip(map(str, PERIOD.labels), DATA.tolist(), strict=True))
    return {
        "model": Line,
        "targets": {"y": {"values": values, "std_error": ERROR}},
        "estimate": {"free": {"level": {}, "slope": {}}, "weighting": "diagonal"},
        "scenarios": {"flat": {"slope": 0.0}},
        "specifications": SPECIFICATIONS,
    } | sections


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return hmjax.robustness(job(), tmp_path_factory.mktemp("robustness"))


@pytest.mark.parametrize(
    ("name", "powers", "held"),
    [("baseline", [0, 1], 0), ("bend free", [0, 1, 2], 0), ("level held", [1], 0.3)],
)
def test_every_result_is_that_of_least_squares(result, name, powers, held):
    X = T[:, None] ** powers
    fitted, squares, *_ = np.linalg.lstsq(X, DATA - held)
    covariance = ERROR**2 * np.linalg.inv(X.T @ X)
    table = result.tables["robustness"].query("specification == @name").set_index("result")
    weights = {
        "slope": [0, 1, 0],
        "rise due to trend": [0, 7, 0],
        "rise due to curve": [0, 0, 49],
        "rise, total": [0, 7, 49],
        "flat: total": [0, 0, 140],
    }
    for label, on_all in weights.items():
        w = np.array(on_all)[powers]
        expected = w @ fitted + Z * np.sqrt(w @ covariance @ w) * np.array([0, -1, 1])
        found = table.loc[label, ["value", "lower", "upper"]].to_numpy(float)
        assert_allclose(found, expected, rtol=1e-6, atol=1e-9, err_msg=label)
    assert_allclose(table["loss"], squares[0] / ERROR**2, rtol=1e-9)
    assert set(table["status"]) == {"converged"}
    assert ("level" in table.index) == (0 in powers)


def test_it_flags_reversals_and_nothing_else(result):
    flags = result.tables["ranges"].set_index("result")["flag"]
    assert flags["slope"] == flags["rise due to trend"] == "sign, apart"
    assert flags["level"] == flags["rise due to curve"] == "apart"
    assert flags["bend"] == flags["rise, all frozen"] == ""
    assert "slope" in result.record["robustness"]["sign_changes"]


def test_it_flags_a_sign_that_only_some_intervals_settle():
    vague = {"vague": {"targets": {"y": {"std_error": 20 * ERROR}}}}
    ranges = hmjax.robustness(job(specifications=vague)).tables["ranges"].set_index("result")
    assert ranges.loc["slope", "flag"] == "zero"
    assert ranges.loc["flat: total", "flag"] == ""


def test_a_decomposition_that_fails_is_a_row_that_says_why():
    class Brittle(Line):
        def factors(self):
            return {"curve": lambda p: p.replace(bend=2.0)}

    given = job(model=Brittle, specifications={"level held": SPECIFICATIONS["level held"]})
    table = hmjax.robustness(given).tables["robustness"].query("result == 'decomposition'")
    assert len(table) == 2
    assert table["status"].str.contains("with curve frozen.*It bends too far").all()


def test_a_failure_is_a_row_that_says_why(result):
    table = result.tables["robustness"].set_index("specification")
    assert "It bends too far" in table.loc["too bent", "status"]
    assert "Did you mean 'bend'" in table.loc["misspelt", "status"]
    assert table.loc[["too bent", "misspelt"], "value"].isna().all()
    assert table.query("result == 'slope'").loc["on <a> bound", "status"] == "on a bound"
    assert result.record["robustness"]["failed"] == ["too bent", "misspelt"]


def test_the_folder_has_the_table_and_the_figure(result):
    stored = hmjax.load_run(result.folder)
    assert "report_failure" not in stored.record
    assert stored.latex("robustness") == result.latex("robustness")
    (heading,) = {line for line in stored.latex("robustness").splitlines() if "result &" in line}
    assert all(name[:3] in heading for name in SPECIFICATIONS)
    assert list(stored.figures()) == ["robustness"]
    assert "on &lt;a&gt; bound" in (result.folder / "report.html").read_text("utf-8")
    assert "Sign changes" in repr(stored)


def test_a_stopped_run_resumes_to_the_same_table(result, tmp_path):
    for _ in range(3):
        with pytest.raises(hmjax.SolveError, match="--resume"):
            hmjax.robustness(job(), tmp_path, time_limit=0, resume=True)
    resumed = hmjax.robustness(job(), tmp_path, resume=True)
    pd.testing.assert_frame_equal(resumed.tables["robustness"], result.tables["robustness"])


def test_the_command_line_holds_what_is_set_unless_a_specification_frees_it(cli, tmp_path):
    freed = {"level free": {"estimate": {"free": {"level": {"start": 1.0}}}}}
    path = tmp_path / "job.toml"
    path.write_text(tomlkit.dumps(job(model=f"{__file__}:Line", specifications=freed)))
    assert cli("robustness", path, "--set", "level=0.3", "--out", tmp_path / "run")[0] == 0
    table = pd.read_csv(tmp_path / "run" / "robustness.csv").query("result == 'slope'")
    assert_allclose(table["value"], [T @ (DATA - 0.3) / (T @ T), np.polyfit(T, DATA, 1)[0]], 1e-6)


def test_a_specification_may_name_a_new_parameter_of_a_function():
    def line(p):
        return {"y": dict(enumerate(p["level"] + p["slope"] * T + p.get("bend", 0) * T**2))}

    bent = {"bend free": SPECIFICATIONS["bend free"]}
    given = job(model=line, parameters={"level": 1.0, "slope": 0.0}, specifications=bent)
    table = hmjax.robustness(given).tables["robustness"].set_index("result")
    assert_allclose(table.loc["bend", "value"], np.polyfit(T, DATA, 2)[0], rtol=1e-6)


@pytest.mark.parametrize(
    ("given", "message"), [({}, "has no specifications"), ({"baseline": {}}, "another name")]
)
def test_a_job_without_usable_specifications_is_refused(given, message):
    with pytest.raises(hmjax.InputError, match=message):
        hmjax.robustness(job(specifications=given))


def test_counterfactuals_are_checked_against_a_longer_horizon():
    checked = hmjax.counterfactuals(hmjax.load(job(), set={"slope": 1.0, "bend": -0.1}))
    table = checked.tables["horizon"].set_index("result")
    assert_allclose(table.loc["baseline: total", ["value", "longer"]].to_numpy(float), [14, -4])
    assert list(table.index[table["matters"]]) == ["baseline: total", "flat: total"]
    assert "'baseline: total' goes from 14 to -4" in checked.record["warnings"][0]
    assert "horizon" not in hmjax.counterfactuals(job(check_horizon=False)).tables


@pytest.mark.parametrize(("most", "longer"), [(2.0, 0.8), (0.3, 0.3)])
def test_a_best_policy_is_checked_against_a_longer_horizon(most, longer):
    free = {"saving": {"start": 0.1, "bounds": [0, most]}}
    checked = hmjax.optimize(job(optimize={"maximize": "gain", "free": free}))
    (row,) = checked.tables["horizon"].itertuples()
    assert_allclose([row.value, row.longer], [min(0.4, most), longer], rtol=1e-6)
    assert any("horizon matters" in each for each in checked.record["warnings"]) == (most > 0.4)


@pytest.mark.parametrize(("dates", "warns"), [("2:7", True), ("2:6", False), ("7", False)])
def test_a_path_that_meets_its_limit_as_time_ends_draws_a_warning(dates, warns):
    free, limits = {"saving": {"start": 0.1}}, {f"stock[{dates}]": {"at_most": 1.4}}
    record = hmjax.optimize(
        job(optimize={"maximize": "gain", "free": free, "limits": limits})
    ).record
    assert record["optimum"]["binding"] == [f"stock[{dates[-1]}]"]
    assert any("stock[7] reaches its limit" in each for each in record["warnings"]) == warns


def test_specifications_in_two_threads_may_share_a_custom_derivative():
    @jax.custom_jvp
    def doubled(x):
        return 2 * x

    @doubled.defjvp
    def slow_slope(primals, tangents):
        time.sleep(0.5)  # long enough for the other thread to arrive
        return 2 * primals[0], 2 * tangents[0]

    shared = jax.jit(lambda a, b: jax.vmap(doubled)(jnp.stack([a, b])).sum())
    job = hmjax.load(
        lambda p: {"sum": shared(p["a"], p["b"]), "b": p["b"]},
        parameters={"a": 1.0, "b": 1.0},
        targets={"sum": {"value": 6.0, "std_error": 0.1}, "b": {"value": 1.0, "std_error": 0.1}},
        estimate={"free": {"a": {"start": 1.0}}},
        specifications={"both": {"estimate": {"free": {"b": {"start": 0.5}}}}},
    )
    table = hmjax.robustness(job).tables["robustness"]
    assert set(table["status"]) == {"converged"}
    assert_allclose(table.query("result == 'a'")["value"], [2, 2], rtol=1e-6)
