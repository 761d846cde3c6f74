import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import hmjax
from hmjax.smm.objective import covariance
from tests import toy

NAMES = [f"level[{year}]" for year in toy.YEARS.labels]
SPREAD = np.linspace(0.1, 0.2, 12)
COVARIANCE = np.outer(SPREAD, SPREAD) * 0.4 ** np.abs(toy.T - toy.T[:, None])


def matrix_file(path, matrix):
    order = np.random.default_rng(0).permutation(12)  # labels decide, not positions
    pd.DataFrame(matrix, NAMES, NAMES).iloc[order, order[::-1]].to_csv(path, index_label="moment")
    return {"file": path}


@pytest.mark.parametrize("weighting", ["diagonal", "optimal"])
def test_errors_and_sensitivity_measures_equal_estimagic(tmp_path, weighting):
    import estimagic

    settings = {"weighting": weighting, "covariance": matrix_file(tmp_path / "s.csv", COVARIANCE)}
    job = toy.job(estimate=settings | {"tolerance": 1e-9, "intervals": "normal"})
    ours = hmjax.estimate(job)
    theirs = estimagic.estimate_msm(
        lambda x: toy.closed_form(*x),
        toy.NOISY,
        COVARIANCE,
        toy.estimates(ours).to_numpy(),
        optimize_options={"algorithm": "scipy_ls_lm"},
        weights=weighting,
    )
    np.testing.assert_allclose(toy.estimates(ours), theirs.params, rtol=1e-6)
    np.testing.assert_allclose(ours.tables["estimates"]["std_error"], theirs.se(), rtol=1e-6)
    np.testing.assert_allclose(ours.tables["estimates"]["lower"], theirs.ci()[0], rtol=1e-6)

    tables = hmjax.sensitivity(hmjax.load(job, from_run=ours)).tables
    kinds = {
        "bias": -tables["sensitivity_to_moments"].set_index(
            "moment"
        ),  # a bias of the model's moment
        "noise": tables["informativeness_noise"].set_index("moment"),
        "removal": tables["informativeness_removal"].set_index("moment"),
        "removal_fundamental": tables["informativeness_removal_optimal"].set_index("moment"),
        "weighting": tables["informativeness_weight"].set_index("moment"),
    }
    if weighting == "optimal":  # estimagic's formula assumes that its weights are the optimal ones
        kinds["noise_fundamental"] = tables["informativeness_noise_optimal"].set_index("moment")
    else:
        del kinds["removal_fundamental"]
    for kind, table in kinds.items():
        expected = theirs.sensitivity(kind=kind, return_type="array")
        np.testing.assert_allclose(table.T, expected, rtol=1e-6, atol=1e-7, err_msg=kind)


def test_a_linear_model_gives_generalised_least_squares_and_its_j_test(tmp_path):
    free = {"size": toy.FREE["size"], "floor": toy.FREE["floor"]}
    settings = {"weighting": "optimal", "covariance": matrix_file(tmp_path / "s.csv", COVARIANCE)}
    result = hmjax.estimate(toy.job(free=free, estimate=settings | {"simulated_samples": 4}))

    X, y = np.column_stack([np.exp(-0.3 * toy.T), np.ones(12)]), toy.NOISY - 0.1 * np.sin(toy.T)
    W = np.linalg.inv(COVARIANCE)
    variance = np.linalg.inv(X.T @ W @ X)
    miss = y - X @ variance @ X.T @ W @ y
    np.testing.assert_allclose(toy.estimates(result), variance @ X.T @ W @ y, rtol=1e-6)
    errors = np.sqrt(1.25 * np.diag(variance))
    np.testing.assert_allclose(result.tables["estimates"]["std_error"], errors, rtol=1e-6)
    statistic = miss @ W @ miss / 1.25
    assert result.record["j_test"] == pytest.approx(
        {"statistic": statistic, "degrees_of_freedom": 10, "p_value": chi2.sf(statistic, 10)}
    )

    own = {"weighting": "matrix", "matrix": matrix_file(tmp_path / "w.csv", W)}
    with_matrix = hmjax.estimate(toy.job(free=free, estimate=own))
    np.testing.assert_allclose(toy.estimates(with_matrix), toy.estimates(result), rtol=1e-6)


def test_tolerances_give_no_j_test_and_say_what_the_errors_mean():
    record = hmjax.estimate(toy.job()).record
    assert record["j_test"] is None
    assert "tolerances, not sampling errors" in record["inference"]["meaning"]


def test_the_j_test_is_the_same_under_any_weights(tmp_path):
    free = {"size": toy.FREE["size"], "floor": toy.FREE["floor"]}
    settings = {"covariance": matrix_file(tmp_path / "s.csv", COVARIANCE)}
    test = hmjax.estimate(toy.job(free=free, estimate=settings)).record["j_test"]
    X, y = np.column_stack([np.exp(-0.3 * toy.T), np.ones(12)]), toy.NOISY - 0.1 * np.sin(toy.T)
    leaves = np.eye(12) - X @ np.linalg.pinv(X)
    newey = y @ np.linalg.pinv(leaves @ COVARIANCE @ leaves, rcond=1e-9, hermitian=True) @ y
    assert (test["statistic"], test["degrees_of_freedom"]) == (pytest.approx(newey), 10)


