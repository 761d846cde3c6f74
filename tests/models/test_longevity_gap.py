"""One compiled program serves every test: the full path, with its derivative along a direction."""

import re

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, minimize

import hmjax
from hmjax.model.parameters import declarations
from hmjax.models import folder
from hmjax.models.longevity_gap import LongevityGap
from tests.conftest import ROOT

YEARS = np.arange(1850, 2151)
AGE = np.arange(81)  # years since entry
RETIRED = AGE >= 45
ELSEWHERE = {
    "sigma": 1.6,
    "rho": 0.01,
    "nu": 0.005,
    "M": 0.12,
    "h0": 0.02,
    "g_Y": 0.015,
    "xi_2": 0.4,
}
PENSIONS_1960 = [1.36 * (1.36 / 1.465) ** (16 / 36), 0.64 * (0.64 / 0.94) ** (16 / 36)]
NO_TRENDS = {
    **dict.fromkeys(["g_eta", "g_M", "g_Y", "g_H", "skill_bias"], 0.0),
    **dict.fromkeys(["pension_1976", "pension_2012"], PENSIONS_1960),
    "cover_working": ((0.651, 0.651), (0.588, 0.588)),
    "cover_retired": ((0.141, 0.141), (0.111, 0.111)),
}


@pytest.fixture(scope="module")
def job():
    return hmjax.load("longevity-gap")


@pytest.fixture(scope="module")
def differentiate(job):
    model, still = job.model, jax.tree.map(np.zeros_like, job.parameters)
    first_guess = jax.jit(model.first_guess)

    @jax.jit
    def compiled(parameters, direction, guess):
        def series(parameters):
            solution = model.solve_from(parameters, guess)
            return {name: solution[name] for name in solution.order}, solution

        return jax.jvp(series, (parameters,), (direction,), has_aux=True)[1:]

    def run(parameters, direction=still, guess=None):
        return jax.device_get(compiled(parameters, direction, guess or first_guess(parameters)))

    return run


@pytest.fixture(scope="module")
def solve(job, differentiate):
    return lambda **changes: differentiate(job.parameters.replace(**changes))[1]


@pytest.fixture(scope="module")
def scenarios(job, differentiate):
    return {s.name: differentiate(s.change(job.parameters))[1] for s in job.model.scenarios()}


@pytest.fixture(scope="module")
def baseline(scenarios):
    return scenarios["baseline"]


def at(solution, name, *years):
    return solution[name][np.array(years) - YEARS[0]]


def test_every_market_and_budget_clears_in_every_scenario(scenarios, solve):
    for solution in [*scenarios.values(), solve(**ELSEWHERE)]:
        assert solution.failure() is None
        assert np.abs(solution.details["accounts"].residuals).max() < 1e-9


def test_income_equals_spending_when_added_up_from_the_plans(job, baseline):
    """Walras' law, from the cohorts' plans and the reported prices alone."""
    p, plans = job.parameters, baseline.details["accounts"].plans
    born = np.arange(len(YEARS)) + 80 - AGE[:, None]
    S, c, h, e, k = (np.moveaxis(x[AGE[:, None], :, born], 2, 0) for x in plans[:1] + plans[2:6])
    entrants = np.exp(-0.017 * AGE)[:, None]
    N = entrants * S
    savers = entrants[1:, :, None] * plans.S[AGE[:-1, None], :, born[1:]]
    K = np.einsum("atg,gat->t", savers, k[:, 1:])
    saved = np.einsum("gat,atg->t", N[:, :-1], plans.k[AGE[1:, None], :, born[:-1]])
    wages = np.array([baseline["wage_skilled"], baseline["wage_unskilled"]]) / 1e4
    earnings = wages * np.einsum("gat,a->gt", N[:, :-1], p.labour)
    gdp = earnings.sum(0) + (baseline["interest_rate"] + 0.05) * K
    health = baseline.details["accounts"].prices.price * np.sum(N * (h + e), axis=(0, 1))
    spent = np.sum(N * c, axis=(0, 1)) + health + [0.227, 0.087] @ earnings + saved - 0.95 * K
    assert_allclose(spent, gdp, rtol=1e-9)
    assert_allclose(health / gdp, baseline["health_share"], rtol=1e-9)
    assert_allclose(earnings.sum(0), 0.8 * health + 2 / 3 * (gdp - health), rtol=1e-9)


