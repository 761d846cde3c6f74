"""Simulated moments whose autodiff slopes are wrong. The right values are closed forms."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import hmjax
from hmjax import moments

PEOPLE, TRUTH, ERROR = 6_000, 0.6, 0.04


def draws(key):
    return jax.random.normal(key, (2, PEOPLE))


def retire(p, key):
    return {"m": jnp.mean(p["a"] + draws(key)[0] > 0.2)}


def hired(p, key):
    skill = p["a"] + draws(key)[0]
    return {"m": jnp.sum(skill * (skill > 0.5)) / jnp.sum(skill > 0.5)}


def rich(p, key):
    z, e = draws(key)
    return {"m": jnp.quantile(2 * p["a"] * z + e, 0.8)}


def retire_by_kernel(p, key):
    return {"m": moments.share(p["a"] + draws(key)[0] - 0.2)}


def hired_by_kernel(p, key):
    skill = p["a"] + draws(key)[0]
    return {"m": moments.conditional_mean(skill, skill - 0.5)}


def rich_by_kernel(p, key):
    z, e = draws(key)
    return {"m": moments.quantile(2 * p["a"] * z + e, 0.8)}


def retire_in_numpy(p):
    return {"m": np.mean(p["a"] + np.random.standard_normal(PEOPLE) > 0.2)}


POPULATION = {
    "retire": lambda a: norm.cdf(a - 0.2),
    "hired": lambda a: a + norm.pdf(a - 0.5) / norm.cdf(a - 0.5),
    "rich": lambda a: math.hypot(2 * a, 1) * norm.ppf(0.8),
}


def slope(function, at=TRUTH):
    return (function(at + 1e-6) - function(at - 1e-6)) / 2e-6


def job(model, start=1.5, *, target=None, estimate=None, **sections):
    population = POPULATION[model.__name__.partition("_")[0]]
    return hmjax.load(
        model,
        targets={"m": {"value": population(TRUTH), **(target or {"std_error": ERROR})}},
        estimate={"free": {"a": {"start": start}}, **(estimate or {})},
        **sections,
    )


def right_error(model):
    return ERROR / slope(POPULATION[model.__name__.partition("_")[0]])


def assert_right(record, model):
    found, error = record["parameters"]["a"], right_error(model)
    assert found["estimate"] == pytest.approx(TRUTH, abs=2 * error)  # simulation noise is less
    assert found["std_error"] == pytest.approx(error, rel=0.2)


@pytest.mark.parametrize("model", [retire, hired, rich])
def test_plain_shares_selections_and_quantiles_get_differences(model):
    record = hmjax.estimate(job(model)).record
    assert_right(record, model)
    assert record["search"]["derivatives"] == "differences"
    assert record["search"]["by_differences"] == ["m"]
    assert "does not follow how m really moves" in record["warnings"][0]
    with pytest.raises(hmjax.SolveError, match=r"not so for m\. It jumps or kinks"):
        hmjax.check(job(model))


@pytest.mark.parametrize("model", [retire_by_kernel, hired_by_kernel, rich_by_kernel])
def test_the_moments_module_keeps_autodiff(model):
    record = hmjax.estimate(job(model)).record
    assert_right(record, model)
    assert (record["search"]["derivatives"], record["warnings"]) == ("exact", [])
    assert hmjax.check(job(model)).record["status"] == "converged"


@pytest.mark.parametrize("optimizer", ["lbfgs", "adam"])
@pytest.mark.parametrize("model", [hired, retire_by_kernel])
def test_first_order_optimizers_follow_the_same_rule(model, optimizer):
    assert_right(hmjax.estimate(job(model, estimate={"optimizer": optimizer})).record, model)


@pytest.mark.parametrize("start", [-9.0, 0.0, 12.0])
def test_a_start_where_nobody_or_everybody_chooses_is_left(start):
    assert_right(hmjax.estimate(job(retire, start)).record, retire)


def test_data_far_more_precise_than_the_simulation_get_its_error():
    record = hmjax.estimate(job(rich, target={"std_error": 1e-4})).record
    assert record["search"]["derivatives"] == "differences"
    z = norm.ppf(0.8)
    noise = math.hypot(2 * TRUTH, 1) * math.sqrt(0.8 * 0.2 / PEOPLE) / norm.pdf(z)
    right = noise / slope(POPULATION["rich"])
    assert record["parameters"]["a"]["std_error"] == pytest.approx(right, rel=0.25)


def test_wrong_slopes_are_tested_before_many_steps_are_spent_on_them():
    assert hmjax.estimate(job(hired)).record["search"]["steps"] < 25


def test_a_quantile_of_few_people_is_not_trusted_by_luck():
    def rich_few(p, key):
        z, e = jax.random.normal(key, (2, 51))
        return {"m": jnp.quantile(2 * p["a"] * z + e, 0.8)}

    assert hmjax.estimate(job(rich_few, seed=2)).record["search"]["derivatives"] == "differences"


@pytest.mark.parametrize("seed", [0, 4])
def test_a_staircase_of_few_people_is_descended_by_wider_differences(seed):
    tastes, cuts = np.random.default_rng(seed).normal(size=500), np.array([-0.5, 0.3, 1, 1.8])
    goal = norm.cdf((0.6 - cuts) / 0.9)

    def shares(p):
        return {"m": np.mean(p["a"] + p["b"] * tastes > cuts[:, None], axis=1)}

    free = {"a": {"start": 2.5}, "b": {"start": 2.0}}
    targets = {"m": {"values": goal, "std_error": 0.003}}
    settings = {"derivatives": "differences", "free": free}
    found = hmjax.estimate(hmjax.load(shares, targets=targets, estimate=settings)).record["loss"]
    grid = itertools.product(np.linspace(0.5, 0.7, 60), np.linspace(0.8, 1, 60))
    least = min(np.sum((shares({"a": a, "b": b})["m"] - goal) ** 2) for a, b in grid) / 0.003**2
    assert found < least + 4  # the four moments' own variance


def test_a_share_without_a_scale_is_still_matched():
    result = hmjax.estimate(job(retire, target={"weight": 1}))
    assert result.record["parameters"]["a"]["estimate"] == pytest.approx(TRUTH, abs=0.04)


def test_insisting_on_autodiff_never_gives_a_confident_answer():
    with pytest.raises(hmjax.SolveError, match="No convergence"):
        hmjax.estimate(job(retire, estimate={"derivatives": "exact"}))


def test_numpys_draws_follow_the_seed_and_their_noise_is_measured():
    first, again, other = (hmjax.estimate(job(retire_in_numpy, seed=s)).record for s in (1, 1, 2))
    assert_right(first, retire)
    assert first["parameters"] == again["parameters"] != other["parameters"]
    assert first["inference"]["seeds"] > 1


FIXED = np.random.default_rng(0).standard_normal(PEOPLE)


def retire_on_fixed_draws(p):
    return {"m": jnp.mean(p["a"] + FIXED > 0.2)}


def retire_on_its_own_key(p):
    return retire(p, jax.random.key(7))


@pytest.mark.parametrize("model", [retire_on_fixed_draws, retire_on_its_own_key])
def test_draws_that_ignore_the_seed_are_called_out(model):
    record = hmjax.estimate(job(model)).record
    assert_right(record, model)
    assert any("leave out the simulation's noise" in each for each in record["warnings"])


def test_bands_sensitivities_multistart_and_the_bootstrap_follow_the_same_rule():
    free = {"a": {"start": 1.5, "bounds": [-2, 3]}}
    sections = {"estimate": {"free": free, "starts": 5, "bootstrap": 150}}
    result = hmjax.estimate(job(hired, **sections))
    assert result.record["multistart"]["converged"] == 5
    assert result.record["multistart"]["optima"] == 1
    assert result.tables["bootstrap"]["a"].std() == pytest.approx(right_error(hired), rel=0.25)

    later = job(hired, from_run=result)
    band = hmjax.counterfactuals(later).tables["counterfactuals"]["m_std_error"][0]
    assert band == pytest.approx(ERROR, rel=0.2)
    jacobian = hmjax.sensitivity(later).tables["jacobian"]["a"][0]
    assert jacobian == pytest.approx(slope(POPULATION["hired"]), rel=0.15)


class MeansTestParameters(hmjax.Parameters):
    a: jax.Array = hmjax.parameter(0.0, "mean income")
    benefit: jax.Array = hmjax.parameter(0.0, "paid to those with an income below 0.2")


class MeansTest(hmjax.Model):
    """Smooth as estimated, but rough in its scenario."""

    parameter_type = MeansTestParameters

    def solve(self, p):
        income = p.a + draws(self.key)[0]
        cost = p.benefit * jnp.mean(income < 0.2)
        return hmjax.Solution({"mean": hmjax.Series(income.mean()), "cost": hmjax.Series(cost)})

    def outcomes(self, solution, baseline):
        return {"cost": solution["cost"]}


def test_a_scenario_that_alone_is_rough_gets_its_band():
    sections = {
        "targets": {"mean": {"value": TRUTH, "std_error": 0.05}},
        "estimate": {"free": {"a": {}}},
        "scenarios": {"reform": {"benefit": 1.0}},
    }
    earlier = hmjax.estimate(hmjax.load(MeansTest, **sections))
    result = hmjax.counterfactuals(hmjax.load(MeansTest, from_run=earlier, **sections))
    assert earlier.record["search"]["derivatives"] == "exact"
    error = result.tables["counterfactuals"]["cost_std_error"][1]
    assert error == pytest.approx(0.05 * norm.pdf(0.2 - TRUTH), rel=0.15)


def test_rough_moments_do_not_seem_to_identify_what_they_cannot():
    def only_the_sum(p, key):
        index = p["a"] + p["b"] + draws(key)[0]
        return {"m": jnp.array([jnp.mean(index > cut) for cut in (0.0, 0.5, 1.0)])}

    values = norm.cdf(TRUTH - np.array([0.0, 0.5, 1.0]))
    record = hmjax.estimate(
        hmjax.load(
            only_the_sum,
            targets={"m": {"values": values, "std_error": ERROR}},
            estimate={"free": {"a": {"start": 1.0}, "b": {"start": 0.5}}},
        )
    ).record
    assert all(
        each["std_error"] is None or each["std_error"] > 1 for each in record["parameters"].values()
    )


def by_bisection(p):
    def halve(_, ends):
        middle = sum(ends) / 2
        low = middle * jnp.exp(middle) < p["a"]
        return jnp.where(low, middle, ends[0]), jnp.where(low, ends[1], middle)

    root = jax.lax.fori_loop(0, 55, halve, (0.0, 5.0))[0]
    return {"m": jnp.array([root + 0.3 * p["a"], p["a"] ** 2])}


def by_scipy(p):
    root = brentq(lambda x: x * math.exp(x) - p["a"], 0, 5, xtol=1e-14)
    return {"m": np.array([root + 0.3 * p["a"], p["a"] ** 2])}


def by_callback(p):
    shape = jax.ShapeDtypeStruct((2,), float)
    return {"m": jax.pure_callback(lambda a: by_scipy({"a": float(a)})["m"], shape, p["a"])}


@jax.custom_vjp
def lambert(a):
    return by_bisection({"a": a})["m"][0] - 0.3 * a


lambert.defvjp(lambda a: (lambert(a), lambert(a)), lambda w, g: (g / (jnp.exp(w) * (1 + w)),))


def in_reverse_only(p):
    return {"m": jnp.array([lambert(p["a"]) + 0.3 * p["a"], p["a"] ** 2])}


@pytest.mark.parametrize(
    ("model", "used"),
    [
        (by_bisection, ["m[0]"]),
        (by_scipy, ["m[0]", "m[1]"]),
        (by_callback, ["m[0]", "m[1]"]),
        (in_reverse_only, []),
    ],
)
def test_a_solver_that_autodiff_cannot_see_through(model, used):
    sections = {
        "targets": {"m": {"values": [1 + 0.3 * math.e, math.e**2], "std_error": {0: 0.02, 1: 0.5}}},
        "estimate": {"free": {"a": {"start": 0.5}}},
    }
    result = hmjax.estimate(hmjax.load(model, **sections))
    slopes = np.array([1 / (2 * math.e) + 0.3, 2 * math.e])
    found = result.record["parameters"]["a"]
    assert found["estimate"] == pytest.approx(math.e, rel=1e-6)
    assert found["std_error"] == pytest.approx(1 / np.linalg.norm(slopes / [0.02, 0.5]), rel=1e-3)
    assert result.record["search"]["by_differences"] == used
    assert len(result.record["warnings"]) == bool(used)
    later = hmjax.load(model, from_run=result, **sections)
    np.testing.assert_allclose(hmjax.sensitivity(later).tables["jacobian"]["a"], slopes, rtol=1e-3)


@pytest.mark.parametrize("command", ["solve", "counterfactuals", "grid", "check"])
def test_a_model_in_plain_python_gets_every_command(command):
    job = hmjax.load(
        by_scipy,
        targets={"m": {"values": [1.8, 7.4], "scale": 0.1}},
        estimate={"free": {"a": {"start": 1.0, "bounds": [-1, 5]}}, "derivatives": "differences"},
    )
    result = getattr(hmjax, command)(job)
    assert result.record["warnings"] == []
    if command == "grid":  # brentq raises at -1
        assert list(result.tables["grid"]["status"]) == ["The model raised an error", *["ok"] * 3]


@pytest.mark.parametrize(
    "curve",
    [
        lambda a: jnp.exp(40 * a) / 40,
        lambda a: jnp.sin(9 * a) / 20 + a,
        lambda a: a + jnp.maximum(a - 0.03, 0),
        lambda a: jnp.interp(a, np.linspace(-2, 2, 101), np.sinh(2 * np.linspace(-2, 2, 101))),
    ],
    ids=["steep", "wavy", "kinked", "interpolated"],
)
def test_curvature_and_a_few_kinks_raise_no_alarm(curve):
    record = hmjax.estimate(
        hmjax.load(
            lambda p: {"m": curve(p["a"])},
            targets={"m": {"value": float(curve(0.01)), "std_error": 0.2}},
            estimate={"free": {"a": {"start": 0.05}}, "intervals": "normal"},
        )
    ).record
    assert (record["search"]["derivatives"], record["warnings"]) == ("exact", [])
    assert record["parameters"]["a"]["estimate"] == pytest.approx(0.01, rel=1e-6)
