import itertools

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import hmjax
from tests import toy


def loss(values):
    return np.sum((toy.closed_form(*values) - toy.NOISY) ** 2) / 0.1**2


def test_the_default_grid_has_four_points_a_parameter_and_counts_failures():
    result = hmjax.grid(toy.job())
    table = result.tables["grid"]
    levels = np.geomspace(0.1, 10, 4), np.linspace(0.01, 3, 4), np.linspace(-2, 3, 4)
    points = np.array(list(itertools.product(*levels)))
    solvable = points[:, 1] <= toy.FASTEST
    np.testing.assert_allclose(table[list(toy.FREE)], points)
    np.testing.assert_allclose(table["loss"], np.where(solvable, list(map(loss, points)), np.nan))
    assert list(table["status"]) == ["ok" if each else "Decay is too fast" for each in solvable]
    assert result.record["grid"]["failed"] == 32


def test_refining_closes_in_on_the_optimum():
    result = hmjax.grid(toy.job(grid={"method": "refine", "points": 5, "rounds": 12}))
    assert result.record["loss"] == pytest.approx(
        hmjax.estimate(toy.job()).record["loss"], rel=0.02
    )


def test_random_search_follows_its_seed():
    def points(seed):
        return hmjax.grid(toy.job(grid={"method": "sobol", "draws": 64}, seed=seed)).tables["grid"]

    pd.testing.assert_frame_equal(points(1), points(1))
    assert not np.allclose(points(1)["rate"], points(2)["rate"])
    assert np.histogram(points(1)["floor"], 8, (-2, 3))[0].tolist() == [8] * 8


@pytest.mark.parametrize(("command", "table"), [("grid", "grid"), ("estimate", "starts")])
def test_the_batch_size_does_not_change_results(command, table):
    small, large = (
        getattr(hmjax, command)(toy.job(estimate={"starts": 11}, batch_size=size)).tables[table]
        for size in (1, 5)
    )
    pd.testing.assert_frame_equal(small, large, rtol=1e-9)


def two_wells(p):
    return {"square": p["x"] ** 2 + 0 * jnp.sqrt(3 - p["x"]), "tilt": p["x"]}


@pytest.mark.parametrize("optimizer", ["lm", "lbfgs"])
def test_multistart_counts_distinct_optima_and_failures(optimizer):
    result = hmjax.estimate(
        hmjax.load(
            two_wells,
            targets={"square": {"value": 4.0, "scale": 1}, "tilt": {"value": 2.0, "scale": 10}},
            estimate={
                "free": {"x": {"start": -1.0, "bounds": [-4, 4]}},
                "starts": 17,
                "optimizer": optimizer,
            },
        )
    )
    optima, counts = result.tables["optima"], result.record["multistart"]
    np.testing.assert_allclose(optima["x"], [2, min(np.roots([2, 0, -7.99, -0.02]))], rtol=1e-6)
    assert counts["no_solution_at_start"] == 2  # the Sobol points above 3
    assert optima["found"].sum() == counts["converged"] == 15
    assert toy.estimates(result)["x"] == pytest.approx(2)


def test_the_bootstrap_agrees_with_the_sandwich_when_noise_is_small():
    job = toy.job(toy.closed_form(), target={"std_error": 0.01}, estimate={"bootstrap": 400})
    result = hmjax.estimate(job)
    spread = result.tables["bootstrap"][list(toy.FREE)].std()
    np.testing.assert_allclose(spread, result.tables["estimates"]["std_error"], rtol=0.12)


def test_intervals_and_the_j_test_have_their_nominal_rates():
    result = hmjax.monte_carlo(toy.job(target={"std_error": 0.03}), replications=800)
    assert result.tables["coverage"]["coverage"].between(0.92, 0.98).all()
    assert 0.025 <= result.record["monte_carlo"]["j_test_rejection_rate"] <= 0.08


def test_fan_charts_are_percentiles_over_the_ranges():
    fan = (
        hmjax.solve(toy.job(ranges={"floor": [0.0, 2.0]})).tables["fan"].query("series == 'level'")
    )
    np.testing.assert_allclose(fan["p25"], toy.closed_form(floor=0.5), atol=0.01)
    np.testing.assert_allclose(fan["p95"], toy.closed_form(floor=1.9), atol=0.01)


def test_a_huge_grid_is_refused_with_its_size_and_time():
    with pytest.raises(hmjax.InputError, match=r"1,000,000,000 points.*would take about \d"):
        hmjax.grid(toy.job(grid={"points": 1000}))


def test_a_value_outside_its_range_is_called_out():
    result = hmjax.solve(toy.job(ranges={"floor": [0.0, 2.0]}, parameters={"floor": 5}))
    assert "floor = 5 lies outside its range" in result.record["warnings"][0]


def inverts(p):
    return {"trace": jnp.trace(jnp.linalg.inv(p["x"] * jnp.eye(160) + 0.001))}


def test_batched_factorisations_on_every_device_do_not_wait_for_each_other():
    job = hmjax.load(
        inverts,
        targets={"trace": {"value": 160.0, "scale": 1}},
        estimate={"free": {"x": {"start": 1, "bounds": [0.5, 1.5]}}},
        grid={"points": 101},
        batch_size=8,
    )
    assert hmjax.grid(job).record["grid"]["best"]["x"] == pytest.approx(1.0)
