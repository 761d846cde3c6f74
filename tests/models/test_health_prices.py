"""The health-prices model against reference paths, another algorithm and direct maximisation."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import qmc

import hmjax
from tests.conftest import ROOT
from tests.models.health_prices_common import (
    assert_goods_market_clears,
    assert_paths_match,
    assert_scenarios_match,
    assert_the_papers_algorithm_agrees,
    reference,
    solver,
)
from tests.models.health_prices_direct import best_plan

FREE = ("gamma", "chi", "beta", "z", "g_z", "g_Ah", "g_N0")
MOVED = (*FREE, "tau", "theta[65]", "markup[1950]")
FITTED = ("relative_price", "life_expectancy", "health_share", "wapr")
FAR = {
    "borrowing limit": {
        "alpha_c": 0.15,
        "tau": 0.3,
        "beta": 0.9,
        "gamma": 2.0,
        "chi": 3000.0,
        "z": 1.2,
        "efficiency": np.r_[0.5 * 1.3 ** np.arange(9), np.zeros(7)],
    },
    "patient": {"beta": 1.3, "gamma": 1.5, "chi": 900.0, "z": 8.0, "g_z": -0.03, "g_N0": 0.0},
    "curved": {"gamma": 5.5, "chi": 1e5, "g_Ah": -0.05, "markup": 1.4, "g_N0": 0.2},
}


@pytest.fixture(scope="module")
def job():
    return hmjax.load("health-prices")


@pytest.fixture(scope="module")
def solve(job):
    return solver(job)


def fitted(solution):
    return jnp.concatenate([solution[name][2:14] for name in FITTED])


def test_paths_match_the_reference(solve):
    assert_paths_match(solve(), "estimate_paths")


@pytest.mark.parametrize("case", FAR)
def test_far_paths_match_the_papers_algorithm_on_a_fine_grid(job, solve, case):
    assert_the_papers_algorithm_agrees(job.parameters.replace(**FAR[case]), solve(**FAR[case]))


def test_the_borrowing_limit_binds_at_many_ages(solve):
    savings = np.asarray(solve(**FAR["borrowing limit"])["savings"][:, :-1])
    assert savings.min() > -1e-15
    assert (savings < 1e-15).sum(axis=1).mean() >= 5


@pytest.mark.parametrize("changes", [{}, *FAR.values()])
def test_the_goods_market_clears_without_being_imposed(job, solve, changes):
    assert_goods_market_clears(job.parameters.replace(**changes), solve(**changes))


@pytest.mark.parametrize("changes", [{}, FAR["borrowing limit"]])
@pytest.mark.parametrize(("t", "j"), [(0, 0), (9, 6), (20, 12)])
def test_choices_equal_direct_maximisation(job, solve, changes, t, j):
    solution = solve(**changes)
    cash = float(solution["cash"][t, j])
    value, *choices = best_plan(job.parameters.replace(**changes), solution, t, j, cash)
    found = [solution[name][t, j] for name in ("consumption", "health_care", "savings")]
    assert_allclose(solution["value"][t, j], value, rtol=1e-11)
    assert_allclose(found, choices, rtol=1e-8, atol=1e-10)


def test_policies_are_the_best_plans_at_any_cash(job, solve):
    solution = solve()
    cash = np.array([solution["cash"][8, 11], 0.05, 0.3, 40.0])
    policy = solution.details.policy(1990, 75, cash)
    assert_allclose(policy.consumption[0], solution["consumption"][8, 11], rtol=1e-10)
    for i, amount in enumerate(cash):
        value, *choices = best_plan(job.parameters, solution, 8, 11, amount)
        assert_allclose(policy.value[i], max(value, 0), rtol=1e-10)
        found = policy.consumption[i], policy.health_care[i], policy.savings[i]
        assert_allclose(found, choices, rtol=1e-8, atol=1e-10)
    assert policy.value[1] == 0
    assert np.isnan(solution.details.policy(1990, 75, -cash).value).all()
    with pytest.raises(hmjax.InputError, match="Unknown age"):
        solution.details.policy(1990, 77, cash)


def test_a_poor_household_plans_a_shorter_life_where_that_is_better(job, solve):
    changes = {"gamma": 2.0, "chi": 200.0, "beta": 1.097, "z": 4.5, "g_N0": 0.0}
    solution, p = solve(**changes), job.parameters.replace(**changes)
    assert solution.failure() is None
    cash = np.array([0.8, 1.2, 1.6, 5.0])
    policy = solution.details.policy(1950, 85, cash)
    values = np.array(
        [[best_plan(p, solution, 0, 13, m, j)[0] for j in (13, 14, 15)] for m in cash]
    )
    assert_allclose(policy.value, values.max(axis=1), rtol=1e-9)
    assert list(policy.last_age) == list(85 + 5 * values.argmax(axis=1))
    assert policy.last_age[0] < policy.last_age[-1]


def test_a_warm_start_changes_nothing(solve):
    warm, cold = solve(solve().guess, chi=7000.0, beta=0.8), solve(chi=7000.0, beta=0.8)
    assert warm.ok
    assert_allclose(fitted(warm), fitted(cold), rtol=1e-12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"chi": 100.0}, "Life is not worth living.* at year 1950, age"),
        ({"z": 0.3}, "no chance of survival at year 1950, age"),
        ({"g_z": -0.1}, "no chance of survival at year 19[6-9]"),
        ({"beta": np.nan}, "steady state of 1950 was not found"),
        ({"gamma": 1.0}, "undefined at gamma = 1"),
    ],
)
def test_a_failure_names_its_cause(solve, changes, message):
    assert re.search(message, solve(**changes).failure())


def test_draws_inside_the_bounds_solve_or_show_an_economic_cause(solve):
    low, high = [1.2, 2, 0.5, 0.2, -0.1, -0.1, -0.05], [6, 6, 1.5, 20, 0.2, 0.1, 0.25]
    draws = qmc.scale(qmc.Sobol(7, seed=1).random(64), low, high)
    draws[:, 1] = 10 ** draws[:, 1]
    solutions = [solve(**dict(zip(FREE, draw, strict=True))) for draw in draws]
    solved = [each for each in solutions if each.ok]
    assert len(solved) >= 48
    assert all(np.isfinite(each[name]).all() for each in solved for name in each.order)
    assert not any("may be no equilibrium" in (each.failure() or "") for each in solutions)


def test_with_every_factor_frozen_nothing_changes(job, solve):
    frozen = job.parameters
    for freeze in job.model.factors().values():
        frozen = freeze(frozen)
    solution = solve(**vars(frozen))
    assert_allclose(list(job.model.decomposed(solution).values()), 0, atol=1e-10)
    assert_allclose(solution["gdp_growth"], (1 + frozen.g_N0) ** 0.2 - 1, rtol=1e-10)


def moved(parameters):
    entries = parameters.entries()
    return np.array([entries[name] for name in MOVED])


def differences(job, solve, changes):
    values = moved(job.parameters.replace(**changes))

    def at(values):
        return fitted(solve(**changes | dict(zip(MOVED, values, strict=True))))

    steps = 1e-5 * np.maximum(np.abs(values), 0.1)
    return np.array([at(values + h) - at(values - h) for h in np.diag(steps)]).T / (2 * steps)


def moments(job, values, parameters):
    return fitted(job.model.solve(parameters.replace(**dict(zip(MOVED, values, strict=True)))))


def test_forward_derivatives_match_the_reference_and_finite_differences(job, solve):
    jacobian = jax.jit(jax.jacfwd(partial(moments, job)))
    found = jacobian(moved(job.parameters), job.parameters)[:, : len(FREE)]
    expected = reference("estimate_jacobian")[list(FREE)].to_numpy()
    largest = np.abs(expected).max(axis=0)
    assert_allclose(found / largest, expected / largest, atol=1e-4)
    for changes in FAR.values():
        parameters, expected = job.parameters.replace(**changes), differences(job, solve, changes)
        largest = np.abs(expected).max(axis=0)
        found = jacobian(moved(parameters), parameters)
        assert_allclose(found / largest, expected / largest, atol=1e-6)


def test_an_infeasible_member_leaves_the_others_values_and_gradients_exact(job, solve):
    batched = jax.jit(jax.vmap(jax.value_and_grad(lambda *each: moments(job, *each).sum())))

    def run(*cases):
        members = [job.parameters.replace(**changes) for changes in cases]
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *members)
        totals, gradients = batched(np.array([moved(each) for each in members]), stacked)
        return np.column_stack([totals, gradients])[:2]

    sound = [{}, FAR["borrowing limit"]]
    results = run(*sound, {})
    for infeasible in ({"chi": 100.0}, {"beta": np.nan}):
        assert not solve(**infeasible).ok
        assert np.array_equal(run(*sound, infeasible), results)
    for changes, (total, *gradient) in zip(sound, results, strict=True):
        assert_allclose(total, fitted(solve(**changes)).sum(), rtol=1e-13)
        assert_allclose(gradient, differences(job, solve, changes).sum(axis=0), rtol=1e-5)


def test_the_papers_calibration_and_its_counterfactuals():
    job = hmjax.load(ROOT / "configs" / "health_prices_2023.toml", options={"horizon": 23})
    solve = solver(job)
    baseline = solve()
    assert baseline.series["gdp"].axes[0].labels[-1] == 2060
    for name, expected in reference("2023_paths").items():
        assert_allclose(baseline[name][:21], expected, rtol=1e-7, err_msg=name)

    assert_scenarios_match(job, solve, "2023_counterfactuals")

    printed = solve(chi=166.549)
    assert "not worth living" in printed.failure()
    assert "year 1950, age 25" in printed.failure()
    assert all(np.isfinite(printed[name]).all() for name in printed.order)