def test_errors_without_correlations_get_their_worst_case():
    free = {"floor": toy.FREE["floor"]}
    found = hmjax.estimate(toy.job(free=free, target={"std_error": 0.15})).record["parameters"]
    errors = [found["floor"][name] for name in ("std_error", "std_error_worst_case")]
    assert errors == pytest.approx([0.15 / np.sqrt(12), 0.15])  # twelve copies of one error


@pytest.mark.parametrize(("second", "warned"), [(1.0, True), (1.1, False)])
def test_two_measurements_of_one_moment_both_count(second, warned):
    targets = {"m": {"values": [1.0, second], "std_error": 0.1}}
    job = hmjax.load(
        lambda p: {"m": p["a"] * np.ones(2)},
        targets=targets,
        estimate={"free": {"a": {"start": 0.5}}},
    )
    assert any("redundant" in each for each in hmjax.estimate(job).record["warnings"]) == warned


def test_moments_that_only_move_alike_are_not_redundant():
    def powers(p):
        return {"powers": p["rho"] ** np.arange(1.0, 4), "sd": p["sigma"] * p["rho"]}

    targets = {
        "powers": {"values": [0.8, 0.62, 0.52], "std_error": 0.03},
        "sd": {"value": 1.6, "std_error": 0.03},
    }
    free = {"rho": {"start": 0.5}, "sigma": {"start": 1.0}}
    job = hmjax.load(powers, targets=targets, estimate={"free": free})
    assert hmjax.estimate(job).record["warnings"] == []


def test_unidentified_parameters_are_named_and_the_others_keep_their_errors():
    more = {"gain": {"start": 1.0, "bounds": [0.1, 9]}, "unused": {"start": 1.0, "bounds": [0, 2]}}
    record = hmjax.estimate(toy.job(free=toy.FREE | more)).record
    reference = hmjax.estimate(toy.job()).record["parameters"]
    for name in ("size", "gain", "unused"):
        assert record["parameters"][name]["identified"] is False
        assert record["parameters"][name]["std_error"] is None
    assert record["parameters"]["rate"]["std_error"] == pytest.approx(
        reference["rate"]["std_error"]
    )
    first, second = sorted(record["diagnostics"]["unidentified_directions"])
    assert first.startswith("size and gain move together")
    assert second.startswith("unused changes no moment")


def test_a_parameter_on_a_bound_is_flagged_and_its_interval_begins_there():
    free = toy.FREE | {"rate": {"start": 0.8, "bounds": [0.5, 1.2]}}
    record = hmjax.estimate(toy.job(free=free, target={"std_error": 0.15})).record
    rate = record["parameters"]["rate"]
    assert (rate["estimate"], rate["at_bound"], rate["lower"]) == (0.5, True, 0.5)
    assert rate["std_error"] is None
    assert 0.5 < rate["upper"] < 0.7
    assert record["diagnostics"]["at_bound"] == ["rate"]
    assert record["j_test"]["degrees_of_freedom"] == 9


def test_a_duplicated_moment_is_named():
    job = toy.job()
    job["targets"]["again"] = {"series": "level", "values": {"2003": 1.8}, "scale": 0.1}
    diagnostics = hmjax.estimate(job).record["diagnostics"]
    assert diagnostics["redundant_moments"] == [["again[2003]", "level[2003]"]]


def test_shuffling_the_targets_changes_nothing():
    level = {"values": toy.by_year(toy.NOISY), "scale": toy.by_year(SPREAD)}
    share = {"values": {"2001": 0.4, "2009": 0.85}, "scale": 0.05}
    backwards = {key: dict(reversed(each.items())) for key, each in level.items()}
    first = hmjax.estimate(toy.job(targets={"level": level, "share": share}))
    second = hmjax.estimate(toy.job(targets={"share": share, "level": backwards}))
    assert first.record["parameters"] == second.record["parameters"]


def test_newey_west_equals_statsmodels():
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    terms = np.cumsum(np.random.default_rng(0).standard_normal((60, 3)), axis=0)
    expected = S_hac_simple(terms - terms.mean(0), nlags=4) / 60**2
    np.testing.assert_allclose(covariance.newey_west(terms, lambda m: m, 4), expected, rtol=1e-12)
    slopes = 2 * terms.mean(0)
    squares = covariance.newey_west(terms, lambda m: m**2, 4)
    np.testing.assert_allclose(squares, expected * np.outer(slopes, slopes), rtol=1e-12)


def test_the_block_bootstrap_finds_the_variance_of_a_moving_average():
    shocks = np.random.default_rng(0).standard_normal(5001)
    terms = (shocks[1:] + shocks[:-1])[:, None]
    draws = covariance.block_bootstrap(terms, lambda m: m, 25, 1000, seed=0)
    assert draws.var() == pytest.approx(4 / 5000, rel=0.15)  # twice what independence would give
