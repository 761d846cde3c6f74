import itertools

import numpy as np
import pytest

import hmjax
from tests import toy

TIGHT = {"tolerance": 1e-10}
STEP = 1e-4


@pytest.fixture(scope="module")
def estimate():
    return hmjax.estimate(toy.job(estimate=TIGHT))


@pytest.fixture(scope="module")
def tables(estimate):
    job = hmjax.load(toy.job(), from_run=estimate, sensitivity={"profile": "reoptimize"})
    return hmjax.sensitivity(job).tables


def slope(function):
    return (function(STEP) - function(-STEP)) / (2 * STEP)


def refit(data=toy.NOISY, **parameters):
    return toy.estimates(hmjax.estimate(toy.job(data, estimate=TIGHT, parameters=parameters)))


def test_the_jacobian_is_the_closed_form(estimate, tables):
    size, rate, _ = toy.estimates(estimate)
    decay = np.exp(-rate * toy.T)
    expected = np.column_stack([decay, -size * toy.T * decay, np.ones(12)])
    np.testing.assert_allclose(tables["jacobian"].set_index("moment"), expected, atol=1e-12)


def test_the_exact_sensitivity_to_a_target_is_re_estimation_and_gauss_newton_is_not(tables):
    expected = slope(lambda h: refit(toy.NOISY + h * (toy.T == 3)))
    exact = tables["sensitivity_to_moments_exact"].set_index("moment").loc["level[2003]"]
    rough = tables["sensitivity_to_moments"].set_index("moment").loc["level[2003]"]
    np.testing.assert_allclose(exact, expected, rtol=1e-4)
    assert np.max(np.abs(rough / expected - 1)) > 1e-3


@pytest.mark.parametrize(
    ("label", "change"),
    [
        ("gain", lambda h: {"gain": 1 + h}),
        ("cycle[2004]", lambda h: {"cycle[2004]": 0.1 * np.sin(4) + h}),
        ("cycle[all]", lambda h: {"cycle": 0.1 * np.sin(toy.T) * (1 + h)}),
    ],
)
def test_exact_sensitivities_to_fixed_parameters_are_re_estimation(tables, label, change):
    exact = tables["sensitivity_to_fixed_exact"].set_index("parameter").loc[label, list(toy.FREE)]
    np.testing.assert_allclose(exact, slope(lambda h: refit(**change(h))), rtol=1e-4, atol=1e-6)

    def slow_last(h):
        size, rate, floor = refit(**change(h))
        moved = hmjax.load(toy.job(parameters=change(h))).parameters
        return toy.closed_form(size, rate / 2, floor, float(moved.gain), np.array(moved.cycle))[-1]

    outcomes = tables["outcome_sensitivity"].set_index(["scenario", "outcome", "parameter"])
    total = outcomes.loc[("slow", "last", label), "reestimated_exact"]
    assert total == pytest.approx(slope(slow_last), rel=1e-4, abs=1e-6)


def test_a_reoptimized_profile_is_the_loss_with_that_parameter_fixed(tables):
    point = tables["loss_profiles"].query("parameter == 'rate'").iloc[1]
    fixed = hmjax.estimate(hmjax.load(toy.job(), set={"rate": point["value"]}))
    assert point["loss"] == pytest.approx(fixed.record["loss"], rel=1e-9)


def test_values_away_from_the_optimum_are_called_out():
    warnings = hmjax.sensitivity(toy.job(parameters={"rate": 0.6})).record["warnings"]
    assert any("not the optimum" in each for each in warnings)


@pytest.fixture(scope="module")
def compared(estimate):
    scenarios = {"high floor": {"floor": 2.0}, "broken": {"rate": 2.0}}
    return hmjax.counterfactuals(hmjax.load(toy.job(scenarios=scenarios), from_run=estimate))


def test_scenarios_and_their_bands_follow_the_closed_form(estimate, compared):
    table = compared.tables["counterfactuals"].set_index("scenario")
    values = toy.estimates(estimate).to_numpy()

    def slow(values):
        return toy.closed_form(*(values * [1, 0.5, 1]))[-1]

    gradient = np.array([slope(lambda h, e=e: slow(values + h * e)) for e in np.eye(3)])
    error = np.sqrt(gradient @ estimate.record["inference"]["covariance"] @ gradient)
    assert table.loc["slow", "last"] == pytest.approx(slow(values))
    assert table.loc["slow", "last_std_error"] == pytest.approx(error, rel=1e-5)
    assert table.loc["high floor", "gain_over_baseline"] == pytest.approx(2.0 - values[2])


def test_a_scenario_without_a_solution_is_blank_and_explained(compared):
    broken = compared.tables["counterfactuals"].set_index("scenario").loc["broken"]
    assert broken["status"] == "no_solution"
    assert np.isnan(broken["last"]) and np.isnan(broken["last_upper"])
    assert any("Decay is too fast" in each for each in compared.record["warnings"])


def test_shapley_values_average_over_every_order(estimate, compared):
    frozen = {"decay": {"rate": 0.0}, "gain": {"gain": 0.5}, "cycle": {"cycle": 0.0}}

    def growth(names):
        changes = {key: value for name in names for key, value in frozen[name].items()}
        level = toy.closed_form(**(toy.estimates(estimate).to_dict() | changes))
        return level[-1] / level[0] - 1

    table = compared.tables["shapley"].set_index("factor")["contribution"]
    for name in frozen:
        earlier = [order[: order.index(name)] for order in itertools.permutations(frozen)]
        expected = np.mean([growth(names) - growth([*names, name]) for names in earlier])
        assert table[name] == pytest.approx(expected)
    assert table.drop("total").sum() == pytest.approx(growth([]))


def test_a_result_that_unidentified_parameters_move_has_no_band():
    free = toy.FREE | {"gain": {"start": 1.0, "bounds": [0.1, 9]}}
    job = toy.job(free=free, scenarios={"other gain": {"gain": 2.0}})
    result = hmjax.counterfactuals(hmjax.load(job, from_run=hmjax.estimate(job)))
    errors = result.tables["counterfactuals"].set_index("scenario")["last_std_error"]
    assert errors["slow"] > 0
    assert np.isnan(errors["other gain"])


def test_sensitivities_from_a_run_hold_fixed_what_that_run_held():
    def held(data):
        return hmjax.estimate(hmjax.load(toy.job(data, estimate=TIGHT), set={"floor": 1.076}))

    tables = hmjax.sensitivity(hmjax.load(toy.job(), from_run=held(toy.NOISY))).tables
    exact = tables["sensitivity_to_moments_exact"].set_index("moment").loc["level[2011]"]
    expected = slope(lambda h: toy.estimates(held(toy.NOISY + h * (toy.T == 11))))
    np.testing.assert_allclose(exact, expected, rtol=1e-4)


def test_what_an_earlier_run_overrides_or_did_not_share_is_said(estimate):
    job = toy.job(free={"size": {}}, parameters={"cycle[2003]": 5, "rate": 0.9}, seed=3)
    notices = " ".join(hmjax.load(job, from_run=estimate).notices)
    assert all(each in notices for each in ("cycle is taken", "rate is taken", "seed = 0"))
