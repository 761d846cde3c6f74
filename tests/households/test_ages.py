"""Households with ages, against demography, direct derivatives and an independent solver."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import hmjax
from hmjax import InputError
from hmjax import households as hh
from tests.conftest import REFERENCE
from tests.households.frail import failure
from tests.households.test_examples import EXAMPLES

AGES, GRID, U = hmjax.Axis("age", range(4)), hh.asset_grid(0, 8, 12), hh.CRRA(2.0)
HEALTH, FRAILTY, GROWTH = np.array([[0.8, 0.2], [0.3, 0.7]]), np.array([1.0, 3.0]), 0.1
INPUTS = {"R": 1.2, "income": np.array([2, 2, 0.5, 0.4]), "death": np.array([0.02, 0.05, 0.1, 0.2])}
INPUTS |= {"births": 3.0}


def period(ahead, x):
    s = 1 - x["death"] * FRAILTY[:, None]
    euler = U.inverse_marginal(s * ahead["marginal_value"])
    c, saved = hh.endogenous_grid(euler, GRID, x["R"] * GRID + x["income"])
    return {"savings": saved, "marginal_value": x["R"] * U.marginal(c), "survival": s, "people": 1}


NEWBORN = hh.entrants(GRID, 0, [1, 0])
HOUSEHOLD = hh.Household(
    period, GRID, [HEALTH], NEWBORN, ages=AGES, births=lambda x: x["births"], growth=GROWTH
)
steady_state = jax.jit(lambda inputs: hh.steady_state(HOUSEHOLD, inputs))


def test_people_are_born_and_die_as_the_demography_says():
    steady, births = steady_state(INPUTS), np.array([5.0, 1, 3, 3, 3, 3])
    deaths = np.outer([1, 1.5, 0.5, 1, 1, 1], INPUTS["death"])

    @jax.jit
    def follow(paths):
        return hh.follow(hh.solve_backward(HOUSEHOLD, paths, then=steady), steady.distribution)

    def older(heads, death):
        return (heads * (1 - np.outer(death, FRAILTY)) @ HEALTH)[:-1] / (1 + GROWTH)

    heads = np.zeros((4, 2))
    for _ in AGES.labels:
        heads = np.vstack([[3, 0], older(heads, INPUTS["death"])])
    np.testing.assert_allclose(steady.distribution.sum(-1), heads)
    people = follow({"births": births, "death": deaths})
    assert (failure(steady), failure(people)) == (None, None)
    for year, born in enumerate(births):
        heads[0] = born, 0
        np.testing.assert_allclose(people.distribution[year].sum(-1), heads)
        assert people.totals["people"][year] == pytest.approx(heads.sum())
        heads[1:] = older(heads, deaths[year])
    np.testing.assert_allclose(people.means["savings"] * people.alive, people.totals["savings"])
    assert "Births are negative at period 0" in failure(
        follow({"births": -births, "death": deaths})
    )
    assert "probability at age 3" in failure(steady_state(INPUTS | {"death": 2 * INPUTS["death"]}))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda _: hh.steady_state(HOUSEHOLD, INPUTS | {"income": np.ones(3)}), "4 ages"),
        (lambda _: hh.solve_backward(HOUSEHOLD, {"R": np.ones(4)}), "as `then`"),
        (lambda _: hh.Household(period, GRID, growth=0.1), "need `ages`"),
        (lambda _: hh.Household(period, GRID, ages=AGES), "`newborn`"),
    ],
)
def test_bad_input_raises_while_tracing(call, words):
    with pytest.raises(InputError, match=words):
        jax.eval_shape(call, 0)


@pytest.mark.slow
@pytest.mark.parametrize("totals", [False, True])
def test_fake_news_equals_the_derivative_of_a_path(totals):
    steady, names = steady_state(INPUTS), ["births", "death"]

    def savings(paths):
        people = hh.follow(hh.solve_backward(HOUSEHOLD, paths, then=steady), steady.distribution)
        return (people.totals if totals else people.means)["savings"]

    direct = jax.jit(jax.jacfwd(savings))({name: np.stack([INPUTS[name]] * 7) for name in names})
    ours = jax.jit(lambda: hh.jacobians(HOUSEHOLD, steady, names, 7, totals=totals)["savings"])()
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-10), ours, direct)


@pytest.mark.slow
def test_a_calibrated_economy_clears_its_market_with_wages_by_age_and_year():
    births, works = jnp.full(40, 3.0).at[2:5].set(4), np.array([2, 2, 0, 0])

    def prices(capital):
        used = jnp.append(6, capital[:-1]) / 6
        income = INPUTS["income"] + jnp.outer(used**0.3 - 1, works)
        return {"R": steady.inputs["R"] * used**-0.2, "income": income, "births": births}

    @jax.jit
    def calibrate():
        given = (lambda R: INPUTS | {"R": R}, lambda _, totals: totals["savings"] / 6 - 1, 0.5, 3)
        return hh.calibrate(HOUSEHOLD, *given, totals=True)

    @jax.jit
    def solve():
        given = prices, lambda capital, totals: totals["savings"] - capital, jnp.full(40, 6.0)
        path = hh.equilibrium_path(HOUSEHOLD, steady, *given, totals=True)
        return path, hh.follow(
            hh.solve_backward(HOUSEHOLD, path.inputs, then=steady), steady.distribution
        )

    steady = calibrate()
    path, people = solve()
    assert [check.message() for check in path.checks if not check.passed] == []
    np.testing.assert_allclose(people.totals["savings"], path.unknowns, 1e-9)
    np.testing.assert_allclose(people.means["savings"], path.means["savings"], 1e-9)
    assert path.unknowns.max() > 7


@pytest.mark.slow
def test_the_ageing_economy_agrees_with_an_independent_solver():
    jax.config.update("jax_disable_most_optimizations", False)
    job = hmjax.load(EXAMPLES / "ageing_economy.toml")
    right = json.loads((REFERENCE / "ageing_economy_steady.json").read_text("utf-8"))
    model, p = job.model, job.parameters

    @jax.jit
    def steady(p, change):
        return jax.jvp(lambda p: model.steady_state(p, p.payroll, p.mortality), (p,), (change,))

    still = jax.tree.map(jnp.zeros_like, p)
    for name, slopes in right["slopes"].items():
        (levels, before, _), (found, _, _) = steady(p, still.replace(**{name: 1.0}))
        np.testing.assert_allclose(found[::2], [slopes["k"], slopes["bequest"]], 1e-4)
    np.testing.assert_allclose(
        levels, [right["levels"][name] for name in ("k", "pension", "bequest")], 1e-8
    )

    transition = jax.jit(model.transition)
    paths = pd.read_csv(REFERENCE / "ageing_economy_paths.csv").groupby("change")
    for change, name, level in [
        ("longer_lives", "mortality", 0.8),
        ("smaller_pension", "payroll", 0.05),
    ]:
        after, _ = steady(p.replace(**{name: level}), still)
        path, rows = (
            transition(p.replace(**{f"new_{name}": level}), before, after),
            paths.get_group(change),
        )
        assert [check.message() for check in path.checks if not check.passed] == []
        found = np.asarray(path.unknowns)[:, rows.year]
        np.testing.assert_allclose(found.T, rows[["k", "pension", "bequest"]], 1e-7)
