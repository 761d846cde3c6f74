"""A first stage's errors, and bands of scenarios, policies and shadow prices."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hmjax

Z = 1.959964


class Shop(hmjax.Model):
    class parameter_type(hmjax.Parameters):
        cost: jax.Array = hmjax.parameter(1.0, "of a unit")
        margin: jax.Array = hmjax.parameter(0.5, "on top")
        tax: jax.Array = hmjax.parameter(0.0, "on top of both")
        stock: jax.Array = hmjax.parameter(0.5, "chosen")

    def solve(self, p):
        values = {
            "price": p.cost + 2 * p.margin + p.tax,
            "cost": p.cost,
            "tax": p.tax,
            "margin": p.margin,
            "profit": p.margin * p.stock - p.stock**2 / 2,
            "stock": p.stock,
        }
        return hmjax.Solution({name: hmjax.Series(each) for name, each in values.items()})

    def outcomes(self, solution, baseline):
        margin, cost = solution["margin"], solution["cost"]
        return {
            "price": solution["price"],
            "margin": margin,
            "steep": jnp.exp(5 * (margin + cost)),
            "kinked": jnp.maximum(margin - 0.55, 0),
            "valley": (margin - 0.55) ** 2,
        }


def job(price=2.0, cost=None, **sections):
    parameters = {"cost": cost or {"value": 1.0, "std_error": 0.16}} | sections.pop(
        "parameters", {}
    )
    settings = {"free": {"margin": {}}} | sections.pop("estimate", {})
    targets = {"price": {"value": price, "std_error": 0.12}}
    return hmjax.load(Shop, parameters=parameters, targets=targets, estimate=settings, **sections)


def test_a_first_stage_enters_errors_intervals_and_the_bootstrap():
    result = hmjax.estimate(job(estimate={"bootstrap": 400}))
    found = result.record["parameters"]["margin"]
    assert (found["std_error"], found["upper"]) == pytest.approx((0.1, 0.5 + 0.1 * Z))
    assert result.tables["bootstrap"]["margin"].std() == pytest.approx(0.1, rel=0.12)
    certain = hmjax.estimate(job(set={"cost": 1.0}))
    assert certain.record["parameters"]["margin"]["std_error"] == pytest.approx(0.06)


def test_a_first_stage_may_be_an_earlier_run_of_another_model(tmp_path):
    targets = {"sum": {"value": 1.0, "std_error": 0.05}, "tax": {"value": 0.0, "std_error": 3.0}}
    free = {"cost": {"start": 0.0}, "tax": {"start": 0.0}}
    first = hmjax.load(
        lambda p: {"sum": p["cost"] + p["tax"], "tax": p["tax"]},
        targets=targets,
        estimate={"free": free},
    )
    hmjax.estimate(first, tmp_path)
    earlier = {"from_run": str(tmp_path)}
    found = hmjax.estimate(job(cost=earlier, parameters={"tax": earlier})).record["parameters"]
    # Each is very uncertain, but their sum is not.
    assert (found["margin"]["estimate"], found["margin"]["std_error"]) == pytest.approx(
        (0.5, 0.065)
    )


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"cost": {"std_error": 0.1}}, "write { value"),
        ({"cost": {"value": 1.0, "std_error": -1}}, "negative"),
        ({"cost": {"from_run": "nowhere"}}, "Name a finished run"),
        ({"parameters": {"margin": {"value": 1, "std_error": 1}}}, "margin is free"),
    ],
)
def test_a_faulty_first_stage_is_refused(sections, message):
    with pytest.raises(hmjax.InputError, match=message):
        hmjax.estimate(job(**sections))


def band(row, name):
    return row[f"{name}_lower"], row[f"{name}_upper"]


def test_bands_cover_the_confidence_set_where_the_delta_method_fails():
    result = hmjax.counterfactuals(job(from_run=hmjax.estimate(job())))
    row, reach = result.tables["counterfactuals"].iloc[0], Z * np.array([-1, 1])
    assert band(row, "price") == pytest.approx(2 + 0.12 * reach)  # the first stage's error cancels
    assert band(row, "margin") == pytest.approx(0.5 + 0.1 * reach)
    assert band(row, "steep") == pytest.approx(np.exp(5 * (1.5 + 0.1 * reach)), rel=0.05)
    assert band(row, "kinked") == pytest.approx((0, 0.1 * Z - 0.05), abs=0.01)
    assert band(row, "valley") == pytest.approx((0, (0.05 + 0.1 * Z) ** 2), abs=0.004)
    assert result.record["bands_over_confidence_set"] == [
        f"baseline: {each}" for each in ("steep", "kinked", "valley")
    ]


def test_a_first_stage_alone_gives_bands():
    row = hmjax.counterfactuals(job()).tables["counterfactuals"].iloc[0]
    assert row["price_std_error"] == pytest.approx(0.16)


def test_a_policy_at_a_corner_and_a_shadow_price_get_bands():
    def best(price, **more):
        policy = {"maximize": "profit", "free": {"stock": {"bounds": [0, 2]}}, **more}
        return hmjax.optimize(
            job(price, optimize=policy, from_run=hmjax.estimate(job(price)))
        ).tables

    corner = best(0.9)["policy"].iloc[0]
    assert (corner["value"], corner["lower"], corner["upper"]) == pytest.approx(
        (0, 0, 0.1 * Z - 0.05), abs=0.01
    )
    limit = best(2.0, limits={"stock": {"at_most": 0.4}})["limits"].iloc[0]
    assert (limit["shadow_price"], limit["lower"], limit["upper"]) == pytest.approx(
        (0.1, 0, 0.1 + 0.1 * Z), abs=0.01
    )
