"""Young's method against an explicit matrix, and panels against Young's method."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hmjax import households as hh
from hmjax import moments
from tests.households import frail


def movement(grid, savings, survival):
    """The chance of being alive in each state tomorrow, from each today."""
    matrix = np.zeros(savings.shape * 2)
    for h, y, a in itertools.product(*map(range, savings.shape)):
        split = [np.interp(savings[h, y, a], grid, unit) for unit in np.eye(len(grid))]
        matrix[h, y, a] = survival[h] * np.einsum("i,j,k", frail.HEALTH[h], frail.ODDS, split)
    return matrix.reshape(savings.size, -1)


def test_a_cohort_moves_as_the_matrix_says_and_shrinks():
    household, inputs = frail.household(12), frail.ageing(4)
    life = jax.jit(lambda: hh.solve_backward(household, inputs))()
    cohort = jax.jit(hh.follow)(life, frail.start(household.grid))
    mass, savings = np.ravel(frail.start(household.grid)), np.asarray(life.policies["savings"])
    for age, frailty in enumerate(np.asarray(inputs["frailty"])):
        np.testing.assert_allclose(cohort.distribution[age].ravel(), mass, atol=1e-15)
        assert cohort.alive[age] == pytest.approx(mass.sum())
        assert cohort.means["savings"][age] == pytest.approx(
            mass @ savings[age].ravel() / mass.sum()
        )
        mass = mass @ movement(np.asarray(household.grid), savings[age], frail.SURVIVAL**frailty)


def test_a_stationary_population_is_the_sum_of_its_cohorts():
    household = frail.household(12, reborn=True)
    steady = jax.jit(lambda: hh.steady_state(household, frail.INPUTS))()
    savings = np.asarray(steady.policies["savings"])
    matrix = movement(np.asarray(household.grid), savings, frail.SURVIVAL)
    cohorts = np.linalg.solve(np.eye(len(matrix)) - matrix.T, np.ravel(household.newborn))
    np.testing.assert_allclose(steady.distribution.ravel(), cohorts / cohorts.sum(), atol=1e-13)


@pytest.mark.slow
def test_a_panel_estimates_the_cohorts_means_and_their_derivatives_in_probabilities_too():
    household, names = frail.household(), ("beta", "onset", "frailty")

    def means(values):
        life = hh.solve_backward(
            household, frail.ageing(6, **dict(zip(names, values, strict=True)))
        )
        start = frail.start(household.grid)
        panel, cohort = hh.simulate(life, start, jax.random.key(0), 100_000), hh.follow(life, start)
        drawn = [
            moments.mean(panel.policies["consumption"], weights=panel.weights),
            moments.mean(panel.states[0], weights=panel.weights),
            panel.weights.mean(1),
        ]
        sick = cohort.distribution[:, 1].sum((1, 2)) / cohort.alive
        both = jnp.array([drawn, [cohort.means["consumption"], sick, cohort.alive]])
        return both, both

    values = jnp.array([frail.INPUTS[name] for name in names])
    slopes, levels = jax.jit(jax.jacfwd(means, has_aux=True))(values)
    np.testing.assert_allclose(*levels, atol=0.005)
    np.testing.assert_allclose(*slopes, atol=0.03)
    assert slopes[0, 1, -1, 1] > 1  # the share that is sick, in the chance of falling sick


def test_quantiles_spread_each_points_mass_but_the_first():
    # Atoms of 0.2 at 0 and 0.1 at 2, and 0.7 spread evenly from 1 to 4.5.
    values = np.array([[0.0, 2, 4, 6], [2, 4, 5, 9]])
    mass = np.array([[0.2, 0.4, 0, 0], [0.1, 0.3, 0, 0]])
    for level, expected in [(0.1, 0), (0.3, 1.5), (0.45, 2), (0.9, 4)]:
        found = jax.jit(jax.value_and_grad(lambda k, at=level: hh.quantile(k * values, at, mass)))
        np.testing.assert_allclose(found(1.0), [expected, expected], atol=1e-12)
    assert np.isnan(jax.jit(lambda: hh.quantile(-values, 0.5, mass))())
