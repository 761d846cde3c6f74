"""Intervals, against closed forms and against grids of the loss."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import chi2

import hmjax
from estimation import hard_problems

Z = 1.959964


def estimate(model, targets, free, **settings):
    stated = {
        name: {"value": value, "std_error": error} for name, (value, error) in targets.items()
    }
    return hmjax.estimate(hmjax.load(model, targets=stated, estimate={"free": free, **settings}))


def ends(result, name):
    found = result.record["parameters"][name]
    return found["lower"], found["upper"]


def cubed(p):
    return {"volume": p["side"] ** 3, "level": p["level"]}


@pytest.mark.parametrize("log", [False, True])
def test_a_curved_parameter_is_profiled_and_a_linear_one_is_not(log):
    free = {"side": {"start": 2.0, "log": log}, "level": {"start": 0.0}}
    result = estimate(cubed, {"volume": (1.0, 0.4), "level": (2.0, 0.5)}, free)
    assert list(result.tables["estimates"]["interval"]) == ["profile", "normal"]
    assert ends(result, "side") == pytest.approx(np.cbrt(1 + Z * np.array([-0.4, 0.4])), abs=0.01)
    assert ends(result, "level") == pytest.approx((2 - Z / 2, 2 + Z / 2))
    assert result.tables["interval_profiles"]["cut_off"].tolist()[0] == pytest.approx(Z**2)
    assert "interval_profiles" in result.figures()


def test_the_job_may_ask_for_either_kind():
    given = (
        cubed,
        {"volume": (1.0, 0.4), "level": (2.0, 0.5)},
        {"side": {"start": 2.0}, "level": {"start": 0.0}},
    )
    normal, profile = (estimate(*given, intervals=each) for each in ("normal", "profile"))
    assert ends(normal, "side") == pytest.approx(1 + Z * np.array([-0.4, 0.4]) / 3)
    assert set(profile.tables["estimates"]["interval"]) == {"profile"}
    assert ends(profile, "level") == pytest.approx(ends(normal, "level"), rel=1e-3)


def test_the_cut_off_allows_for_the_weights():
    targets = {"volume": {"value": 1.0, "std_error": 0.4, "scale": 7.0}}
    job = hmjax.load(
        lambda p: {"volume": p["side"] ** 3},
        targets=targets,
        estimate={"free": {"side": {"start": 2.0}}},
    )
    assert ends(hmjax.estimate(job), "side") == pytest.approx(
        np.cbrt(1 + Z * np.array([-0.4, 0.4])), abs=0.01
    )


@pytest.mark.parametrize("total", [0.97, 1.04])
def test_a_bound_nearby_shapes_its_neighbours_interval(total):
    def model(p):
        return {"total": p["rent"] + p["fees"], "rent": p["rent"]}

    def least(rent):
        return ((rent - 1) / 0.1) ** 2 + (min(total - rent, 0) / 0.03) ** 2

    free = {"rent": {"start": 0.5}, "fees": {"start": 0.5, "bounds": [0, np.inf]}}
    result = estimate(model, {"total": (total, 0.03), "rent": (1.0, 0.1)}, free)
    best = minimize_scalar(least, (0.9, 1.0))
    right = [brentq(lambda x: least(x) - best.fun - Z**2, best.x, far) for far in (0, 2)]
    assert ends(result, "rent") == pytest.approx(right, abs=0.004)
    assert ends(result, "fees")[0] == 0
    assert "fees from below" in repr(result)


def test_an_interval_stops_at_a_jump_and_at_a_limit():
    def model(p):
        return {"m": p["a"] + 5 * (p["a"] > 1.1), "n": p["b"], "cost": 2 * p["b"]}

    free = {"a": {"start": 0.9}, "b": {"start": 0.0}}
    result = estimate(
        model, {"m": (1.0, 0.2), "n": (1.0, 0.2)}, free, limits={"cost": {"at_most": 2.3}}
    )
    assert ends(result, "a") == pytest.approx((1 - Z * 0.2, 1.1), abs=0.01)
    assert ends(result, "b") == pytest.approx((1 - Z * 0.2, 1.15), abs=0.01)


@pytest.mark.parametrize(
    ("below", "above", "pieces"), [(1.0, 0.5, 1), (1.2, 4.0, 2), (3.0, 3.0, 1)]
)
def test_a_ratio_with_a_weak_denominator_gets_fiellers_set(below, above, pieces):
    def model(p):
        return {"below": p["size"], "above": p["ratio"] * p["size"]}

    free = {"size": {"start": 1.0}, "ratio": {"start": 1.0}}
    result = estimate(model, {"below": (below, 1.0), "above": (above, 1.0)}, free)
    found = result.record["parameters"]["ratio"]
    assert found["weak"] and len(found["pieces"]) == pieces
    assert "ratio is weakly identified" in result.record["warnings"][0]
    roots = np.roots([below**2 - Z**2, -2 * below * above, above**2 - Z**2])
    finite = [each for each in np.ravel(found["pieces"]) if each is not None]
    assert finite == pytest.approx(sorted(roots[roots.imag == 0].real), rel=0.03)
    assert (found["lower"] is None) == (below < Z)


def test_a_weak_sets_cut_off_counts_the_moments_left_over():
    def model(p):
        return {"below": p["size"], "above": p["ratio"] * p["size"], "idle": 0.0, "more": 0.0}

    targets = {"below": (3.0, 1.0), "above": (1.0, 1.0), "idle": (0.5, 1.0), "more": (0.1, 1.0)}
    table = estimate(model, targets, {"size": {"start": 1.0}, "ratio": {"start": 1.0}}).tables[
        "interval_profiles"
    ]
    assert table.query("parameter == 'ratio'")["cut_off"].max() == pytest.approx(chi2.isf(0.05, 3))


def test_further_starts_come_before_a_rejection():
    times = np.arange(12.0)
    targets = {"wave": {"values": np.sin(2.2 * times), "std_error": 0.05}}
    free = {"speed": {"start": 0.4, "bounds": [0.1, 3]}}
    job = hmjax.load(
        lambda p: {"wave": jnp.sin(p["speed"] * times)}, targets=targets, estimate={"free": free}
    )
    record = hmjax.estimate(job).record
    assert record["parameters"]["speed"]["estimate"] == pytest.approx(2.2)
    assert [each[:16] for each in record["warnings"]] == ["The first search"]


@pytest.mark.parametrize("weighting", ["optimal", "diagonal"])
def test_errors_under_misfit_allow_for_estimated_weights(weighting):
    means, people = np.array([0.0, 3.0, -2.0]), 400
    random = np.random.default_rng(0)

    def draw(*count):
        return (
            means
            + random.normal(size=(*count, people, 1))
            + random.gamma(4, 0.5, (*count, people, 3))
        )

    def level(sample):
        covariance = np.cov(sample.T)
        weights = (
            np.linalg.inv(covariance).sum(0) if weighting == "optimal" else 1 / np.diag(covariance)
        )
        return weights @ sample.mean(0) / weights.sum()

    rows = pd.DataFrame(
        {
            "id": np.arange(people).repeat(3),
            "m_index": np.tile(range(3), people),
            "x": draw().ravel(),
        }
    )
    job = hmjax.load(
        lambda p: {"m": jnp.full(3, p["level"])},
        targets={"m": {"file": rows, "statistic": "mean", "column": "x", "cluster": "id"}},
        estimate={"free": {"level": {"start": 0.0}}, "weighting": weighting},
    )
    found, spread = (
        hmjax.estimate(job).record["parameters"]["level"],
        np.std(list(map(level, draw(2000)))),
    )
    assert found["std_error"] < 0.7 * spread
    assert found["std_error_robust"] == pytest.approx(spread, rel=0.2)
    assert found["upper"] - found["lower"] == pytest.approx(
        2 * Z * found["std_error_robust"], rel=0.02
    )


class Level(hmjax.Model):
    """Of a series whose persistence it knows, and may simulate."""

    class parameter_type(hmjax.Parameters):
        level: jax.Array = hmjax.parameter(0.0, "the mean")
        size: jax.Array = hmjax.parameter(1.0, "of the shocks", above=0)

    simulates: bool = hmjax.option(True, "or else gives the population's moments")

    def solve(self, p):
        if not self.simulates:
            return hmjax.Solution(self.statistics(jnp.stack([p.level, p.size**2])))
        paths = p.level + p.size * jax.random.normal(self.key, (250, 200)) @ mixing(0.9)
        terms = jax.vmap(lambda path: self.contributions({"x": path}))(paths)
        return hmjax.Solution(self.statistics(terms.mean(axis=(0, 1))), samples=terms)

    def contributions(self, sample):
        return jnp.stack([sample["x"], (sample["x"] - sample["x"].mean()) ** 2], -1)

    def statistics(self, means):
        return {"mean": hmjax.Series(means[0]), "variance": hmjax.Series(means[1])}

    def simulated_samples(self):
        return 250 if self.simulates else np.inf


def mixing(persistence):
    return np.linalg.cholesky(persistence ** abs(np.arange(200) - np.arange(200)[:, None])).T


def persistent(persistence, simulates, **settings):
    series = np.random.default_rng(3).normal(size=200) @ mixing(persistence)
    job = hmjax.load(
        Level,
        options={"simulates": simulates},
        sample={"x": pd.Series(series, pd.RangeIndex(1800, 2000, name="year"))},
        targets={"mean": {"sample": True}, "variance": {"sample": True}},
        estimate={"free": {"level": {}, "size": {}}, **settings},
    )
    return hmjax.estimate(job)


@pytest.mark.parametrize("simulates", [True, False])
def test_a_long_but_persistent_series_gets_wide_enough_intervals(simulates):
    result = persistent(0.9, simulates, bootstrap=200)
    level, size = (row for _, row in result.tables["estimates"].iterrows())
    right = (
        2 * Z * size["estimate"] * np.linalg.norm(mixing(0.9).mean(axis=1))
    )  # twice Newey and West's
    assert 0.9 * right < level["upper"] - level["lower"] < 1.7 * right
    assert 0.85 * right < level["bootstrap_upper"] - level["bootstrap_lower"] < 1.7 * right


def test_critical_values_are_taken_at_each_end():
    found = hmjax.estimate(hard_problems.persistent(0.95, seed=3)[0]).record["parameters"]["rho"]
    assert found["upper"] - found["estimate"] > 1.05 * (found["estimate"] - found["lower"])


def test_a_series_that_is_too_persistent_for_any_interval_says_so():
    assert "independent ones, too few" in " ".join(persistent(0.998, False).record["warnings"])
    assert persistent(0.3, False).record["warnings"] == []
