"""Standard errors under misfit, simulation noise and short time series."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import hmjax


def parabola(p):
    return {"x": p["a"], "y": p["a"] ** 2}


def parabola_in_numpy(p):
    return {"x": float(p["a"]), "y": float(p["a"]) ** 2}


@pytest.mark.parametrize("model", [parabola, parabola_in_numpy])
def test_robust_errors_are_the_spread_of_re_estimates(model):
    def refit(x=2.0, y=-2.0):
        targets = {"x": {"value": x, "std_error": 0.1}, "y": {"value": y, "std_error": 0.1}}
        free = {"a": {"start": 2.0, "log": True}}
        return hmjax.estimate(hmjax.load(model, targets=targets, estimate={"free": free})).record

    def root(x=2.0, y=-2.0):
        return max(np.roots([2, 0, 1 - 2 * y, -x]), key=lambda each: -abs(each.imag)).real

    slopes = [(root(2 + 1e-6) - root()) / 1e-6, (root(y=-2 + 1e-6) - root()) / 1e-6]
    record = refit()
    found = record["parameters"]["a"]
    assert found["std_error_robust"] == pytest.approx(0.1 * np.hypot(*slopes), rel=0.01)
    assert found["std_error"] == pytest.approx(0.1 / np.hypot(1, 2 * root()), rel=1e-4)
    assert found["interval"] == "profile"
    assert found["upper"] - found["lower"] > 2 * 1.96 * found["std_error_robust"]


def few_people(p, key):
    spending = p["a"] + jax.random.normal(key, (2, 50))
    return {"m": spending.mean(axis=1)}


def few_people_job(**estimate):
    targets = {"m": {"values": [1.0, 1.0], "std_error": 0.1}}
    return hmjax.load(
        few_people, targets=targets, estimate={"free": {"a": {"start": 0}}, **estimate}
    )


def test_simulation_noise_is_measured_unless_it_is_stated():
    right = np.sqrt((0.1**2 + 1 / 50) / 2)
    measured = hmjax.estimate(few_people_job(bootstrap=300))
    assert measured.record["parameters"]["a"]["std_error"] == pytest.approx(right, rel=0.12)
    assert measured.tables["bootstrap"]["a"].std() == pytest.approx(right, rel=0.12)
    stated = hmjax.estimate(few_people_job(simulated_samples=0.5)).record
    assert stated["parameters"]["a"]["std_error"] == pytest.approx(right, rel=1e-9)
    statistics = [each["j_test"]["statistic"] for each in (measured.record, stated)]
    assert statistics[0] == pytest.approx(statistics[1], rel=0.3)


def test_under_misfit_the_noise_of_simulated_slopes_counts():
    def tilted(p, key):
        return {"x": p["a"], "y": p["a"] * jax.random.normal(key, (400,)).mean()}

    # The estimate is about 5 times the mean draw, though neither moment is noisy at a = 0.
    targets = {"x": {"value": 0.0, "std_error": 0.1}, "y": {"value": 5.0, "std_error": 0.1}}
    job = hmjax.load(tilted, targets=targets, estimate={"free": {"a": {"start": 1}}})
    robust = hmjax.estimate(job).record["parameters"]["a"]["std_error_robust"]
    assert robust == pytest.approx(np.hypot(0.1, 5 / 20), rel=0.25)


class SharesParameters(hmjax.Parameters):
    open_end: jax.Array = hmjax.parameter(0.5, "", above=0)
    closed_end: jax.Array = hmjax.parameter(0.5, "", at_most=1)


class Shares(hmjax.Model):
    parameter_type = SharesParameters

    def solve(self, p):
        return hmjax.Solution({"x": hmjax.Series(p.open_end), "y": hmjax.Series(p.closed_end)})


@pytest.mark.parametrize("intervals", ["auto", "normal"])
def test_no_interval_leaves_its_domain(intervals):
    targets = {"x": {"value": 0.05, "std_error": 0.1}, "y": {"value": 0.95, "std_error": 0.1}}
    free = {"open_end": {}, "closed_end": {}}
    settings = {"free": free, "intervals": intervals}
    table = hmjax.estimate(hmjax.load(Shares, targets=targets, estimate=settings)).tables[
        "estimates"
    ]
    assert 0 <= table["lower"][0] < 1e-6
    assert table["upper"][1] == 1
    np.testing.assert_allclose([table["upper"][0], table["lower"][1]], [0.246, 0.754], atol=1e-3)


def test_an_estimate_beyond_an_excluded_end_is_on_its_bound():
    targets = {"x": {"value": -0.3, "std_error": 0.1}, "y": {"value": 0.7, "std_error": 0.1}}
    free = {"open_end": {}, "closed_end": {}}
    table = hmjax.estimate(hmjax.load(Shares, targets=targets, estimate={"free": free})).tables[
        "estimates"
    ]
    assert list(table["at_bound"]) == [True, False]
    assert 0 < table["estimate"][0] < 1e-9


PERIODS, LAGS = 40, hmjax.Axis("lag", range(4))


class NoiseParameters(hmjax.Parameters):
    variance: jax.Array = hmjax.parameter(1.0, "of white noise", above=0)


class WhiteNoise(hmjax.Model):
    """Matched on autocovariances."""

    parameter_type = NoiseParameters
    simulates: str = hmjax.option("samples", "samples, seeds or nothing")

    def solve(self, p):
        if self.simulates == "nothing":
            return hmjax.Solution(self.statistics(p.variance * (np.arange(4) == 0)))
        paths = jnp.sqrt(p.variance) * jax.random.normal(self.key, (100, PERIODS))
        terms = jax.vmap(lambda path: self.contributions({"x": path}))(paths)
        samples = terms if self.simulates == "samples" else None
        return hmjax.Solution(self.statistics(terms.mean(axis=(0, 1))), samples=samples)

    def contributions(self, sample):
        return jnp.stack([sample["x"] * jnp.roll(sample["x"], lag) for lag in LAGS.labels], -1)

    def statistics(self, means):
        return {"autocovariance": hmjax.Series(means, LAGS)}

    def simulated_samples(self):
        return np.inf if self.simulates == "nothing" else 100


def white_noise_job(simulates, **sections):
    data = pd.Series(np.random.default_rng(0).standard_normal(PERIODS), range(1980, 2020))
    return hmjax.load(
        WhiteNoise,
        options={"simulates": simulates},
        sample={"x": data.rename_axis("year")},
        targets={"autocovariance": {"sample": True}},
        estimate={"free": {"variance": {}}, "weighting": "optimal"},
        **sections,
    )


def white_noise(simulates):
    return hmjax.estimate(white_noise_job(simulates)).record


def test_a_model_without_samples_gives_the_covariance_by_other_seeds():
    record = white_noise("seeds")
    found = record["parameters"]["variance"]
    assert found["std_error"] / found["estimate"] == pytest.approx(np.sqrt(2 / PERIODS), rel=0.15)
    assert record["j_test"]["degrees_of_freedom"] == 3


def test_samples_give_the_errors_and_the_tests_own_distribution():
    from scipy.stats import chi2

    record = white_noise("samples")
    found, test = record["parameters"]["variance"], record["j_test"]

    def two_step(x):
        """The estimate and its usual error, with Newey-West weights of 3 lags."""
        terms = np.stack([x * np.roll(x, lag) for lag in range(4)], -1)
        centred, apart = terms - terms.mean(axis=0), abs(np.subtract.outer(*[range(PERIODS)] * 2))
        weights = np.linalg.inv(centred.T @ np.maximum(1 - apart / 4, 0) @ centred / PERIODS**2)
        return weights[0] @ terms.mean(axis=0) / weights[0, 0], weights[0, 0] ** -0.5

    samples = np.random.default_rng(0).standard_normal((4_000, PERIODS))  # the data are the first
    estimates, errors = np.transpose([two_step(each) for each in samples])
    needed = errors[0] * np.quantile(abs(estimates - 1) / errors, 0.95) / 1.96
    assert found["std_error"] == pytest.approx(needed, rel=0.2)
    assert test["p_value"] > chi2.sf(test["statistic"], 3)


def test_a_series_without_simulations_is_calibrated_on_samples_like_it():
    record = white_noise("nothing")
    found = record["parameters"]["variance"]
    assert "autoregressions" in record["inference"]["meaning"]
    assert found["lower"] < 1 < found["upper"]
    assert record["j_test"]["p_value"] > 0.05


def test_bands_repeat_the_estimates_caveats_and_give_robust_errors():
    sections = {
        "targets": {"x": {"value": 2.0, "std_error": 0.1}, "y": {"value": -2.0, "std_error": 0.1}},
        "estimate": {"free": {"a": {"start": 2.0}}},
    }
    earlier = hmjax.estimate(hmjax.load(parabola, **sections))
    result = hmjax.counterfactuals(hmjax.load(parabola, from_run=earlier, **sections))
    robust = earlier.record["parameters"]["a"]["std_error_robust"]
    assert result.tables["counterfactuals"]["x_std_error_robust"][0] == pytest.approx(robust)
    assert any("The data reject the model" in each for each in result.record["warnings"])


@pytest.mark.parametrize("plain", [False, True])
def test_simulation_noise_is_seen_in_tiny_units(plain):
    def model(p, key):
        moments = 1e-12 * few_people(p, key)["m"]
        return {"m": np.asarray(moments) if plain else moments}

    targets = {"m": {"values": [1e-12, 1e-12], "std_error": 1e-12 / np.sqrt(50)}}
    job = hmjax.load(model, targets=targets, estimate={"free": {"a": {"start": 0.5}}})
    found = hmjax.estimate(job).record["parameters"]["a"]
    assert found["std_error"] == pytest.approx(np.sqrt(2 / 100), rel=0.15)


def test_sensitivities_use_the_covariance_that_the_estimate_simulated():
    earlier = hmjax.estimate(white_noise_job("seeds"))
    record = hmjax.sensitivity(white_noise_job("seeds", from_run=earlier)).record
    assert record["loss"] == pytest.approx(earlier.record["loss"])
    assert record["warnings"] == []
