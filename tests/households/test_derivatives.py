"""Derivatives against finite differences, in both modes, and under JAX's other transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import hmjax
from hmjax import households as hh
from tests.households import frail
from tests.households.test_examples import EXAMPLES, PREFERENCES

pytestmark = pytest.mark.slow


def differences(function, point, step=1e-6):
    moves = np.diag(step * np.abs(point))
    return np.transpose(
        [(function(point + m) - function(point - m)) / (2 * m.sum()) for m in moves]
    )


def assert_both_modes_equal_differences(function, point):
    """Returns the batched gradient of a weighted sum, already traced."""
    expected = differences(jax.jit(function), point)
    np.testing.assert_allclose(jax.jit(jax.jacfwd(function))(point), expected, rtol=1e-4, atol=2e-5)
    weights = np.linspace(1, 2, len(expected))
    gradient = jax.jit(jax.vmap(jax.grad(lambda x: weights @ function(x))))
    batch = jnp.stack([point, point * jnp.nan])  # a failed member must leave the other exact
    np.testing.assert_allclose(gradient(batch)[0], weights @ expected, rtol=1e-4, atol=2e-5)
    assert "cuda" in jax.export.export(gradient, platforms=["cuda"])(batch).platforms


def test_a_path_in_every_parameter_through_the_calibration():
    options = {"states": 3, "points": 30, "periods": 30}
    job = hmjax.load(EXAMPLES / "krusell_smith.toml", options=options, set={"shock": -0.05})
    point, unravel = ravel_pytree(job.parameters)

    def results(point):
        solution = job.model.solve(unravel(point))
        paths = solution["capital"][::7], solution["consumption"][::7]
        return jnp.hstack([solution["beta"], solution["constrained"], *paths])

    assert_both_modes_equal_differences(results, point)


def test_a_steady_state_with_deaths_and_its_jacobians():
    point, unravel = ravel_pytree(frail.INPUTS)
    household = frail.household(15, reborn=True)

    def results(point):
        steady = hh.steady_state(household, unravel(point))
        slopes = hh.jacobians(household, steady, ["r"], 3)["savings"]["r"]
        return jnp.hstack([*steady.means.values(), slopes.ravel()])

    assert_both_modes_equal_differences(results, point)


def test_a_life_in_which_consumption_can_be_zero():
    job = hmjax.load(EXAMPLES / "life_cycle.toml", options={"points": 30, "households": 0})

    def results(point):
        solution = job.model.solve(job.parameters.replace(beta=point[0], rho=point[1]))
        return jnp.append(solution["consumption"][::13], solution["wealth"])

    assert_both_modes_equal_differences(results, jnp.array(list(PREFERENCES.values())))


def test_fake_news_equals_the_derivative_of_a_path_where_survival_and_shocks_move():
    household, names = frail.household(15, reborn=True), ["r", "frailty", "onset"]

    @jax.jit
    def both():
        steady = hh.steady_state(household, frail.INPUTS)

        def means(paths):
            plan = hh.solve_backward(household, paths, then=steady)
            return hh.follow(plan, steady.distribution).means

        direct = jax.jacfwd(means)({name: jnp.full(7, frail.INPUTS[name]) for name in names})
        return hh.jacobians(household, steady, names, 7), direct

    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-9), *both())
