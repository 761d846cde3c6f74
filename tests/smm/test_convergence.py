"""Converged means a minimum, in whatever units."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import hmjax
from tests import toy

NAMES = ("size", "rate", "floor")
FACTORS = st.floats(-9, 9).map(lambda power: 10**power)


class RescaledParameters(hmjax.Parameters):
    size: jax.Array = hmjax.parameter(1.0, "")
    rate: jax.Array = hmjax.parameter(1.0, "")
    floor: jax.Array = hmjax.parameter(1.0, "")
    units: jax.Array = hmjax.parameter(1.0, "of the three", axes=(hmjax.Axis("name", NAMES),))
    moment_units: jax.Array = hmjax.parameter(1.0, "of the levels", axes=(toy.YEARS,))


class Rescaled(hmjax.Model):
    parameter_type = RescaledParameters
    rough: bool = hmjax.option(False, "whether a share of simulated people is added")

    def solve(self, p):
        size, rate, floor = jnp.array([p.size, p.rate, p.floor]) / p.units
        level = size * jnp.exp(-rate * toy.T) + floor
        if self.rough:
            level = 4 * jnp.mean(level + jax.random.normal(self.key, (500, 12)) > 2, axis=0)
        return hmjax.Solution({"level": hmjax.Series(level * p.moment_units, toy.YEARS)})


def in_units(units, moment_units, bounded, rough):
    free = {}
    for (name, usual), unit in zip(toy.FREE.items(), units, strict=True):
        box = usual | {"bounds": [unit * end for end in usual["bounds"]]} if bounded else {}
        free[name] = box | {"start": unit * usual["start"]}
    data = toy.NOISY * moment_units
    record = hmjax.estimate(
        hmjax.load(
            Rescaled,
            options={"rough": rough},
            parameters={"units": list(units), "moment_units": list(moment_units)},
            targets={"level": {"values": data, "std_error": toy.by_year(0.15 * moment_units)}},
            estimate={"free": free},
        )
    ).record
    columns = ("estimate", "std_error", "std_error_robust", "lower")
    found = [
        [each[c] / u for c in columns]
        for each, u in zip(record["parameters"].values(), units, strict=True)
    ]
    diagnostics = record["diagnostics"]
    numbers = [*np.ravel(found), diagnostics.pop("condition_number"), *record["j_test"].values()]
    del diagnostics["projected_gradient"]  # whatever is left below the tolerance
    return numbers, diagnostics, [re.sub(r"\[.*\]", "", each) for each in record["warnings"]]


@pytest.mark.parametrize(("bounded", "rough"), [(False, False), (True, False), (True, True)])
def test_nothing_depends_on_units(bounded, rough):
    numbers, *words = in_units(np.ones(3), np.ones(12), bounded, rough)

    @settings(max_examples=8 if rough else 30)
    @given(st.lists(FACTORS, min_size=15, max_size=15))
    def holds(factors):
        found, *said = in_units(np.array(factors[:3]), np.array(factors[3:]), bounded, rough)
        np.testing.assert_allclose(found, numbers, rtol=1e-4)
        assert said == words

    holds()


def fit(function, targets, starts, **estimate):
    targets = {
        name: {"value": value, "std_error": error} for name, (value, error) in targets.items()
    }
    free = {
        name: start if isinstance(start, dict) else {"start": start}
        for name, start in starts.items()
    }
    return hmjax.estimate(
        hmjax.load(function, targets=targets, estimate={"free": free, **estimate})
    ).record


def column(record, name="estimate"):
    return [each[name] for each in record["parameters"].values()]


@pytest.mark.parametrize("precision", [1e-5, 1e-10])
def test_a_very_precise_curved_moment_acts_as_a_constraint(precision):
    record = fit(
        lambda p: {"product": p["a"] * p["b"], "a": p["a"], "b": p["b"]},
        {"product": (1.0, precision), "a": (2.1, 0.05), "b": (0.55, 0.05)},
        {"a": 0.3, "b": 0.9},
    )
    best = minimize_scalar(lambda a: (a - 2.1) ** 2 + (1 / a - 0.55) ** 2, (1, 2, 3), tol=1e-12)
    a = best.x
    np.testing.assert_allclose(column(record), [a, 1 / a], rtol=1e-6)
    assert column(record, "std_error")[0] == pytest.approx(0.05 / np.hypot(1, a**-2), rel=1e-4)
    bend = 1 + a**-4 + 2 * (1 / a - 0.55) / a**3
    robust = 0.05 * np.hypot(1, a**-2) / bend
    assert column(record, "std_error_robust")[0] == pytest.approx(robust, rel=1e-2)
    assert record["j_test"]["statistic"] == pytest.approx(best.fun / 0.05**2, rel=1e-4)
    assert record["warnings"] == []


@pytest.mark.parametrize("optimizer", ["lm", "lbfgs"])
@pytest.mark.parametrize(
    ("function", "starts"),
    [
        (lambda p: {"x": 3 - jnp.cos(p["a"]), "y": p["b"]}, {"a": 0.0, "b": 1.0}),
        (
            lambda p: {"x": 2 + p["a"] ** 2, "y": p["b"]},
            {"a": {"start": 0, "bounds": [0, 9]}, "b": 1.0},
        ),
        (lambda p: {"x": 2 - p["a"] ** 3, "y": p["b"]}, {"a": 0.0, "b": 1.0}),
        (lambda p: {"x": 2 + p["a"] * p["b"], "y": 1 + p["a"] - p["b"]}, {"a": 0.0, "b": 0.0}),
        (lambda p: {"x": 2 + p["a"] * p["b"], "y": 1 + 0 * p["a"]}, {"a": 0.0, "b": 0.0}),
        (lambda p: {"x": 2 + 2 * jax.nn.sigmoid(p["a"]), "y": p["b"]}, {"a": -60.0, "b": 0.0}),
    ],
    ids=["maximum", "on a bound", "inflection", "saddle", "saddle without slopes", "plateau"],
)
def test_a_start_without_a_slope_is_left(function, starts, optimizer):
    record = fit(function, {"x": (3.0, 0.1), "y": (1.0, 0.1)}, starts, optimizer=optimizer)
    assert record["loss"] < 1e-10


def test_a_start_at_which_a_derivative_is_undefined_is_left():
    record = fit(
        lambda p: {"length": jnp.sqrt(p["a"] ** 2 + p["b"] ** 2), "a": p["a"]},
        {"length": (5.0, 0.1), "a": (3.0, 0.1)},
        {"a": 0.0, "b": {"start": 0, "bounds": [0, 9]}},
    )
    np.testing.assert_allclose(column(record), [3, 4], rtol=1e-6)


def test_slopes_that_zigzag_within_a_standard_error_are_not_used_for_it():
    record = fit(
        lambda p: {"m": p["a"] + 0.004 * jnp.sin(150 * p["a"])}, {"m": (0.0, 0.1)}, {"a": 0.3}
    )
    assert column(record, "std_error") == pytest.approx([0.1], rel=0.1)


def test_a_flat_loss_is_not_convergence():
    with pytest.raises(hmjax.SolveError, match="the loss is flat"):
        fit(lambda p: {"x": 1 + 0 * p["a"]}, {"x": (2.0, 0.1)}, {"a": 1.0})


def test_a_minimum_at_which_the_moments_have_no_slope_is_found():
    record = fit(
        lambda p: {"x": 1 + p["s"] ** 2, "y": p["b"]},
        {"x": (0.9, 0.1), "y": (1, 0.1)},
        {"s": 1.0, "b": 0.0},
    )
    assert record["loss"] == pytest.approx(1.0, rel=1e-8)


def test_a_minimum_along_a_kink_is_reported_with_a_warning():
    record = fit(
        lambda p: {"x": 1 + jnp.abs(p["a"] - p["b"]), "y": p["a"] + p["b"]},
        {"x": (0.8, 0.1), "y": (3.0, 0.1)},
        {"a": 0.2, "b": 0.9},
    )
    np.testing.assert_allclose(column(record), [1.5, 1.5], atol=0.02)
    assert any("kink" in each for each in record["warnings"])


def test_a_slope_that_is_rounding_leads_nowhere():
    record = fit(
        lambda p: {"x": p["a"] * jnp.exp(p["b"]) / jnp.exp(p["b"] / 3) ** 3, "y": p["a"] ** 2},
        {"x": (1.1, 0.1), "y": (1.0, 0.1)},
        {"a": 0.5, "b": 0.7},
    )
    assert (column(record)[1], column(record, "identified")) == (0.7, [True, False])


def test_the_edge_of_a_jump_in_a_model_without_draws_is_no_estimate():
    def cliff(p):
        return {"m": jnp.where(p["a"] < 1, p["a"], p["a"] - 50)}

    sections = {"targets": {"m": {"value": 3, "scale": 0.01}}}
    job = hmjax.load(cliff, estimate={"free": {"a": {"start": 0, "bounds": [-2, 2]}}}, **sections)
    with pytest.raises(hmjax.SolveError, match="results jump here"):
        hmjax.estimate(job)