@pytest.mark.parametrize(("group", "entry", "floor"), [(0, 1990, 1), (1, 1950, 2)])
def test_a_cohorts_plan_equals_direct_maximisation(job, solve, group, entry, floor):
    p, path = jax.device_get(job.parameters), solve(floor=floor).details["accounts"]
    year = entry + AGE
    now, plan = year - YEARS[0], jax.tree.map(lambda x: x[:, group, entry - 1770], path.plans)

    def trend(year):
        return np.array([np.sum(np.clip((2065 - np.arange(1960.5, y)) / 50, 0, 1)) for y in year])

    M = (p.M * np.exp(p.g_M * trend(year - 8 * group)))[:-1]
    eta = p.eta / 0.9**group * p.hazard * np.exp(p.g_eta * trend(year))[:-1]
    pensions = p.pension_1976 * (p.pension_2012 / p.pension_1976) ** (
        (trend(year)[:, None] - 16) / 36
    )
    survey = 1 * (year > 2002)
    private = np.where(RETIRED, p.cover_retired[group, survey], p.cover_working[group, survey])
    price, discount = path.prices.price[now], np.cumprod(1 / (1 + path.r[now]))
    taxes = p.income_tax[group] + path.pension_tax[now] + path.medicare_tax[now]
    income = (1 - taxes) * path.wage[group, now] * np.append(p.labour, 0)
    income += RETIRED * pensions[:, group] + path.prices.bequest[0, now]
    income -= private * price * (plan.h + plan.e)  # the premium, which a person takes as given

    def utility_and_wealth(logs):
        c, h = np.exp(logs[..., :81]), np.exp(logs[..., 81:])
        S = np.exp(-np.cumsum(np.insert(eta * (h / p.h0) ** -M, 0, 0, axis=-1), axis=-1))
        care = np.insert(h, 80, 0, axis=-1) + 0.3 * S**-0.1
        outlays = c + (1 - private - 0.5 * RETIRED) * price * care
        return (S * (9 - 8 * c**-0.125)) @ np.exp(-0.02 * AGE), (income - outlays) @ discount

    # Scaling each variable by its weight in the budget keeps the optimiser quick.
    ours = np.append(plan.c, plan.h[:-1])
    weight = ours * np.append(discount, 0.4 * (discount * price)[:-1]) / plan.c[0]
    scale = weight**-0.5

    def values(x):
        return np.array(utility_and_wealth(x * scale))

    def slopes(x):
        return values(x + 1e-20j * np.eye(len(x))).imag / 1e-20

    lowest = np.append(np.log(floor * pensions[:, 1]), np.full(80, -np.inf))
    best = minimize(
        lambda x: -values(x)[0],
        (np.log(ours) + np.random.default_rng(0).uniform(0, 0.5, 161)) / scale,
        jac=lambda x: -slopes(x)[0],
        bounds=Bounds(lowest / scale),
        constraints={"type": "eq", "fun": lambda x: values(x)[1], "jac": lambda x: slopes(x)[1]},
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 60},
    )
    assert_allclose(np.exp(best.x * scale), ours, rtol=1e-4)
    assert_allclose(utility_and_wealth(np.log(ours)), [-best.fun, 0], atol=1e-9)
    assert np.isclose(plan.c, floor * pensions[:, 1]).any() == (floor == 2), "one case is bound"


def test_life_expectancy_is_that_of_the_years_death_rates(baseline):
    mu = baseline.details["accounts"].plans.mu[AGE, 1, 2000 - 1770 - AGE]
    for name, first in [("life_expectancy", 0), ("life_expectancy_40", 20)]:
        alive = np.append(np.exp(-np.cumsum(np.append(0, mu[first:-1]))), 0)
        expected = -np.diff(alive) @ (20.5 + AGE[first:])
        assert at(baseline, f"{name}_unskilled", 2000) == pytest.approx(expected, abs=1e-10)


def test_without_trends_the_path_stays_at_the_first_steady_state(solve, baseline):
    still = solve(**NO_TRENDS)
    assert still.failure() is None
    assert np.abs(still.details["transition"].end_miss).max() < 1e-10
    for name in ("interest_rate", "life_expectancy_skilled", "wage_unskilled", "health_spending"):
        assert_allclose(still[name], still[name][0], rtol=1e-9)
    assert still["interest_rate"][0] == pytest.approx(baseline["interest_rate"][0], abs=1e-6)


