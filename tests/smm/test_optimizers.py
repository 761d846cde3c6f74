from unittest import mock

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import least_squares

import hmjax
from hmjax.smm.derivatives.evaluator import Evaluator
from tests import toy

OPTIMIZERS = ["lm", "lbfgs", "adam"]


def scipy_optimum(free):
    bounds = np.transpose([each["bounds"] for each in free.values()])
    return least_squares(
        lambda x: (toy.closed_form(*x) - toy.NOISY) / 0.1,
        [each["start"] for each in free.values()],
        bounds=bounds,
        xtol=1e-14,
        ftol=1e-14,
        gtol=1e-14,
    )


def search(job):
    """The estimates, and every evaluation on the way to them."""
    trials, answer = [], Evaluator.__call__

    def recording(self, probes, **how):
        found = answer(self, probes, **how)
        trials.extend(found)
        return found

    with mock.patch.object(Evaluator, "__call__", recording):
        estimates = toy.estimates(hmjax.estimate(job)).to_numpy()
    return (
        estimates,
        [job.free.box.natural(each.point) for each in trials],
        [each.status for each in trials],
    )


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_reaches_the_optimum_of_scipy(optimizer):
    result = hmjax.estimate(toy.job(estimate={"optimizer": optimizer}))
    reference = scipy_optimum(toy.FREE)
    np.testing.assert_allclose(toy.estimates(result), reference.x, rtol=1e-5)
    assert result.record["loss"] == pytest.approx(2 * reference.cost, rel=1e-10)
    assert result.record["diagnostics"]["projected_gradient"] <= 1e-7


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
@pytest.mark.parametrize(
    "binding",
    [
        {"rate": {"start": 0.8, "bounds": [0.5, 1.2]}},
        {"size": {"start": 1.0, "bounds": [0.1, 1.3], "log": True}},
    ],
)
def test_no_trial_leaves_the_bounds_and_a_binding_one_is_met_exactly(optimizer, binding):
    free = toy.FREE | binding
    estimates, trials, _ = search(hmjax.load(toy.job(free=free, estimate={"optimizer": optimizer})))
    lower, upper = np.transpose([each["bounds"] for each in free.values()])
    assert np.all((lower <= trials) & (trials <= upper))
    assert np.sum((estimates == lower) | (estimates == upper)) == 1
    np.testing.assert_allclose(estimates, scipy_optimum(free).x, rtol=1e-5)


def cube_below_a_wall(p):
    return {"cube": jnp.where(p["x"] < 2.05, p["x"] ** 3, jnp.nan)}


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_a_trial_without_a_solution_is_a_rejected_step(optimizer):
    settings = {"optimizer": optimizer, "free": {"x": {"start": 1.0, "bounds": [0, 20]}}}
    job = hmjax.load(cube_below_a_wall, targets={"cube": {"value": 8.0}}, estimate=settings)
    estimates, _, statuses = search(job)
    assert any(statuses)
    assert estimates == pytest.approx([2.0], rel=1e-8)


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_an_optimum_beyond_the_solvable_region_is_not_reported_as_converged(optimizer):
    job = toy.job(toy.closed_form(rate=2.5), estimate={"optimizer": optimizer, "max_steps": 400})
    with pytest.raises(hmjax.SolveError, match=r"No convergence.*projected gradient"):
        hmjax.estimate(job)


@pytest.mark.parametrize("optimizer", ["lm", "lbfgs"])
@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e8])
def test_exact_targets_give_back_their_parameters_whatever_the_scale(optimizer, scale):
    data = toy.closed_form(3.0, 0.2, -0.5)
    job = toy.job(data, target={"scale": scale}, estimate={"optimizer": optimizer})
    np.testing.assert_allclose(toy.estimates(hmjax.estimate(job)), [3.0, 0.2, -0.5], rtol=1e-7)


def test_parameters_need_no_bounds():
    free = {"size": {"start": 1.0}, "rate": {"start": 0.5}, "floor": {}}
    result = hmjax.estimate(toy.job(free=free))
    np.testing.assert_allclose(toy.estimates(result), scipy_optimum(toy.FREE).x, rtol=1e-5)


def behind_an_obstacle(p):
    """No solution inside a disc that lies between the start and the optimum."""
    clearance = jnp.hypot(p["x"], p["y"]) - 1
    solvable = hmjax.Check("Inside the disc", jnp.minimum(clearance, 0), tolerance=0, remedy="")
    series = {"x": hmjax.Series(p["x"]), "y": hmjax.Series(p["y"])}
    return hmjax.Solution(series, (solvable,), margins=clearance / 0.5)


def test_margins_lead_round_an_obstacle_and_do_not_move_the_optimum():
    free = {"x": {"start": -1.01, "bounds": [-1.5, 1.5]}, "y": {"start": 0.3, "bounds": [-4, 4]}}
    targets = {"x": {"value": 0.6, "scale": 1}, "y": {"value": 0.9, "scale": 1}}  # margin 0.16
    result = hmjax.estimate(
        hmjax.load(behind_an_obstacle, targets=targets, estimate={"free": free})
    )
    np.testing.assert_allclose(toy.estimates(result), [0.6, 0.9], rtol=1e-8)


@pytest.mark.parametrize("floor", [{"bounds": [-1e20, 1e20]}, {"start": 1e-9}])
def test_wide_bounds_or_a_tiny_start_change_nothing(floor):
    result = hmjax.estimate(toy.job(free=toy.FREE | {"floor": floor}))
    usual = hmjax.estimate(toy.job()).tables["estimates"]
    for column in ("estimate", "std_error"):
        np.testing.assert_allclose(result.tables["estimates"][column], usual[column], rtol=1e-5)


def test_an_unbounded_estimate_of_zero_is_identified():
    result = hmjax.estimate(toy.job(toy.closed_form(floor=0), free=toy.FREE | {"floor": {}}))
    assert result.tables["estimates"]["identified"].all()
