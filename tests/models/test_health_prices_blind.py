"""Price-blind households: the paper's Table 2, their own condition, and no claim of optimality."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hmjax
from tests.conftest import ROOT
from tests.models.health_prices_common import (
    assert_goods_market_clears,
    assert_scenarios_match,
    solver,
)
from tests.models.health_prices_direct import best_plan


@pytest.fixture(scope="module")
def job():
    return hmjax.load(ROOT / "configs" / "health_prices_2023_blind.toml")


@pytest.fixture(scope="module")
def solve(job):
    return solver(job)


def test_the_counterfactuals_match_the_reference(job, solve):
    assert_scenarios_match(job, solve, "2023_blind_counterfactuals")
    assert_goods_market_clears(job.parameters, solve())


def test_results_say_that_households_do_not_optimise_and_no_check_says_that_they_do(job, solve):
    assert "do not optimise" in job.model.notes[0]
    assert not any("optimise" in note for note in hmjax.load("health-prices").model.notes)
    assert not any("maximum" in c.problem or "optimum" in c.problem for c in solve().checks)


@pytest.mark.slow
def test_policies_follow_the_rule_although_a_better_plan_exists(job, solve):
    solution, p = solve(), job.parameters
    cash = np.array([solution["cash"][8, 11], 1e-3, -1.0])
    policy = solution.details.policy(1990, 75, cash)
    for name in ("consumption", "health_care", "savings", "value"):
        assert_allclose(getattr(policy, name)[0], solution[name][8, 11], rtol=1e-9)
    assert policy.last_age[0] == 95
    assert not np.any(policy.value[1:] >= 0)
    same_technology = p.replace(log_phi=np.log(p.log_phi))
    assert best_plan(same_technology, solution, 8, 11, cash[0])[0] > 1.01 * policy.value[0]


@pytest.mark.slow
def test_with_insurance_the_price_is_left_out_of_the_health_condition_alone():
    job = hmjax.load("health-prices-medicare", set={"health_choice": "price-blind", "cover": 0.4})
    solution, p = solver(job)(), job.parameters
    assert solution.failure() is None
    assert_goods_market_clears(p, solution)
    # In the steady state, the next age's value is the one that households expect.
    c, h, s, V = (solution[name][0] for name in ("consumption", "health_care", "survival", "value"))
    slope = (p.theta * (1 - p.accidental[0] - s))[:-1] / h[:-1]
    assert_allclose(p.xi * c[:-1] ** -p.gamma, p.beta * slope * V[1:], rtol=1e-9)
