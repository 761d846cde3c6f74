"""Perfect foresight and news, against reference paths and the conditions of an equilibrium."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hmjax
from tests.models.health_prices_common import reference, solver

NAME, PERFECT = "health-prices-medicare", {"expectations": "perfect"}
REFORM = {"cover": {"values": {"1950": -1, "2010": 0.7}, "fill": "hold"}}
SCENARIOS = {
    "known": REFORM,
    "announced": REFORM | {"announced": 1995},
    "surprise": REFORM | {"announced": 2010},
    "no news": {"announced": 1985},
}
FIRST_KNOWN = {"announced": 9, "surprise": 12, "mark-ups end in 2025": 15}


@pytest.fixture(scope="module")
def job():
    return hmjax.load(NAME, options=PERFECT, scenarios=SCENARIOS)


@pytest.fixture(scope="module")
def solve(job):
    return solver(job)


def changed(job, name):
    return next(each for each in job.scenarios if each.name == name).change(job.parameters)


def assert_matches(solution, name):
    assert solution.failure() is None
    for series, expected in reference(name).items():
        if series in solution.series:
            assert_allclose(solution[series], expected, rtol=1e-7, atol=1e-12, err_msg=series)


def test_both_reference_paths_are_matched(solve):
    assert_matches(solve(), "medicare_foresight_paths")
    plain = vars(hmjax.load("health-prices").parameters).copy()
    assert_matches(solve(cover=0.0, pension_tax=plain.pop("tau"), **plain), "foresight_paths")


@pytest.mark.parametrize("name", ["baseline", "known", *FIRST_KNOWN])
def test_markets_clear_and_only_news_breaks_a_plan(job, solve, name):
    p = changed(job, name)
    s = solve(**vars(p))
    assert s.failure() is None
    s = {series: np.asarray(s[series]) for series in s.order}
    investment = s["capital"][1:] - (1 - p.delta) * s["capital"][:-1]
    assert_allclose(s["goods_consumption"][:-1] + investment, s["goods_output"][:-1], rtol=1e-9)

    c, V, survival = s["consumption"], s["value"], s["survival"][:-1, :-1]
    R = 1 + s["rental_rate"][1:, None] - p.delta
    euler = p.beta * survival * R * (c[1:, 1:] / c[:-1, :-1]) ** -p.gamma - 1
    euler = np.where(s["savings"][:-1, :-1] > 1e-10, euler, np.maximum(euler, 0))
    flow = p.chi + p.xi * c[:-1, :-1] ** (1 - p.gamma) / (1 - p.gamma)
    bellman = (flow + p.beta * survival * V[1:, 1:]) / V[:-1, :-1] - 1
    broken = np.flatnonzero(np.abs([euler, bellman]).max(axis=(0, 2)) > 1e-9)
    assert list(broken + 1) == ([FIRST_KNOWN[name]] if name in FIRST_KNOWN else [])


@pytest.mark.parametrize(("name", "t"), FIRST_KNOWN.items())
def test_nothing_moves_before_the_news(job, solve, name, t):
    baseline, reformed = solve(), solve(**vars(changed(job, name)))
    assert_allclose(reformed["consumption"][:t], baseline["consumption"][:t], rtol=1e-9)
    assert_allclose(reformed["assets"][t], baseline["assets"][t], rtol=1e-9, atol=1e-12)
    assert np.abs(reformed["consumption"][t] / baseline["consumption"][t] - 1).max() > 1e-3


def test_planning_again_without_news_changes_nothing(job, solve):
    baseline, again = solve(), solve(**vars(changed(job, "no news")))
    for name in ("consumption", "population", "lifetime_utility"):
        assert_allclose(again[name], baseline[name], rtol=1e-9)


def test_a_warm_start_changes_nothing(job, solve):
    surprise = vars(changed(job, "surprise"))
    assert_allclose(solve(solve(**surprise).guess)["gdp"], solve()["gdp"], rtol=1e-9)
    assert_allclose(solve(solve().guess, **surprise)["gdp"], solve(**surprise)["gdp"], rtol=1e-9)


def test_frozen_drivers_keep_the_steady_state_that_static_expectations_have(job, solve):
    frozen = job.parameters
    for freeze in job.model.factors().values():
        frozen = freeze(frozen)
    s, static = solve(**vars(frozen)), reference("medicare_paths").loc[1950]
    for name in ("life_expectancy", "health_share", "wapr", "rental_rate", "wage"):
        assert_allclose(s[name], static[name], rtol=1e-7)
    assert_allclose(s["lifetime_utility"], s["value"][0, 0], rtol=1e-9)


def test_a_cohort_gets_the_utility_that_it_foresees(solve):
    s = solve()
    assert_allclose(s["lifetime_utility"][15:], s["value"][:, 0], rtol=1e-9)


def test_foreseen_cover_acts_before_it_begins(solve):
    covered, bare = solve(), solve(cover_scale=0.0)

    def rise(measure):
        return 100 * (measure(covered) / measure(bare) - 1)

    care = rise(lambda s: (s["population"] * s["health_care"]).sum(axis=1))
    in_1965 = [
        rise(lambda s: s["capital"])[3],
        rise(lambda s: s["goods_consumption"])[3],
        care[3],
        rise(lambda s: s["health_care"])[3, 8],
    ]
    assert_allclose(in_1965, [0.81, -0.42, 0.47, 0.93], atol=0.0051)  # the third is 0.465
    assert_allclose((covered["life_expectancy"] - bare["life_expectancy"])[3], 0.008, atol=5e-4)
    assert_allclose(care[4], 13.0, atol=0.05)


def test_a_failure_names_its_cause(solve):
    assert "Life is not worth living" in solve(chi=100.0).failure()
    assert "cover" in solve(**{"cover[2030]": 0.995}).failure()


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"g_z": 0.0, "announced": 2000}, "g_z would act from 1950"),
        (REFORM | {"announced": 2020}, "changes 2010, before it is announced in 2020"),
        ({"expected_markup": 0.5}, r"expected_markup\[1950\] = 0.5 is too low"),
    ],
)
def test_impossible_news_is_refused(scenario, message):
    with pytest.raises(hmjax.InputError, match=message):
        hmjax.load(NAME, options=PERFECT, scenarios={"late": scenario})


def test_the_baseline_of_a_policy_is_the_cover_that_holds(job, solve):
    assert_allclose(job.parameters.in_effect().cover, solve()["cover"], rtol=1e-12)


@pytest.mark.slow
def test_a_policy_function_gives_the_choices_that_are_made(job, solve):
    s = solve(**vars(changed(job, "surprise")))
    for t, j in [(11, 7), (12, 10), (20, 0)]:
        policy = s.details.policy(1950 + 5 * t, 20 + 5 * j, s["cash"][t, j])
        for name in ("consumption", "health_care", "value"):
            assert_allclose(getattr(policy, name), s[name][t, j], rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_derivatives_through_news_match_finite_differences(job, solve, mode):
    given = changed(job, "announced")
    moved = ["gamma", "beta", "g_N0", "g_Ac", "cover[2030]", "expected_cover[2010]", "markup[2050]"]
    values = np.array([given.entries()[name] for name in moved])

    def at(values):
        return given.replace(**dict(zip(moved, values, strict=True)))

    def results(s):
        dated = [s[name][np.array([0, 8, 20])] for name in ("health_share", "capital")]
        return jnp.log(jnp.hstack([*dated, s["welfare"]]))

    found = jax.jit(mode(lambda values: results(job.model.solve(at(values)))))(values)
    up, down = (
        np.array([results(solve(**vars(at(values + h)))) for h in step * np.eye(len(values))])
        for step in (1e-5, -1e-5)
    )
    assert_allclose(found, (up - down).T / 2e-5, rtol=1e-5, atol=2e-6)


@pytest.mark.slow
def test_the_refit_reaches_the_known_loss():
    record = hmjax.estimate(hmjax.load("health-prices", options=PERFECT)).record
    assert record["loss"] == pytest.approx(57.702, abs=5e-4)
    assert record["parameters"]["gamma"]["estimate"] == pytest.approx(5.1095, rel=1e-4)
