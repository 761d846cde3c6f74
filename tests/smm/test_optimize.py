"""Best policies, shadow prices and bands, against closed forms and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog, minimize

import hmjax
from tests.smm import hock_schittkowski


def household(p):
    utility = p["taste"] * jnp.log(p["x"]) + (1 - p["taste"]) * jnp.log(p["y"])
    return {"utility": utility, "cost": 2 * p["x"] + p["y"], "food": p["x"], "taste": p["taste"]}


def household_in_numpy(p):
    return {name: float(value) for name, value in household(p).items()}


def job(limits, model=household, **sections):
    free = {"x": {"start": 3.0, "bounds": [0.01, 50]}, "y": {"start": 0.5, "log": True}}
    optimize = {
        "maximize": "utility",
        "free": free,
        "limits": limits,
        **sections.pop("optimize", {}),
    }
    return hmjax.load(model, parameters={"taste": 0.3}, optimize=optimize, **sections)


@pytest.mark.parametrize("model", [household, household_in_numpy])
@pytest.mark.parametrize(
    ("limits", "best", "prices"),
    [
        ({"cost": {"at_most": 10}}, [1.5, 7], {"cost": 0.1}),
        ({"cost": {"equal": 10}, "food": {"at_least": 1}}, [1.5, 7], {"cost": 0.1, "food": 0}),
        (
            {"cost": {"at_most": 10}, "food": {"at_least": 2}},
            [2, 6],
            {"cost": 0.7 / 6, "food": 0.15 - 1.4 / 6},
        ),
    ],
)
def test_cobb_douglas_demand_and_its_multipliers(model, limits, best, prices):
    optimum = hmjax.optimize(job(limits, model)).record["optimum"]
    assert list(optimum["parameters"].values()) == pytest.approx(best, rel=1e-5)
    assert optimum["objective"] == pytest.approx(np.log(best) @ [0.3, 0.7], rel=1e-7)
    assert optimum["shadow_prices"] == pytest.approx(prices, rel=1e-4)


def test_the_band_of_a_policy_follows_the_estimates():
    sections = {
        "targets": {"taste": {"value": 0.4, "std_error": 0.02}},
        "estimate": {"free": {"taste": {}}},
    }
    limits = {"cost": {"at_most": 10}}
    earlier = hmjax.estimate(job(limits, **sections))
    table = hmjax.optimize(job(limits, from_run=earlier, **sections)).tables["policy"]
    np.testing.assert_allclose(table["value"], [2, 6], rtol=1e-6)
    np.testing.assert_allclose(table["std_error"], [0.02 * 5, 0.02 * 10], rtol=1e-3)


def optimum(function, start, limits=None, bounds=None, **settings):
    free = {"x": {"start": start, **({"bounds": bounds} if bounds else {})}}
    settings = {"minimize": "f", "free": free, "limits": limits or {}, **settings}
    record = hmjax.optimize(hmjax.load(function, optimize=settings)).record["optimum"]
    return np.array(list(record["parameters"].values())), record


def test_a_linear_programme_equals_scipys():
    generator = np.random.default_rng(0)
    costs, rows = -generator.uniform(size=6), generator.uniform(size=(9, 6))
    found, record = optimum(
        lambda p: {"f": costs @ p["x"], "use": rows @ p["x"]},
        [0.9] * 6,
        {"use": {"at_most": 1}},
        [0, 1],
    )
    best = linprog(costs, rows, np.ones(9), bounds=(0, 1))
    np.testing.assert_allclose(found, best.x, atol=1e-6)
    prices = [record["shadow_prices"][f"use[{row}]"] for row in range(9)]
    np.testing.assert_allclose(prices, best.ineqlin.marginals, atol=1e-6)
    assert record["shadow_prices"]["use"] == pytest.approx(sum(prices))


def hock_schittkowski_71(p):
    x = p["x"]
    return {"f": x[0] * x[3] * x[:3].sum() + x[2], "product": x.prod(), "squares": x @ x}


def test_curved_limits_give_scipys_optimum_and_prices_that_equal_re_solving():
    def solve(product=25.0, squares=40.0):
        limits = {"product": {"at_least": product}, "squares": {"equal": squares}}
        return optimum(hock_schittkowski_71, [1, 5, 5, 1], limits, [1, 5])

    found, record = solve()
    best = minimize(
        lambda x: hock_schittkowski_71({"x": x})["f"],
        [1, 5, 5, 1],
        bounds=[(1, 5)] * 4,
        constraints=[
            {"type": "ineq", "fun": lambda x: x.prod() - 25},
            {"type": "eq", "fun": lambda x: x @ x - 40},
        ],
        tol=1e-13,
    )
    np.testing.assert_allclose(found, best.x, rtol=1e-5)
    for name, level in (("product", 25), ("squares", 40)):
        slope = (solve(**{name: level + 1e-3})[1]["objective"] - record["objective"]) / 1e-3
        assert record["shadow_prices"][name] == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize(("size", "height"), [(1.0, 1.0), (1e-7, 1e9), (1e8, 1e-9)])
def test_rosenbrocks_valley_in_any_units(size, height):
    def valley(p):
        x, y = p["x"] / size
        return {"f": height * (7 + (1 - x) ** 2 + 100 * (y - x**2) ** 2)}

    np.testing.assert_allclose(optimum(valley, [-1.2 * size, size])[0] / size, 1, rtol=1e-5)


@pytest.mark.parametrize("size", [1e-7, 1e7])
def test_a_start_at_zero_without_bounds_finds_its_scale(size):
    def model(p):
        return {"f": (p["x"] / size - 2) ** 2 + (p["y"] - p["x"] / size) ** 2}

    free = {"x": {"start": 0.0}, "y": {"start": 1.0}}
    found = hmjax.optimize(hmjax.load(model, optimize={"minimize": "f", "free": free}))
    np.testing.assert_allclose(found.tables["policy"]["value"], [2 * size, 2], rtol=1e-5)


def test_a_start_at_the_worst_point_of_a_circle_is_left():
    found, _ = optimum(
        lambda p: {"f": p["x"][0], "radius": p["x"] @ p["x"]},
        [1, 0],
        {"radius": {"equal": 1}},
        [-2, 2],
    )
    np.testing.assert_allclose(found, [-1, 0], atol=1e-5)


def test_multistart_finds_the_deeper_well():
    found, _ = optimum(
        lambda p: {"f": (p["x"] ** 2 - 1) ** 2 + 0.3 * p["x"]}, 1.0, bounds=[-2, 2], starts=5
    )
    assert found == pytest.approx(min(np.roots([4, 0, -4, 0.3])))


def test_a_rough_objective_is_not_left_at_its_start():
    def revenue(p, key):
        return {"f": -p["x"] * jnp.mean(jax.random.uniform(key, (20_000,)) > p["x"])}

    assert optimum(revenue, 0.1, bounds=[0, 1])[0] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    ("function", "limits", "message"),
    [
        (lambda p: {"f": 0 * p["x"]}, {}, "the objective is flat"),
        (
            lambda p: {"f": p["x"], "g": p["x"] ** 2},
            {"g": {"at_most": -1}},
            r"g = .*\(limit -1, miss 1\)",
        ),
        (lambda p: {"f": -p["x"]}, {}, "improves without end"),
    ],
)
def test_no_optimum_is_an_error(function, limits, message):
    with pytest.raises(hmjax.SolveError, match=message):
        optimum(function, 1.0, limits)


def test_a_stopped_search_resumes_and_writes_its_report(tmp_path):
    limited = job({"cost": {"at_most": 10}})
    while not (tmp_path / "results.json").exists():
        try:
            resumed = hmjax.optimize(limited, tmp_path, resume=True, time_limit=0)
        except hmjax.SolveError as stop:
            assert "Stopped" in str(stop)
    pd.testing.assert_frame_equal(
        resumed.tables["policy"], hmjax.optimize(limited).tables["policy"]
    )
    assert "shadow_price" in (tmp_path / "report.html").read_text()
    assert "Greatest utility" in repr(hmjax.load_run(tmp_path))


@pytest.mark.parametrize(
    ("size", "free"),
    [(1, {"bounds": [0, 1e4]}), (1e-4, {"bounds": [1e-6, 1e-2], "log": True})],
)
def test_wide_bounds_do_not_hide_a_band(size, free):
    def model(p):
        return {"a": p["a"], "f": p["a"] - (p["x"] / size - p["a"]) ** 2}

    sections = {
        "targets": {"a": {"value": 1.0, "std_error": 0.05}},
        "estimate": {"free": {"a": {"start": 2.0}}},
        "optimize": {"maximize": "f", "free": {"x": {"start": 3.0 * size, **free}}},
    }
    earlier = hmjax.estimate(hmjax.load(model, **sections))
    result = hmjax.optimize(hmjax.load(model, from_run=earlier, **sections))
    assert result.record["optimum"]["objective_std_error"] == pytest.approx(0.05, rel=1e-3)
    assert result.tables["policy"]["std_error"][0] == pytest.approx(0.05 * size, rel=1e-3)


def classic(number):
    """Its least objective, its bounds, and a solver. A bound that it lacks is set at 300."""
    problem = hock_schittkowski.PROBLEMS[number]

    def model(p):
        objective, *limited = problem.function(*p["x"])
        named = zip(("zero", "room"), limited, strict=True)
        return {"f": objective} | {name: jnp.array(each) for name, each in named if each}

    def solve(bounds):
        free = {
            f"x[{place}]": {"start": start, "bounds": list(ends)}
            for place, (start, ends) in enumerate(zip(problem.start, bounds, strict=True))
        }
        limits = {"zero": {"equal": 0}, "room": {"at_least": 0}}
        limits = {k: v for k, v in limits.items() if k in model({"x": np.ones(len(free))})}
        settings = {"minimize": "f", "free": free, "limits": limits}
        job = hmjax.load(model, parameters={"x": problem.start}, optimize=settings)
        record = hmjax.optimize(job).record
        return np.array(list(record["optimum"]["parameters"].values())), record

    ends = [
        [sign * 300 if each is None else each for each in end or [None] * len(problem.start)]
        for sign, end in ((-1, problem.lower), (1, problem.upper))
    ]
    return problem.least, np.transpose(ends).astype(float), solve


@pytest.mark.slow
@pytest.mark.parametrize("number", hock_schittkowski.PROBLEMS)
def test_classic_problems_are_solved_however_wide_the_bounds(number):
    least, bounds, solve = classic(number)
    found, record = solve(bounds)
    assert record["optimum"]["objective"] == pytest.approx(least, rel=1e-7, abs=1e-9)
    assert record["warnings"] == []
    # Bounds that bind stay, and so do those that keep a variable positive.
    kept = (bounds == found[:, None]) | ((bounds >= 0) & [True, False])
    wide, again = solve(np.where(kept, bounds, bounds + 999 * np.diff(bounds) * [-1, 1]))
    np.testing.assert_allclose(wide, found, rtol=1e-4, atol=1e-2 if number == 26 else 1e-5)
    assert again["optimum"]["objective"] == pytest.approx(least, rel=1e-7, abs=1e-9)


def consumer(utility, bounds, budget):
    settings = {
        "maximize": "utility",
        "free": {name: {"start": 0.5, "bounds": bounds} for name in "xy"},
        "limits": {"cost": {"at_most": budget}},
    }

    def model(p):
        return {"utility": utility(p["x"], p["y"]), "cost": p["x"] + p["y"]}

    return hmjax.optimize(hmjax.load(model, optimize=settings)).record


@pytest.mark.parametrize("bounds", [[0.01, 10], [0, 1e3], [0.01, 1e9]])
def test_generous_bounds_do_not_make_the_start_an_optimum(bounds):
    record = consumer(lambda x, y: jnp.log(x) + 3 * jnp.log(y), bounds, 8)
    assert record["optimum"]["parameters"] == pytest.approx({"x": 2, "y": 6}, rel=1e-6)
    assert record["optimum"]["shadow_prices"] == pytest.approx({"cost": 0.5}, rel=1e-6)
    assert record["warnings"] == []


@pytest.mark.parametrize("ratio", [0.3, 2.0, 7.0])
def test_a_shadow_price_at_a_kink_comes_from_solving_again(ratio):
    record = consumer(lambda x, y: jnp.minimum(ratio * x, y), [0, 10], 4)
    price = ratio / (1 + ratio)
    assert record["optimum"]["objective"] == pytest.approx(4 * price, rel=1e-2)
    assert record["optimum"]["shadow_prices"]["cost"] == pytest.approx(price, rel=2e-2)
    assert any("solving again" in each for each in record["warnings"])


def least(function, start, limits):
    settings = {"minimize": "f", "free": {"x": {"start": start}}, "limits": limits}
    return hmjax.optimize(hmjax.load(function, optimize=settings)).tables["policy"]["value"]


def test_a_large_constant_in_the_objective_costs_no_digits():
    def cost(p):
        return {"f": 1e9 + jnp.sum(jnp.exp(p["x"]) - jnp.array([2.0, 3.0]) * p["x"])}

    np.testing.assert_allclose(least(cost, [2.0, 0.1], {}), np.log([2, 3]), rtol=1e-7)


def test_a_start_whose_linearised_limits_contradict_each_other_is_left():
    def trap(p):  # of Waechter and Biegler (2000)
        x, y, z = p["x"]
        return {"f": x, "gaps": jnp.array([x**2 - y - 1, x - z - 0.5]), "slacks": p["x"][1:]}

    found = least(trap, [-2.0, 1.0, 1.0], {"gaps": {"equal": 0}, "slacks": {"at_least": 0}})
    np.testing.assert_allclose(found, [1, 0, 0.5], atol=1e-7)


def test_limits_that_repeat_each_other_are_met():
    found, _ = optimum(
        lambda p: {"f": p["x"] @ p["x"], "sums": p["x"].sum() * jnp.ones(3)},
        [3.0, 0.5],
        {"sums": {"equal": 2}},
    )
    np.testing.assert_allclose(found, 1, rtol=1e-6)