def test_identical_groups_have_no_gap(solve):
    same = solve(
        skilled_share=0.5, skill_bias=0, eta_ratio=1, lag=0, income_tax=0.15, equal_cover_from=0,
        pension_1976=1.0, pension_2012=1.2,
    )  # fmt: skip
    assert same.failure() is None
    assert np.ptp(same["life_expectancy_skilled"]) > 10
    assert np.abs(same["longevity_gap"]).max() < 1e-9


@pytest.mark.parametrize("changes", [{}, ELSEWHERE | {"price_frozen_from": 1980}])
def test_derivatives_equal_finite_differences(job, differentiate, changes):
    """Along a random direction in every parameter at once, for every series."""
    parameters = job.parameters.replace(hazard_shift=0.05, **changes)
    rng, step = np.random.default_rng(0), 1e-6
    direction = jax.tree.map(lambda x: np.asarray(x) * rng.normal(size=x.shape), parameters)
    fixed = [name for name, each in declarations(parameters).items() if each.switch]
    direction = direction.replace(**dict.fromkeys(fixed, 0.0))
    slopes, solution = differentiate(parameters, jax.device_get(direction))
    up, down = (
        differentiate(
            jax.tree.map(lambda x, d, size=size: x + size * d, parameters, direction),
            guess=solution.guess,
        )[1]
        for size in (step, -step)
    )
    for name, slope in slopes.items():
        noise = 2e-5 * max(np.abs(slope).max(), 1)
        difference = np.where(np.isnan(solution[name]), 0, up[name] - down[name]) / (2 * step)
        assert_allclose(slope, difference, atol=noise, err_msg=name)


def test_a_warm_start_gives_the_same_path(job, differentiate, scenarios, baseline):
    _, warm = differentiate(job.parameters, guess=scenarios["no_bias"].guess)
    assert_allclose(warm["longevity_gap"], baseline["longevity_gap"], atol=1e-9)


def test_the_defaults_match_the_papers_life_expectancies(baseline):
    assert_allclose(at(baseline, "life_expectancy_skilled", 1960, 2015), [76.2, 87.5], atol=0.1)
    assert_allclose(at(baseline, "life_expectancy_unskilled", 1960, 2015), [73.8, 83.0], atol=0.1)


def share_removed(solution, baseline):
    ours, theirs = (each["gap_2015"] - each["gap_1960"] for each in (solution, baseline))
    return float(1 - ours / theirs)


def test_the_counterfactuals_equal_those_of_an_independent_solver(scenarios, baseline, solve):
    """To the digits that it gives. The paper's own shares are 19%, 57%, 5% and 76%."""
    names = ("no_effectiveness_bias", "no_insurance_bias", "no_bias")
    shares = [share_removed(scenarios[name], baseline) for name in names]
    assert_allclose(shares, [0.54, 0.04, 0.76], atol=0.005)
    later = [solve(equal_cover_from=1961), solve(equal_cover_from=1961, lag=0, skill_bias=0)]
    assert_allclose([share_removed(each, baseline) for each in later], [0.081, 0.806], atol=5e-4)
    assert later[0]["gap_1960"] == pytest.approx(baseline["gap_1960"], abs=0.01)
    inflation = baseline["gap_2015"] - scenarios["no_price_inflation"]["gap_2015"]
    assert inflation == pytest.approx(0.12, abs=0.005)
    assert scenarios["no_earnings_bias"]["gap_2015"] == pytest.approx(4.1, abs=0.05)  # the paper's


def test_mortality_by_age_misses_the_life_table_as_an_independent_solver_has_it(job, baseline):
    ratio = baseline["mortality_1980"][:-1] / job.parameters.hazard
    assert_allclose(ratio[np.array([40, 60])], [0.77, 0.73], atol=0.005)


def test_a_shift_of_the_hazard_is_a_change_of_its_table(job, solve):
    shift = [0.1, -0.2, 0.0, 0.3, 0.1]
    table = job.parameters.hazard * np.exp(np.interp(20 + AGE[:-1], [20, 40, 60, 80, 99], shift))
    assert_allclose(
        solve(hazard_shift=shift)["longevity_gap"], solve(hazard=table)["longevity_gap"]
    )


