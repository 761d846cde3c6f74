"""The public step in an optax loop, against SciPy on classic problems."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import least_squares, lsq_linear

import hmjax
from tests.smm.classic_problems import LEAST_SQUARES

STEPS = 300


def minimize(residuals, params, lower=None, upper=None):
    optimizer = hmjax.levenberg_marquardt(lower, upper)

    def step(carry):
        params, state, steps = carry
        given = {"residuals": residuals(params), "jacobian": jax.jacfwd(residuals)(params)}
        updates, state = optimizer.update(None, state, params, **given)
        return optax.apply_updates(params, updates), state, steps + 1

    def running(carry):
        return (carry[1].outcome == 0) & (carry[2] < STEPS)

    return jax.lax.while_loop(running, step, (params, optimizer.init(params), 0))


def classic(name):
    function, start, least = LEAST_SQUARES[name]
    return (lambda x: jnp.asarray(function(x))), np.array(start, float), least


def solved_by_each(name):
    """By us and by SciPy: from the start, from ten times it, and with a bound that binds."""
    residuals, start, least = classic(name)
    compiled = jax.jit(residuals), jax.jit(jax.jacfwd(residuals))
    ours = jax.jit(lambda *given: minimize(residuals, *given))

    def both(start, lower, upper):
        if not np.isfinite(compiled[0](start)).all():
            return [np.inf, np.inf], None
        precise = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
        with np.errstate(all="ignore"):
            peer = least_squares(*(compiled[0], start, compiled[1], (lower, upper)), **precise)
        return [float(ours(start, lower, upper)[1].loss), 2 * peer.cost], peer.x

    far = np.full(len(start), np.inf)
    (near_losses, best), (far_losses, _) = (both(k * start, -far, far) for k in (1, 10))
    # Every other parameter may go only nine tenths of the way.
    wall, walled = start + 0.9 * (best - start), np.arange(len(start)) % 2 == 0
    lower = np.where(walled & (best < start), wall, -far)
    bounded, _ = both(start, lower, np.where(walled & (best > start), wall, far))
    goals = np.array([[least], [least], [min(bounded)]])
    return np.array([near_losses, far_losses, bounded]) <= goals * (1 + 1e-5) + 1e-14


@pytest.mark.slow
def test_as_many_classic_problems_are_solved_as_by_scipy_less_one():
    solved = np.sum([solved_by_each(name) for name in LEAST_SQUARES], axis=0)
    (ours, peer), (ours_bounded, peer_bounded) = solved[:2].sum(axis=0), solved[2]
    assert ours >= peer - 1 >= 30
    assert ours_bounded >= peer_bounded - 1 >= 16


def test_large_residuals_do_not_slow_the_search():
    residuals, start, least = classic("brown_dennis")
    _, state, steps = minimize(residuals, start)
    assert (state.outcome, state.loss) == (1, pytest.approx(least))
    assert steps < 60


def test_a_weak_parameter_does_not_fly_off():
    def residuals(x):
        return jnp.array([jax.nn.sigmoid(x[0]) + x[1] - 1.5, x[1] - 1.2, 2 * x[1] - 2.4])

    found, _, _ = minimize(residuals, jnp.array([-12.0, 0.5]))
    np.testing.assert_allclose(found, [np.log(0.3 / 0.7), 1.2], rtol=1e-6)


def test_a_solvers_noise_does_not_stall_the_last_steps():
    exact, start, least = classic("brown_dennis")

    def residuals(x):
        return exact(x) * (1 + jax.lax.stop_gradient(1e-10 * jnp.sin(1e12 * x.sum())))

    _, states, _ = jax.vmap(lambda k: minimize(residuals, k * start))(jnp.linspace(0.5, 2, 8))
    assert list(states.outcome) == [1] * 8
    np.testing.assert_allclose(states.loss, least, rtol=1e-6)


def test_a_step_aims_again_from_the_bounds_that_it_crosses():
    random = np.random.default_rng(0)
    slopes = random.normal(size=(30, 12)) + 3 * random.normal(size=(30, 1))
    goal = slopes @ random.normal(size=12)
    found, _, steps = minimize(
        lambda x: slopes @ x - goal, jnp.full(12, 0.5), jnp.zeros(12), jnp.ones(12)
    )
    np.testing.assert_allclose(found, lsq_linear(slopes, goal, (0, 1), "bvls").x, atol=1e-9)
    assert steps <= 5


def test_pytrees_under_vmap_meet_their_bounds_and_a_failed_member_spares_the_others():
    def residuals(p):
        return jnp.append(p["shares"] - jnp.array([0.7, -0.2]), jnp.sqrt(p["level"]) - 3)

    def search(level):
        start = {"shares": jnp.full(2, 0.1), "level": level}
        return minimize(residuals, start, {"shares": 0, "level": -5}, {"shares": 0.3, "level": 99})

    found, state, _ = jax.jit(jax.vmap(search))(jnp.array([0.01, -1.0, 80.0]))
    assert list(state.outcome) == [1, 4, 1]
    np.testing.assert_allclose(found["level"], [9, -1, 9], rtol=1e-6)
    np.testing.assert_allclose(found["shares"][::2], [[0.3, 0]] * 2, atol=1e-16)
    assert np.all((found["shares"] >= 0) & (found["shares"] <= 0.3))


def test_a_call_without_residuals_says_what_to_give():
    optimizer, params = hmjax.levenberg_marquardt(), jnp.ones(2)
    with pytest.raises(hmjax.InputError, match="residuals="):
        optimizer.update(params, optimizer.init(params), params)
