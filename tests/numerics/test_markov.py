import jax
import numpy as np
import pytest
from scipy.stats import lognorm, norm

from hmjax import InputError
from hmjax.numerics.markov import (
    gauss_hermite,
    lognormal,
    rouwenhorst,
    stationary,
    tauchen,
    tauchen_miss,
)

CASES = [(3, 0.586, 0.082), (2, 0.0, 0.4), (31, 0.97, 0.01), (6, -0.4, 1.5)]


@pytest.mark.filterwarnings("ignore:The API of rouwenhorst")
@pytest.mark.parametrize("method", [tauchen, rouwenhorst])
@pytest.mark.parametrize(("size", "persistence", "volatility"), CASES)
def test_chains_equal_those_of_quantecon(method, size, persistence, volatility):
    peer = getattr(pytest.importorskip("quantecon"), method.__name__)(size, persistence, volatility)
    chain = jax.jit(method, static_argnums=0)(size, persistence, volatility)
    np.testing.assert_allclose(chain.states, peer.state_values, atol=1e-14)
    np.testing.assert_allclose(chain.transition, peer.P, atol=1e-13)


@pytest.mark.parametrize("method", [tauchen, rouwenhorst])
def test_transitions_are_differentiable_in_persistence(method):
    transition = jax.jit(lambda persistence: method(5, persistence, 0.1).transition)
    difference = (transition(0.6 + 1e-6) - transition(0.6 - 1e-6)) / 2e-6
    np.testing.assert_allclose(jax.jacfwd(transition)(0.6), difference, atol=1e-8)


def test_quadrature_is_exact_up_to_its_degree():
    nodes, weights = gauss_hermite(4)
    moments = [weights @ nodes**power for power in range(8)]
    np.testing.assert_allclose(moments, [norm.moment(power) for power in range(8)], atol=1e-12)


def test_lognormal_points_are_the_means_between_quantiles():
    law = lognorm(0.3, scale=np.exp(-(0.3**2) / 2))
    borders = law.ppf(np.linspace(0, 1, 6))
    means = [law.expect(lb=borders[i], ub=borders[i + 1], conditional=True) for i in range(5)]
    np.testing.assert_allclose(lognormal(5, np.array([0.3, 0])).values, [means, np.ones(5)], 1e-7)


def test_the_stationary_distribution_of_two_states():
    np.testing.assert_allclose(stationary([[0.9, 0.1], [0.3, 0.7]]), [0.75, 0.25])


def test_one_state_switches_risk_off():
    assert tauchen(1, 0.9, 0.2).states == 0


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ([[0.9, 0.3], [0.1, 0.7]], "transposed"),
        ([[1.2, -0.2], [0.5, 0.5]], "non-negative"),
        ([[1.0, 0.0], [0.0, 1.0]], "several long-run"),
    ],
)
def test_a_matrix_without_one_long_run_distribution_is_refused(matrix, words):
    with pytest.raises(InputError, match=words):
        stationary(matrix)
    assert np.isnan(jax.jit(stationary)(np.array(matrix))).all()


def test_chains_that_cycle_or_absorb_have_a_long_run_distribution():
    np.testing.assert_allclose(stationary([[0, 1], [1, 0]]), [0.5, 0.5])
    np.testing.assert_allclose(stationary([[0.5, 0.5], [0, 1]]), [0, 1], atol=1e-15)


@pytest.mark.parametrize("size", [4, 7])
def test_the_miss_of_tauchens_chain_is_read_from_its_matrix(size):
    @jax.jit
    def misses(persistence):
        z, P = tauchen(size, persistence, 1.0)
        return z, P, tauchen_miss(P), tauchen_miss(rouwenhorst(size, persistence, 1.0).transition)

    for persistence in (-0.4, 0.5, 0.95):
        z, P, miss, exact = map(np.asarray, misses(persistence))
        mass = np.linalg.matrix_power(P, 2**24)[0]
        variance = mass @ z**2 / mass.sum()
        reversion = (1 - (mass * z) @ P @ z / (mass @ z**2)) / (1 - persistence)
        spread = np.sqrt(variance * (1 - persistence**2))
        assert miss == pytest.approx(max(abs(reversion - 1), abs(spread - 1)), rel=1e-6)
        assert exact == 0