def test_the_kinds_of_care_add_up_to_spending(baseline):
    price = 1e4 * baseline.details["accounts"].prices.price
    for group in ("skilled", "unskilled"):
        care = baseline[f"elective_care_{group}"] + baseline[f"emergency_care_{group}"]
        assert_allclose(price * care, baseline[f"health_spending_{group}"])
        assert np.all(np.abs(baseline[f"emergency_care_{group}"] - 0.31) < 0.01)  # 0.3 S^-0.1


def test_effectiveness_grows_from_its_date_and_keeps_its_level_of_1960(job):
    p = job.parameters.replace(M=0.1, g_M=0.02, lag=6.5)
    M = jax.jit(LongevityGap(effectiveness_from=1945).economy)(p).paths.M[:, YEARS <= 2015]
    grown = np.maximum(YEARS[YEARS <= 2015] - np.array([[0], [6.5]]), 1945) - 1960
    assert_allclose(M, 0.1 * np.exp(0.02 * grown))


def test_the_data_job_targets_the_bundled_life_table_and_nothing_of_the_papers():
    fitted = hmjax.load(ROOT / "configs" / "longevity_gap_data.toml").targets.fitted
    assert not set(fitted["moment"]) & set(LongevityGap.paper_values)
    table = pd.read_csv(folder("longevity-gap") / "data" / "age_profiles.csv", index_col="age")
    rows = fitted[fitted["series"] == "mortality_1980"]
    assert_allclose(rows["data"], table["hazard_1980"][rows["label"].astype(int)])


def test_the_papers_values_are_those_that_the_built_in_job_targets(job):
    targets = job.targets.fitted.set_index("moment")["data"]
    assert targets[list(job.model.paper_values)].to_dict() == job.model.paper_values


@pytest.mark.slow
def test_estates_can_stay_within_each_group(job):
    solve = jax.jit(LongevityGap(bequests="within-group").solve)
    assert solve(job.parameters)["gap_2015"] == pytest.approx(4.74, abs=0.005)

    solution = jax.device_get(solve(job.parameters.replace(**ELSEWHERE)))
    assert solution.failure() is None
    path, born = solution.details["accounts"], 2000 - 1770 - AGE
    S, k = path.plans.S[AGE, :, born], path.plans.k[AGE, :, born]
    entrants, died = np.exp(-0.005 * AGE), path.plans.S[AGE[:-1], :, born[1:]] - S[1:]
    left = (1 + path.r[150]) * entrants[1:] @ (died * k[1:])
    assert_allclose(path.prices.bequest[:, 150], left / (entrants @ S))


@pytest.mark.slow
def test_the_refit_from_1950_equals_that_of_an_independent_solver():
    job = hmjax.load(ROOT / "configs" / "longevity_gap_1950.toml")
    solve = jax.jit(job.model.solve)
    solved = {each.name: solve(each.change(job.parameters)) for each in job.model.scenarios()}
    baseline, targets = solved["baseline"], job.targets.fitted
    model = [np.ravel(baseline[row.series])[row.position] for row in targets.itertuples()]
    loss = np.sum(((model - targets["data"]) / targets["scale"]) ** 2)
    assert loss == pytest.approx(13.905, abs=0.01)  # at parameters rounded to four digits
    shares = [
        share_removed(solved[name], baseline) for name in ("no_effectiveness_bias", "no_bias")
    ]
    assert_allclose(shares, [0.38, 0.62], atol=0.005)


def test_a_frozen_price_leaves_the_health_market_short(scenarios, baseline):
    frozen = scenarios["no_price_inflation"]
    assert_allclose(frozen["relative_price"][YEARS >= 1980], 1, atol=1e-10)
    assert np.abs(frozen["health_shortage"][YEARS <= 1980]).max() < 1e-9
    assert at(frozen, "health_shortage", 2015) > 0.4
    assert np.abs(baseline["health_shortage"]).max() < 1e-9


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lag": 100}, "not reached a steady state by 2150.*last_year"),
        ({"medicare": 0.9}, "Insurance pays for all care"),
        ({"skill_bias": 0.4}, "The skilled receive all labour income at year 2002"),
        ({"b": 8.5}, "value of life is negative.*Raise b"),
        ({"g_Y": -0.01}, "No optimal life plan.*group unskilled, entry year"),
        ({"nu": -0.1}, r"stalled.* at market [a-z ]+, year \d{4}"),
    ],
)
def test_a_failure_stops_early_and_names_its_cause(solve, changes, message):
    solution = solve(**changes)
    assert not solution.ok
    assert re.search(message, solution.failure())
    assert solution.details["transition"].evaluations < 25
