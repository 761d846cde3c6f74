"""Policies and values against a search over every choice, and against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hmjax import households as hh
from tests.households import frail

CHOICES = np.linspace(0, 8, 801)


def brute_force(frailties):
    """Bellman's equation with assets confined to a fine grid. It uses no derivative."""
    cash = 1.04 * CHOICES + frail.EARNINGS[:, None] - frail.BILLS[:, None, None]
    c = cash[..., None] - CHOICES
    flow = np.where(c > 0, 1 - 1 / np.maximum(c, 1e-12), -np.inf)
    value, solved = np.zeros(cash.shape), []
    for frailty in frailties[::-1]:
        ahead = np.einsum("hk,y,kya->ha", frail.HEALTH, frail.ODDS, value)
        total = flow + (0.97 * frail.SURVIVAL[:, None] ** frailty * ahead)[:, None, None]
        value = total.max(-1)
        solved.insert(0, (CHOICES[total.argmax(-1)], value))
    return map(np.array, zip(*solved, strict=True))


def assert_same(policies, grid, savings, value):
    ours = {name: hh.interpolate(CHOICES, grid, policies[name]) for name in ("savings", "value")}
    np.testing.assert_allclose(ours["savings"], savings, atol=0.01)  # the search's own step
    np.testing.assert_allclose(ours["value"], value, atol=5e-4)


def test_a_finite_life_with_survival_by_age_and_health_equals_brute_force():
    household, inputs = frail.household(600), frail.ageing(6)
    life = jax.jit(lambda: hh.solve_backward(household, inputs))()
    assert frail.failure(life) is None
    assert_same(life.policies, household.grid, *brute_force(np.asarray(inputs["frailty"])))
    assert not life.policies["savings"][-1].any()


@pytest.mark.slow
def test_an_infinite_life_with_survival_by_health_equals_brute_force():
    household = frail.household(600, reborn=True)
    steady = jax.jit(lambda: hh.steady_state(household, frail.INPUTS))()
    assert frail.failure(steady) is None
    savings, value = brute_force(np.ones(90))
    assert_same(steady.policies, household.grid, savings[0], value[0])


def test_without_risk_a_borrower_consumes_the_annuity_of_all_its_wealth():
    grid, u, left = hh.asset_grid(-5, 5, 20), hh.CRRA(3.0), np.arange(4, 0, -1)

    def period(ahead, x):
        euler = u.inverse_marginal(ahead["marginal_value"] / 1.05)
        c, saved = hh.endogenous_grid(euler, grid, 1.05 * grid + x["income"], x["limit"])
        return {"savings": saved, "marginal_value": 1.05 * u.marginal(c), "consumption": c}

    income = np.array([6.0, 6, 6, 9])
    life = hh.solve_backward(
        hh.Household(period, grid), {"income": income, "limit": [-5, -5, -5, 0]}
    )
    prices = 1.05 ** (left - 4.0)
    annuity = (1.05 * grid + income @ prices) / prices.sum()
    np.testing.assert_allclose(life.policies["consumption"][0, 12:], annuity[12:], rtol=1e-12)
    assert not life.policies["savings"][-1].any()


@pytest.mark.parametrize("rho", [0.5, 1.0, 1 + 1e-7, 4.0])
def test_utility_and_its_derivatives_agree(rho):
    u = hh.CRRA(rho)
    assert jax.grad(u)(2.0) == pytest.approx(2**-rho, rel=1e-12)
    assert u.inverse_marginal(u.marginal(2.0)) == pytest.approx(2)
    for function in (lambda rho: hh.CRRA(rho)(2.0), lambda rho: hh.CRRA(rho).marginal(2.0)):
        difference = float(function(rho + 1e-4) - function(rho - 1e-4)) / 2e-4
        assert jax.grad(function)(rho) == pytest.approx(difference, rel=1e-6)
    assert jnp.isnan(u.marginal(-1.0))
