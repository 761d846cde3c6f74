"""Public insurance and welfare, against reference paths, another algorithm and definitions."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hmjax
from tests.models.health_prices_common import (
    assert_goods_market_clears,
    assert_paths_match,
    assert_the_papers_algorithm_agrees,
    solver,
)
from tests.models.health_prices_direct import best_plan

NAME = "health-prices-medicare"
YEARS = np.arange(1950, 2051, 5)
RETIRED = np.arange(16) >= 9
OPTIMUM = {
    "chi": 776.28,
    "beta": 0.91814,
    "z": 1.0887,
    "g_z": 0.029091,
    "g_Ah": 0.030158,
    "g_N0": 0.071239,
    "cover_scale": 1.5796,
}
FAR = {
    "reform": {"cover": np.where(YEARS < 2025, -1, 0.75), "pension_tax[2030]": 0.2, "beta": 1.0},
    "covered from the start": {"cover": 0.5, "pension_tax": 0.2, "gamma": 2.5, "chi": 1200.0},
    "on and off": {"cover": 0.7 * (YEARS % 10 == 5), "z": 3.0, "g_z": -0.02, "g_N0": 0.0},
}


@pytest.fixture(scope="module")
def job():
    return hmjax.load(NAME)


@pytest.fixture(scope="module")
def solve(job):
    return solver(job)


def scenario(job, name):
    (found,) = (each for each in job.model.scenarios() if each.name == name)
    return vars(found.change(job.parameters))


def test_paths_match_the_reference(solve):
    assert_paths_match(solve(), "medicare_paths")


@pytest.mark.parametrize("case", FAR)
def test_far_paths_match_the_papers_algorithm_on_a_fine_grid(job, solve, case):
    assert_the_papers_algorithm_agrees(job.parameters.replace(**FAR[case]), solve(**FAR[case]))


def test_without_cover_and_with_a_constant_tax_it_is_the_plain_model(solve):
    plain = vars(hmjax.load("health-prices").parameters).copy()
    solution = solve(cover=0.0, pension_tax=plain.pop("tau"), **plain)
    assert_paths_match(solution, "estimate_paths")


@pytest.mark.parametrize("changes", [{}, *FAR.values()])
def test_the_goods_market_and_all_budgets_clear(job, solve, changes):
    s, p = solve(**changes), job.parameters.replace(**changes)
    assert_goods_market_clears(p, s)
    cover = np.where(p.cover < 0, p.cover_scale * (p.medicare_share + p.medicaid_share), p.cover)
    N, bill = s["population"], s["price_level"][:, None] * s["health_care"]
    wages, claims = s["wage"] * (N @ p.efficiency), cover * ((N * bill) @ RETIRED)
    assert_allclose(p.pension_tax * wages, s["pension"] * (N @ RETIRED), rtol=1e-11)
    assert_allclose(s["health_tax"] * wages, claims, rtol=1e-11, atol=1e-14)
    assert_allclose(s["public_health_spending"], claims, rtol=1e-11)
    assert_allclose(s["health_spending"], bill, rtol=1e-11)
    assert_allclose(s["out_of_pocket"], bill * (1 - cover[:, None] * RETIRED), rtol=1e-11)

    pay = np.outer((1 - p.pension_tax - s["health_tax"]) * s["wage"], p.efficiency)
    payoff = 1 + s["rental_rate"] - p.delta + s["profit"] / s["capital"]
    wealth = payoff[:, None] * (s["assets"] + s["bequest"][:, None])
    assert_allclose(s["cash"], pay + np.outer(s["pension"], RETIRED) + wealth, rtol=1e-11)
    assert_allclose(s["cash"], s["consumption"] + s["out_of_pocket"] + s["savings"], rtol=1e-11)


@pytest.mark.parametrize("changes", [{}, FAR["covered from the start"]])
@pytest.mark.parametrize(("t", "j"), [(0, 9), (13, 0), (9, 8), (20, 12)])
def test_choices_equal_direct_maximisation(job, solve, changes, t, j):
    solution = solve(**changes)
    cash = float(solution["cash"][t, j])
    value, *choices = best_plan(job.parameters.replace(**changes), solution, t, j, cash)
    found = [solution[name][t, j] for name in ("consumption", "health_care", "savings")]
    assert_allclose(solution["value"][t, j], value, rtol=1e-11)
    assert_allclose(found, choices, rtol=1e-8, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("j", [8, 11])
def test_policies_take_account_of_cover(job, solve, j):
    solution, cash = solve(), np.array([1.0, 20.0])
    policy = solution.details.policy(2015, 20 + 5 * j, cash)
    expected = [best_plan(job.parameters, solution, 13, j, amount) for amount in cash]
    found = [policy.value, policy.consumption, policy.health_care, policy.savings]
    assert_allclose(np.transpose(found), expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cover[2030]": 0.97}, "at year 2030.*[Ll]ower cover"),
        ({"cover": 0.995}, "1950.*[Ll]ower cover"),
        ({"chi": 1e6, "cover_scale": 1.9}, "need more than all wages at year"),
        ({"cover_scale": 2.6}, "Cover is not a share below 1 at year 2010"),
        ({"cover[1990]": -0.1}, "Cover is not a share below 1 at year 1990"),
    ],
)
def test_cover_that_leaves_no_equilibrium_is_reported_with_its_year(solve, changes, message):
    assert re.search(message, solve(**changes).failure())


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("cover[2030]=1", r"cover\[2030\] = 1 is outside its domain"),
        ("cover[2030]=-0.5", r"cover\[2030\] = -0.5 is no share"),
        ("cover_scale=2.6", "Cover is 1.019 in 2010"),
        ("cohort_weight=0", "Every cohort_weight is 0"),
        ("tau=0.1", "Unknown parameter 'tau'"),
    ],
)
def test_bad_policy_is_refused(cli, setting, message):
    status, _, errors = cli("solve", NAME, "--set", setting)
    assert status == 2
    assert re.search(message, " ".join(errors.split()))


def test_the_scenarios_remove_cover_and_hold_the_pension_tax(job, solve):
    uncovered, low = (solve(**scenario(job, n)) for n in ("no public cover", "pension tax of 1960"))
    assert_allclose(uncovered["gdp"], solve(cover_scale=0.0)["gdp"], rtol=1e-12)
    assert_allclose(uncovered["covered_share"], 0)
    assert_allclose(low["pension_tax"], 0.06)
    assert_allclose(low["cover"], solve()["cover"])


@pytest.mark.parametrize("changes", [{}, {"cover": np.linspace(0.2, 0.6, 21)}])
def test_with_every_factor_frozen_all_cohorts_realise_the_steady_states_value(job, solve, changes):
    frozen = job.parameters.replace(**changes)
    for freeze in job.model.factors().values():
        frozen = freeze(frozen)
    solution = solve(**vars(frozen))
    assert_allclose(list(job.model.decomposed(solution).values()), 0, atol=1e-10)
    assert_allclose(solution["lifetime_utility"], solution["value"][0, 0], rtol=1e-11)
    assert_allclose(solution["welfare"], solution["value"][0, 0], rtol=1e-11)


def lifetime_utility(p, solution, cohort, rise=0.0):
    """Bellman's recursion along a cohort's life. Its value in 2050 stands for the years after."""
    c, s, V = (np.asarray(solution[name]) for name in ("consumption", "survival", "value"))
    utility = 0.0
    for j in reversed(range(16)):
        t = max((cohort - 1950) // 5 + j, 0)
        if t == 20 and j < 15:
            utility = V[t, j]
        elif t <= 20:
            flow = p.chi + p.xi * ((1 + rise) * c[t, j]) ** (1 - p.gamma) / (1 - p.gamma)
            utility = flow + p.beta * s[t, j] * utility
    return utility


def test_welfare_is_the_stated_sum_of_lifetime_utilities(job, solve):
    stated = {"cohort_weight": np.arange(36.0), "welfare_discount": 0.8}
    p = job.parameters.replace(**FAR["reform"], **stated)
    solution = solve(**vars(p))
    cohorts = np.array(solution.series["lifetime_utility"].axes[0].labels)
    assert (cohorts[0], cohorts[-1]) == (1875, 2050)
    expected = [lifetime_utility(p, solution, cohort) for cohort in cohorts]
    assert_allclose(solution["lifetime_utility"], expected, rtol=1e-11)
    sizes = np.r_[(1 + p.g_N0) ** np.arange(-15.0, 0), solution["population"][:, 0]]
    weights = np.arange(36) * sizes * 0.8 ** ((cohorts - 1950) / 5)
    assert_allclose(solution["welfare"], np.average(expected, weights=weights), rtol=1e-11)


def test_a_consumption_equivalent_makes_a_cohort_indifferent(job, solve):
    far = FAR["covered from the start"]
    p, baseline, other = job.parameters.replace(**far), solve(**far), solve(**far | {"cover": 0.0})
    rises = job.model.consumption_equivalent(other, baseline)
    for cohort in (1875, 1930, 1975):
        raised = lifetime_utility(p, baseline, cohort, rises.at(cohort))
        assert abs(rises.at(cohort)) > 1e-3
        assert_allclose(raised, other.series["lifetime_utility"].at(cohort), rtol=1e-11)

    alone = far | {"cohort_weight": 0.0, "cohort_weight[2000]": 1.0}
    outcomes = job.model.outcomes(other, solve(**alone))
    assert_allclose(outcomes["consumption_equivalent"], rises.at(2000), rtol=1e-10)
    assert_allclose(outcomes["consumption_equivalent_2000"], rises.at(2000), rtol=1e-10)
    every = hmjax.load(NAME, set={"reported_cohorts": "all"}).model.outcomes(other, baseline)
    assert every["consumption_equivalent_1930"] == rises.at(1930)


def test_a_consumption_equivalent_ignores_a_change_of_units_and_is_nan_beyond_reach(job, solve):
    baseline, rescaled = solve(), solve(chi=2 * 776.28, xi=240.0)
    assert_allclose(job.model.consumption_equivalent(rescaled, baseline).values, 0, atol=1e-10)
    assert np.isnan(job.model.consumption_equivalent(solve(z=20.0), baseline).at(2050))


@pytest.mark.slow
@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_derivatives_match_finite_differences(job, solve, mode):
    given = job.parameters.replace(**FAR["reform"] | {"cover[1950]": 0.3})
    moved = [*OPTIMUM, "cover[1950]", "cover[2030]", "cover[2050]", "pension_tax[1990]"]
    moved += ["medicare_share[2000]", "cohort_weight[2000]", "welfare_discount"]
    values = np.array([given.entries()[name] for name in moved])

    def at(values):
        return given.replace(**dict(zip(moved, values, strict=True)))

    def results(solution):
        dated = [solution[name][np.array([0, 10, 17])] for name in ("health_share", "health_tax")]
        return jnp.hstack([*dated, solution["welfare"], solution["lifetime_utility"][-4]])

    found = jax.jit(mode(lambda values: results(job.model.solve(at(values)))))(values)
    steps = 1e-5 * np.maximum(np.abs(values), 0.1)
    ends = np.array([[results(solve(**vars(at(values + h * e)))) for h in np.diag(steps)]
                     for e in (1, -1)])  # fmt: skip
    expected = (ends[0] - ends[1]).T / (2 * steps)
    assert_allclose(found * steps / ends[0].T, expected * steps / ends[0].T, rtol=1e-5, atol=1e-13)


@pytest.mark.slow
def test_the_estimate_reaches_the_known_optimum(job):
    record = hmjax.estimate(job).record
    assert record["loss"] == pytest.approx(39.872, abs=5e-4)
    assert record["warnings"] == []
    found = {name: each["estimate"] for name, each in record["parameters"].items()}
    assert found == pytest.approx(OPTIMUM, rel=1e-4)
