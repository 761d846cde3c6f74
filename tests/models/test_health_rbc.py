"""health-rbc. One program gives every solution, with its slopes along a direction."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import hmjax
from hmjax.models import folder
from hmjax.models.health_rbc import HealthRBCParameters, household
from hmjax.models.health_rbc.grid import Resolution, build_grid
from hmjax.models.health_rbc.moments import OBSERVED
from hmjax.models.health_rbc.simulation import euler_errors, simulate
from hmjax.models.health_rbc.steady_state import SteadyState
from hmjax.numerics.markov import gauss_hermite

# From an independent solver, at Table 1.
STEADY = {
    "k": 18.3322927,
    "H": 15.4922130,
    "c": 1.38836506,
    "n": 1.11309544,
    "l": 0.91587576,
    "e": 0.33378885,
    "m": 1.47847298,
    "y": 8.36652585,
}
STEADY_VALUE = 37.8303682
STABLE_ROOTS = (0.5788808, 0.9539070)
ELASTICITIES = {  # to log k, log H, log A and epsilon
    "c": (0.4034911, 0.5714966, 0.2970853, 0.0021204),
    "n": (-0.2420966, 0.4789547, 0.6046359, 0.0008995),
    "e": (1.0469425, -2.7220015, -2.0972647, -0.0164130),
    "m": (2.8355617, -3.4116962, -0.9679403, -0.0177083),
    "k_next": (0.7384165, 0.2930712, 0.5892102, 0.0013825),
    "H_next": (0.1173040, 0.7943713, -0.0691380, 0.0027010),
}
STEPS = {"sigma_xi": 2e-5, "gamma": -4e-5, "eta": 3e-5, "a": 6e-5}
MOVING = np.arange(15) != 10  # output's correlation with itself is 1
BATCH = 512  # states in every call of a policy, so that it is compiled once
simulate = jax.jit(simulate)


@pytest.fixture(scope="module")
def job():
    return hmjax.load("health-rbc")


class Evaluation(NamedTuple):
    solution: hmjax.Solution
    moments: np.ndarray
    slopes: np.ndarray


@jax.jit
def differentiate(model, parameters, direction):
    def moments(parameters):
        solution = model.solve(parameters)
        names = ("volatility", "autocorrelation", "correlation")
        return jnp.concatenate([solution[name] for name in names])[MOVING], solution

    values, slopes, solution = jax.jvp(moments, (parameters,), (direction,), has_aux=True)
    return Evaluation(solution, values, slopes)


def evaluate(job, **changes):
    direction = jax.tree.map(np.zeros_like, job.parameters).replace(**STEPS)
    return jax.device_get(differentiate(job.model, job.parameters.replace(**changes), direction))


def at(function, *state):
    """A policy or the value function at any states."""
    state = np.broadcast_arrays(*state)
    found = function(*(np.resize(each, BATCH) for each in state))
    return jax.tree.map(lambda x: np.array(x)[: state[0].size].reshape(state[0].shape), found)


@pytest.fixture(scope="module")
def evaluation(job):
    return evaluate(job)


@pytest.fixture(scope="module")
def table_1(evaluation):
    assert evaluation.solution.failure() is None
    return evaluation.solution


@pytest.fixture(scope="module")
def calm(job):
    return evaluate(job, sigma_xi=1e-4, sigma_epsilon=1e-4).solution


def draws(seed):
    return np.random.default_rng(seed).normal(size=(275, 2, 100))


def test_steady_state(table_1):
    assert table_1.series["steady_state"].axes[0].labels == tuple(STEADY)
    np.testing.assert_allclose(table_1["steady_state"], list(STEADY.values()), atol=1e-7, rtol=0)
    assert table_1.details.policy.linear.largest_root == pytest.approx(STABLE_ROOTS[1], abs=1e-7)
    assert table_1.warnings() == []


def test_elasticities_and_value_without_shocks(calm):
    steps = 1e-4 * np.stack([np.eye(4), -np.eye(4)], axis=1)
    k, H = STEADY["k"] * np.exp(steps[0]), STEADY["H"] * np.exp(steps[1])
    choices = at(calm.details.policy, k, H, steps[2], steps[3])
    for name, expected in ELASTICITIES.items():
        up, down = np.log(getattr(choices, name))
        np.testing.assert_allclose((up - down) / 2e-4, expected, atol=1e-3, rtol=0, err_msg=name)
    assert calm["welfare"] == pytest.approx(STEADY_VALUE, abs=1e-4)


def test_euler_errors_over_a_long_simulation(table_1):
    policy = table_1.details.policy
    errors = jax.jit(euler_errors)(policy, simulate(policy, draws(1)).select(slice(75, None)))
    assert errors.size == 2 * 20_000
    assert errors.mean() < 1e-5 and errors.max() < 1e-3


def test_health_investment_stops_at_the_corner(table_1):
    k, edge = np.array([[6.0], [STEADY["k"]]]), np.array([[14.6], [20.9]])
    choices = at(table_1.details.policy, k, edge + np.array([-0.15, 0.15, 5]), 0.0, 0.0)
    for spent in (choices.m, choices.e):
        assert np.all(spent[:, 0] > 0) and np.all(spent[:, 1:] == 0)


def test_choices_obey_the_equations_of_the_thesis_across_the_region(job, table_1):
    p, (policy, value) = jax.device_get(job.parameters), table_1.details
    low, high = [np.log(6), np.log(11), -0.2, -0.8], [np.log(50), np.log(26), 0.2, 0.8]
    log_k, log_H, log_A, epsilon = np.random.default_rng(0).uniform(low, high, (14, 4)).T
    k, H = np.exp(log_k), np.exp(log_H)
    now = at(policy, k, H, log_A, epsilon)
    assert 0 < np.sum(now.e == 0) < len(k)

    rho = p.tau + np.exp(-p.phi * (H + p.kappa) * np.exp(p.lambda_ * epsilon))
    new_health = p.B * (p.a * now.m**p.theta + (1 - p.a) * now.e**p.theta) ** (1 / p.theta)
    output = np.exp(log_A) * k**p.eta * now.n ** (1 - p.eta)
    healthy = p.T * (1 - np.exp(-p.g * H))
    np.testing.assert_allclose(now.H_next, (1 - rho) * H + new_health)
    np.testing.assert_allclose(now.k_next, (1 - p.delta) * k + output - now.c - now.m)
    np.testing.assert_allclose(now.n + now.l + now.e, healthy)

    # The solver never uses the Bellman equation, except for the level at the steady state.
    z, weights = gauss_hermite(6)
    log_A_next = p.gamma * log_A + p.sigma_xi * z[:, None]
    following = at(value, now.k_next, now.H_next, log_A_next, p.sigma_epsilon * z[:, None, None])
    utility = (now.c ** (1 - p.alpha) - 1) / (1 - p.alpha) + np.log(now.l * healthy)
    expected = utility + p.beta * weights @ (weights @ following)
    np.testing.assert_allclose(at(value, k, H, log_A, epsilon), expected, atol=1e-3, rtol=0)


@pytest.mark.parametrize("theta", [-2.0, -3e-6, 0.0, 0.5, 0.9])
def test_the_cost_of_health_is_the_least_possible(theta):
    p, wage = HealthRBCParameters(theta=theta, a=0.3, B=1.7), 2.5

    def cost(log_m):  # with one unit of exercise
        log_mean = np.log1p(0.3 * np.expm1(theta * log_m)) / theta if theta else 0.3 * log_m
        return (np.exp(log_m) + wage) / (1.7 * np.exp(log_mean))

    best = minimize_scalar(cost)
    assert household.health_cost(p, np.log(wage)) == pytest.approx(best.fun, rel=1e-10)
    assert household.care_per_exercise(p, np.log(wage)) == pytest.approx(np.exp(best.x), rel=1e-5)


@pytest.mark.parametrize("shocks", ["quadrature", "tauchen", "rouwenhorst"])
def test_expectations_over_the_shocks(shocks):
    p, steady = HealthRBCParameters(), SteadyState(**STEADY)

    @jax.jit
    def expectation():
        grid = build_grid(p, steady, Resolution(shocks, 4, 4, 15, 15, 1.0), jnp.ones(3))
        nodes = grid.nodes()
        return grid.logs()[0].ravel(), grid.expectation(nodes.log_A**2 + nodes.epsilon**2)[:, 0, 0]

    log_A, found = (each[4:-4] for each in expectation())
    exact = (p.gamma * log_A) ** 2 + p.sigma_xi**2 + p.sigma_epsilon**2
    np.testing.assert_allclose(found, exact, rtol=0.02 if shocks == "tauchen" else 1e-4)


def test_impulse_responses_of_small_shocks_follow_the_elasticities(calm):
    for shock, column in (("productivity", 2), ("health", 3)):
        response = calm.series[f"{shock}_response"]
        for name, period, choice in (("m", 0, "m"), ("n", 0, "n"), ("H", 1, "H_next")):
            per_unit = response.at(name, period) / 100 / 1e-4
            assert per_unit == pytest.approx(ELASTICITIES[choice][column], abs=1e-3)


def test_the_experiments_of_small_shocks_follow_the_elasticities(job, calm):
    """From the low state to the high one is two long-run standard deviations."""
    deviations = {"productivity": 1e-4 / np.sqrt(1 - job.parameters.gamma**2), "health": 1e-4}
    for column, (shock, deviation) in enumerate(deviations.items(), start=2):
        effect = calm.series[f"{shock}_experiment"]
        now, carried = (
            np.array([ELASTICITIES[name][column] for name in names])
            for names in (("m", "k_next", "H_next"), ("k_next", "H_next"))
        )
        later = carried @ ELASTICITIES["m"][:2]  # the shock itself is back in its low state
        found = [effect.at(*at) for at in (("m", 2), ("m", 3), ("k", 4), ("H", 4), ("m", 4))]
        np.testing.assert_allclose(np.array(found) / 200 / deviation, [0, *now, later], atol=2e-3)


def test_an_experiment_that_leaves_the_region_is_blank_and_spoils_nothing(job):
    solution, _, slopes = evaluate(job, sigma_xi=0.22)
    assert np.isnan(solution["productivity_experiment"]).all()
    assert np.isfinite(solution["health_experiment"]).all() and np.isfinite(slopes).all()


def test_the_sections_of_the_value_function_are_its_values(job, table_1):
    p, value = job.parameters, table_1.details.value
    k, H = STEADY["k"] * np.array([2.8, 0.5]), STEADY["H"] * np.array([0.7, 1.2])
    high = at(value, k, H, 2 * p.sigma_xi / np.sqrt(1 - p.gamma**2), 0.0)
    cost = at(value, k, H, 0.0, -2 * p.sigma_epsilon) - at(value, k, H, 0.0, 0.0)
    for name, state, expected in (("value", "high", high), ("health_shock_value", "low", cost)):
        at_health, at_capital = (table_1.series[f"{name}_at_{x}"] for x in ("health", "capital"))
        found = [at_health.at(0.7, state, 2.8), at_capital.at(0.5, state, 1.2)]
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_the_shares_of_a_calm_economy_are_those_of_its_steady_state(calm):
    shares = [calm[f"{name}_share"] for name in ("medical", "investment", "work")]
    y = STEADY["y"]
    np.testing.assert_allclose(
        shares, [STEADY["m"] / y, 0.3 * STEADY["k"] / y, STEADY["n"] / 3], 1e-3
    )


def test_derivatives_of_simulated_moments_equal_finite_differences(job, evaluation):
    entries = job.parameters.entries()
    up, down = (
        evaluate(job, **{name: entries[name] + sign * step for name, step in STEPS.items()}).moments
        for sign in (1, -1)
    )
    np.testing.assert_allclose(evaluation.slopes, (up - down) / 2, rtol=1e-4)


def test_the_seed_decides_the_result(job, evaluation):
    np.testing.assert_array_equal(evaluate(hmjax.load("health-rbc")).moments, evaluation.moments)
    other = evaluate(hmjax.load("health-rbc", seed=1)).moments
    assert np.all(other != evaluation.moments)
    np.testing.assert_allclose(other, evaluation.moments, rtol=0.05, atol=0.05)


def test_data_moments_are_those_of_statsmodels(job):
    hpfilter = pytest.importorskip("statsmodels.tsa.filters.hp_filter").hpfilter
    data = pd.read_csv(folder("health-rbc") / "data" / "per_capita_indexes.csv")
    cycles = np.array([hpfilter(np.log(data[name]), 100)[0] for name in OBSERVED])
    now, before = cycles[:, 1:], cycles[:, :-1]
    size = np.sqrt(np.mean(now**2, axis=1))
    correlation = np.mean(now * now[0], axis=1) / size / size[0]
    expected = [*100 * size, *np.mean(now * before, axis=1) / size**2, *correlation[1:]]
    np.testing.assert_allclose(job.targets.fitted["data"], expected, rtol=1e-8)


def test_a_sample_of_another_length_is_refused(job):
    with pytest.raises(hmjax.InputError, match="sample_years = 40"):
        job.model.contributions(dict.fromkeys(OBSERVED, np.ones(40)))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"B": 0.3}, "no steady state"), ({"sigma_xi": 0.6}, "Health collapses")],
)
def test_a_failure_names_its_cause(job, changes, cause):
    assert cause in evaluate(job, **changes).solution.failure()


def test_leaving_the_region_is_a_warning(job):
    solution = evaluate(job, sigma_xi=0.22).solution
    assert solution.ok and any("leaves the solved region" in each for each in solution.warnings())


@pytest.mark.parametrize(
    "changes",
    [{"eta": 0.36, "delta": 0.1, "alpha": 1.0, "theta": 0.0}, {"g": 0.3, "sigma_epsilon": 0.0}],
)
def test_it_stays_accurate_far_from_table_1(job, changes):
    found = evaluate(job, **changes).solution
    assert found.ok and np.all(found["euler_error"] < [1e-4, 1e-3])


def test_estimation_recovers_the_parameters_behind_simulated_data(job, tmp_path):
    truth = {"sigma_xi": 0.02, "gamma": 0.7, "eta": 0.6, "a": 0.45}
    policy = evaluate(job, **truth).solution.details.policy
    path = simulate(policy, draws(2)).select(slice(-60, None), 0)
    levels = {name: path.level(symbol) for name, symbol in OBSERVED.items()}
    pd.DataFrame({"year": range(1960, 2020), **levels}).to_csv(tmp_path / "data.csv", index=False)
    sample = {name: {"file": str(tmp_path / "data.csv"), "column": name} for name in OBSERVED}

    record = hmjax.estimate(
        hmjax.load(
            "health-rbc", sample=sample, estimate={"weighting": "diagonal", "tolerance": 1e-3}
        )
    ).record
    assert record["status"] == "converged"
    for name, true in truth.items():
        found = record["parameters"][name]
        assert found["identified"]
        assert abs(found["estimate"] - true) < 1.96 * found["std_error"] < true / 2
