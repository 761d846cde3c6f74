"""Discrete choices against closed forms, and the retirement example against a search of values."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, softmax

import hmjax
from benchmarks import retirement_closed_form
from hmjax import households as hh
from hmjax import moments
from tests.conftest import REFERENCE
from tests.households.frail import failure
from tests.households.test_examples import EXAMPLES

GRID = np.linspace(0, 10, 41)


def test_a_choice_is_a_logit_and_outright_without_taste():
    values, choose = np.array([[1.0, 2, 0], [0.5, 2, -np.inf], [3, 1, -1]]), jax.jit(hh.choose)
    chances, value = choose(values, 0.5)
    np.testing.assert_allclose(chances, softmax(values / 0.5, 0))
    np.testing.assert_allclose(value, 0.5 * logsumexp(values / 0.5, 0))
    chances, value = choose(values, 0.0)
    np.testing.assert_array_equal(chances, [[0, 1, 1], [0, 0, 0], [1, 0, 0]])
    np.testing.assert_array_equal(value, [3, 2, 0])
    assert np.isnan(choose(values, -1.0)[1]).all()


def insured(price, taste, least=0.0):
    """Cover, worth a - price, can be bought once. Assets are even between 2 and 8, and stay."""
    buys, covered, a = jnp.ix_(jnp.arange(2), jnp.arange(2), GRID)

    def period(ahead, x):
        value = jnp.where(buys, jnp.where(covered, -jnp.inf, a - price), 0)
        value = jnp.where(a < least, -jnp.inf, value)
        return {"savings": a, "value": value, "taste": taste, "buys": buys, "covered": covered}

    moves = np.array([np.eye(2), [[0, 1], [0, 1]]])
    life = hh.solve_backward(hh.Household(period, GRID, [moves], options=2), {"t": np.arange(2)})
    start = hh.entrants(GRID, np.linspace(2.0005, 7.9995, 6000), [1, 0])
    return hh.follow(life, start), hh.simulate(life, start, jax.random.key(0), 200_000)


def test_a_choice_moves_a_state_and_its_share_has_a_slope_in_distributions_and_panels():
    def shares(price, taste, least):
        people, panel = insured(price, taste, least)
        drawn = moments.mean(
            jnp.stack([panel.chosen[0], panel.states[0][1]]), weights=panel.weights
        )
        found = jnp.array([people.means["buys"][0], people.means["covered"][1], *drawn])
        return found, (found, people, panel)

    solve = jax.jit(jax.jacfwd(shares, has_aux=True))
    for taste in (0.0, 0.7):
        slopes, (found, people, panel) = solve(4.1, taste, 0.0)
        ends = np.array([2, 8]) - 4.1
        right = np.diff(taste * np.logaddexp(0, ends / taste))[0] / 6 if taste else 3.9 / 6
        slope = -np.diff(1 / (1 + np.exp(-ends / taste)))[0] / 6 if taste else -1 / 6
        assert (failure(people), failure(panel)) == (None, None)
        assert np.all(np.abs(found - right) < [3e-4, 3e-4, 4e-3, 4e-3])
        assert np.all(np.abs(slopes - slope) < [3e-4, 3e-4, 0.02, 0.02])
    for result in solve(4.1, 0.0, 3.0)[1][1:]:
        assert "no feasible choice" in failure(result)


@pytest.mark.slow
def test_retirement_agrees_with_a_search_of_values_and_with_its_closed_form():
    jax.config.update("jax_disable_most_optimizations", False)
    job = hmjax.load(EXAMPLES / "retirement.toml")

    @jax.jit
    def solve(p, change):
        return jax.jvp(job.model.solve, (p,), (change,))

    def at(table, solution, name):
        return [
            solution.series[name].at(*each) for each in zip(table.period, table.cash, strict=True)
        ]

    still = jax.tree.map(jnp.zeros_like, job.parameters)
    policies = pd.read_csv(REFERENCE / "retirement_policy.csv").groupby("point")
    for point, (taste, risk) in {
        "no_shocks": (0, 0),
        "taste": (0.05, 0),
        "both": (0.2, 0.25),
    }.items():
        found, _ = solve(job.parameters.replace(taste=taste, risk=risk), still)
        right = policies.get_group(point)
        assert (found.failure(), found.warnings()) == (None, [])
        np.testing.assert_allclose(
            at(right, found, "consumption"), right.consumption_if_working, 1e-3
        )
        np.testing.assert_allclose(at(right, found, "value"), right.value_if_working, 1e-4)
        np.testing.assert_allclose(
            at(right, found, "retiring"), right.chance_of_retiring, atol=1e-3
        )
    for name, right in pd.read_csv(REFERENCE / "retirement_slopes.csv").groupby("parameter"):
        _, slopes = solve(job.parameters, still.replace(**{name: 1.0}))
        np.testing.assert_allclose(at(right, slopes, "consumption"), right.consumption_slope, 0.02)
        np.testing.assert_allclose(at(right, slopes, "value"), right.value_slope, 0.02)

    other = {"beta": 0.95, "R": 1.03, "y": 15.0, "delta": 0.6}
    found, _ = solve(job.parameters.replace(taste=0, risk=0, **other), still)
    cash = np.array(found.series["value"].axes[1].labels, float)
    for period in (1, 8, 17):
        c, value = retirement_closed_form.working(cash, 21 - period, **other)
        np.testing.assert_allclose(found["consumption"][period - 1], c, 1e-3)
        np.testing.assert_allclose(found["value"][period - 1], value, 1e-4)
