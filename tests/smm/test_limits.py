"""Whole profiles and limits in an estimate, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import least_squares, minimize
from scipy.stats import chi2

import hmjax
from tests import toy

SHARES, ERRORS = np.array([0.2, 0.3, 0.45]), np.array([0.01, 0.02, 0.03])


def shares(p):
    return {
        "share": p["s"],
        "total": p["s"].sum(),
        "steps": jnp.diff(p["s"]),
        "radius": p["s"] @ p["s"],
    }


def shares_in_numpy(p):
    return {"share": np.array(p["s"]), "total": float(np.sum(p["s"]))}


def job(limits, model=shares, values=SHARES, errors=ERRORS, **sections):
    return hmjax.load(
        model,
        targets={"share": {"values": values, "std_error": dict(enumerate(errors))}},
        estimate={
            "free": {"s": {"start": [0.1, 0.5, 0.2]}},
            "limits": limits,
            **sections.pop("estimate", {}),
        },
        **sections,
    )


def restricted(row, total):
    """Least squares under one linear restriction: estimates, covariance and loss."""
    lever = ERRORS**2 * row
    gap = (total - row @ SHARES) / (row @ lever)
    return (
        SHARES + lever * gap,
        np.diag(ERRORS**2) - np.outer(lever, lever) / (row @ lever),
        gap**2 * (row @ lever),
    )


@pytest.mark.parametrize(
    ("model", "limits", "row", "total"),
    [
        (shares, {"total": {"equal": 1}}, [1, 1, 1], 1),
        (shares_in_numpy, {"total": {"equal": 1}}, [1, 1, 1], 1),
        (shares, {"total": {"at_least": 1, "at_most": 2}, "steps": {"at_least": 0}}, [1, 1, 1], 1),
        (shares, {"steps[1]": {"at_most": 0.1}}, [0, -1, 1], 0.1),
    ],
)
def test_a_binding_limit_gives_restricted_least_squares(model, limits, row, total):
    result = hmjax.estimate(job(limits, model))
    estimates, covariance, loss = restricted(np.array(row), total)
    np.testing.assert_allclose(toy.estimates(result), estimates, rtol=1e-6)
    np.testing.assert_allclose(result.record["inference"]["covariance"], covariance, atol=1e-9)
    test = {"statistic": loss, "degrees_of_freedom": 1, "p_value": chi2.sf(loss, 1)}
    assert result.record["j_test"] == pytest.approx(test, rel=1e-5)
    binding = result.tables["limits"].query("binds")
    slope = (restricted(np.array(row), total + 1e-7)[2] - loss) / 1e-7
    assert list(binding["shadow_price"]) == pytest.approx([slope], rel=1e-4)
    assert any("binds" in each for each in result.record["warnings"]) != ("equal" in str(limits))


def test_a_slack_limit_changes_nothing():
    result = hmjax.estimate(job({"total": {"at_most": 0.96}, "steps": {"at_least": 0}}))
    np.testing.assert_allclose(toy.estimates(result), SHARES, rtol=1e-8)
    np.testing.assert_allclose(result.tables["estimates"]["std_error"], ERRORS, rtol=1e-8)
    assert (result.record["diagnostics"]["binding_limits"], result.record["warnings"]) == ([], [])


def test_a_curved_limit_enters_the_robust_errors_and_the_sensitivities():
    curved = {"limits": {"radius": {"equal": 1}}, "errors": np.full(3, 0.02)}
    result = hmjax.estimate(job(**curved))
    length = np.linalg.norm(SHARES)
    along = np.eye(3) - np.outer(SHARES, SHARES) / length**2
    table = result.tables["estimates"]
    np.testing.assert_allclose(table["estimate"], SHARES / length, rtol=1e-6)
    np.testing.assert_allclose(table["std_error"], 0.02 * np.sqrt(np.diag(along)), rtol=1e-5)
    np.testing.assert_allclose(table["std_error_robust"], table["std_error"] / length, rtol=1e-2)
    tables = hmjax.sensitivity(job(**curved, from_run=result)).tables
    np.testing.assert_allclose(
        tables["sensitivity_to_moments_exact"].iloc[:, 1:], along / length, atol=1e-4
    )


def test_limits_that_cannot_all_hold_are_named_with_their_miss():
    with pytest.raises(
        hmjax.SolveError, match=r"cannot all hold.*total = .*\(limit 1, miss"
    ) as error:
        hmjax.estimate(job({"total": {"at_most": 1}, "share": {"at_least": 0.4}}))
    assert "share[0]" in str(error.value)


def test_the_bootstrap_and_the_grid_keep_within_the_limits():
    draws = hmjax.estimate(job({"total": {"equal": 1}}, estimate={"bootstrap": 30})).tables[
        "bootstrap"
    ]
    np.testing.assert_allclose(draws.filter(like="s[").sum(axis=1), 1, rtol=1e-7)
    free = {"s": {"start": [0.1] * 3, "bounds": [0, 0.6]}}
    grid = hmjax.grid(job({"total": {"at_most": 0.7}}, estimate={"free": free})).tables["grid"]
    assert ((grid["status"] == "ok") == (grid.filter(like="s[").sum(axis=1) < 0.7)).all()


def correlations(p):
    matrix = jnp.eye(3).at[[1, 2, 2], [0, 0, 1]].set(p["r"])
    matrix = matrix + matrix.T - jnp.eye(3)
    root = jnp.linalg.cholesky(matrix)
    return {"r": (root @ root.T)[[1, 2, 2], [0, 0, 1]], "determinant": jnp.linalg.det(matrix)}


@pytest.mark.parametrize("least", [0.0, 1e-3])
def test_a_limit_leads_along_the_edge_of_the_valid_region(least):
    result = hmjax.estimate(
        hmjax.load(
            correlations,
            targets={"r": {"values": [0.9, 0.9, 0.65], "std_error": {0: 0.01, 1: 0.05, 2: 0.5}}},
            estimate={
                "free": {"r": {"start": [0, 0, 0], "bounds": [-1, 1]}},
                "limits": {"determinant": {"at_least": least}},
            },
        )
    )
    assert result.record["loss"] < 1e-12


def test_a_limit_binds_where_the_model_stops_solving():
    errors = {0: 0.01, 1: 0.05, 2: 0.5}
    goal = np.array([0.9, 0.9, -0.5])
    settings = {
        "free": {"r": {"start": [0, 0, 0], "bounds": [-1, 1]}},
        "limits": {"determinant": {"at_least": 0}},
    }
    targets = {"r": {"values": goal, "std_error": errors}}
    result = hmjax.estimate(hmjax.load(correlations, targets=targets, estimate=settings))

    def misses(angles):  # three vectors in a plane
        return (np.cos([*angles, angles.sum()]) - goal) / list(errors.values())

    assert result.record["loss"] == pytest.approx(2 * least_squares(misses, [0.4, 0.4]).cost, 1e-6)


def test_multipliers_meet_many_limits_in_few_steps():
    goal = np.random.default_rng(0).normal(size=30)
    job = hmjax.load(
        lambda p: {"m": p["x"], "doubled": 2 * p["x"]},
        targets={"m": {"values": goal, "std_error": 0.1}},
        estimate={"free": {"x": {"start": [1.0] * 30}}, "limits": {"doubled": {"at_least": 0}}},
    )
    result = hmjax.estimate(job)
    np.testing.assert_allclose(result.tables["estimates"]["estimate"], goal.clip(0), atol=1e-7)
    assert result.record["search"]["steps"] <= 8


def test_a_smooth_profile_is_the_whittaker_smoother_with_its_band(tmp_path):
    seen = toy.T % 3 != 1
    data = {
        str(year): value
        for year, value in zip(np.array(toy.YEARS.labels)[seen], toy.NOISY[seen], strict=True)
    }
    result = hmjax.estimate(
        hmjax.load(
            toy.Decay,
            targets={"level": {"values": data, "std_error": 0.1}},
            estimate={"free": {"cycle": {"start": 0, "smooth": 0.05}}},
        ),
        tmp_path,
    )
    bends, weights = np.diff(np.eye(12), 2, axis=0) / 0.05, np.diag(seen / 0.1**2)
    covariance = np.linalg.inv(weights + bends.T @ bends)
    excess = toy.NOISY - toy.closed_form(cycle=0)
    best = covariance @ weights @ excess
    np.testing.assert_allclose(toy.estimates(result), best, atol=1e-8)
    np.testing.assert_allclose(
        result.tables["estimates"]["std_error"], np.sqrt(np.diag(covariance))
    )
    assert result.record["loss"] == pytest.approx((best - excess) @ weights @ (best - excess))
    assert result.record["penalty"] == pytest.approx(np.sum((bends @ best) ** 2))
    least = result.record["loss"] + result.record["penalty"]
    for name in ("j_test", "penalty_test"):  # without the penalty, the fit would be exact
        test = result.record[name]
        assert (test["statistic"], test["degrees_of_freedom"]) == (pytest.approx(least), 6)
    assert (tmp_path / "figures" / "profiles.png").exists()


def test_a_step_that_the_penalty_forbids_rejects_it():
    targets = {"m": {"values": 0.5 * (np.arange(12) > 5), "std_error": 0.03}}
    free = {"x": {"start": [0.0] * 12, "smooth": 0.02}}
    job = hmjax.load(lambda p: {"m": p["x"]}, targets=targets, estimate={"free": free})
    assert "reject the smoothness penalty" in hmjax.estimate(job).record["warnings"][-1]


def test_matrices_and_slices_of_a_plain_function_are_freed_in_one_line():
    def free(line, start):
        return hmjax.load(
            lambda p: {"m": p["w"].ravel() ** 3},
            parameters={"w": [[1, 2, 3], [4, 5, 6]]},
            targets={"m": {"values": [8, 8, 8, 27, 27, 27], "scale": 1}},
            estimate={"free": {line: start}},
        )

    assert dict(toy.estimates(hmjax.estimate(free("w[1, 1:]", {})))) == pytest.approx(
        {"w[1, 1]": 3, "w[1, 2]": 3}
    )
    assert list(free("w[:, 0]", {"start": [7, 8]}).free.start) == [7, 8]
    whole = hmjax.estimate(free("w", {"start": [[1, 1, 1], [2, 2, 2]]}))
    np.testing.assert_allclose(toy.estimates(whole), [2, 2, 2, 3, 3, 3])


def test_a_simulated_limit_passes_its_noise_to_the_estimates():
    def model(p, key):
        return {"m": p["b"], "mean": p["a"] + jax.random.normal(key, (400,)).mean()}

    free = {"a": {"start": 1.0}, "b": {"start": 1.0}}
    estimate = {"free": free, "limits": {"mean": {"equal": 3}}}
    targets = {"m": {"value": 2, "std_error": 0.1}}
    found = hmjax.estimate(hmjax.load(model, targets=targets, estimate=estimate)).record
    assert found["parameters"]["a"]["std_error"] == pytest.approx(0.05, rel=0.25)
    assert found["parameters"]["b"]["std_error"] == pytest.approx(0.1, rel=0.01)


@pytest.mark.parametrize("effect", [0.0, 1e-12, 1e-6])
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_a_limit_pins_a_parameter_that_the_moments_barely_feel(effect, start):
    estimate = {"free": {"a": {"start": start}, "b": {"start": 1}}, "limits": {"a": {"equal": 3}}}
    job = hmjax.load(
        lambda p: {"m": p["b"] + effect * p["a"], "a": p["a"]},
        targets={"m": {"value": 2, "std_error": 0.1}},
        estimate=estimate,
    )
    np.testing.assert_allclose(toy.estimates(hmjax.estimate(job)), [3, 2 - 3 * effect], rtol=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_curved_limits_hold_at_scipys_optimum_in_any_units(seed):
    random = np.random.default_rng(seed)
    slopes, normal = random.normal(size=(4, 3)) * [1, 1, 1e-8], random.normal(size=3)
    units, data = 10.0 ** random.choice([-6, 0, 6], 4), random.normal(size=4)

    def parts(x):
        return slopes @ x, normal @ x + 0.05 * x @ x

    def model(p):
        moments, limited = parts(p["x"] / units[:3])
        return {"m": moments, "c": limited * units[3]}

    start = random.normal(size=3) * [1, 1, seed % 2] * units[:3]
    estimate = {"free": {"x": {"start": start}}, "limits": {"c": {"equal": units[3]}}}
    targets = {"m": {"values": data, "std_error": 1}}
    result = hmjax.estimate(hmjax.load(model, targets=targets, estimate=estimate))
    found = toy.estimates(result).to_numpy() / units[:3]
    limit = {"type": "eq", "fun": lambda x: parts(x)[1] - 1}
    best = minimize(lambda x: np.sum((parts(x)[0] - data) ** 2), found, constraints=limit)
    assert parts(found)[1] == pytest.approx(1, abs=1e-5)
    assert result.record["loss"] == pytest.approx(best.fun, rel=1e-4)


def test_the_bootstrap_redraws_the_smoothing_penalty():
    targets = {"share": {"values": {0: 1.0, 2: 3.0}, "std_error": 0.01}}
    estimate = {"free": {"s": {"start": [0.0, 0.0, 0.0], "smooth": 1.0}}, "bootstrap": 200}
    result = hmjax.estimate(hmjax.load(shares, targets=targets, estimate=estimate))
    assert result.tables["bootstrap"]["s[1]"].std() == pytest.approx(0.5, rel=0.15)
    assert result.record["parameters"]["s[1]"]["std_error"] == pytest.approx(0.5, rel=1e-3)


def test_many_starts_name_the_limits_that_cannot_hold():
    limits = {"total": {"at_least": 2}, "radius": {"at_most": 0.1}}
    free = {"s": {"start": [0.1, 0.5, 0.2], "bounds": [0, 1]}}
    with pytest.raises(hmjax.SolveError, match=r"cannot all hold.*total"):
        hmjax.estimate(job(limits, estimate={"free": free, "starts": 3}))
