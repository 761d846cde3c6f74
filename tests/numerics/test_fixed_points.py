import jax
import jax.numpy as jnp
import numpy as np

from hmjax.numerics.fixed_points import PATIENCE, fixed_point, implicit_fixed_point

RATES = np.linspace(0.1, 0.97, 40)


def solve(level):
    """The fixed point of x = level^(1 - rate) x^rate, which is `level` in every entry."""

    def update(x, level=level):
        return level ** (1 - RATES) * x**RATES

    frozen = jax.lax.stop_gradient(level)
    found = fixed_point(lambda x, _: (update(x, frozen), None), jnp.ones(40), tolerance=1e-13)
    return implicit_fixed_point(update, found.value), found


def test_it_needs_far_fewer_steps_than_plain_iteration():
    value, found = jax.jit(solve)(3.0)
    np.testing.assert_allclose(value, 3.0, rtol=1e-11)
    assert found.iterations < np.log(1e-13) / np.log(RATES[-1]) / 3


def test_first_and_second_derivatives_are_exact():
    slope = jax.grad(lambda level: jnp.mean(solve(level)[0] ** 3))
    first, second = jax.jit(lambda level: jax.jvp(slope, (level,), (1.0,)))(2.0)
    np.testing.assert_allclose([first, second], [3 * 2.0**2, 6 * 2.0], rtol=1e-6)


def test_a_search_without_a_fixed_point_ends_early_and_says_so():
    drifting = fixed_point(lambda x, _: (x + 1, None), jnp.zeros(3), tolerance=1e-9)
    assert drifting.miss == 1 and drifting.iterations <= PATIENCE + 1
    broken = fixed_point(lambda x, _: (jnp.log(x - 5), None), jnp.zeros(3), tolerance=1e-9)
    assert np.isnan(broken.miss) and broken.iterations == 1


def test_a_derivative_that_does_not_exist_is_nan():
    def point(shift):
        return implicit_fixed_point(lambda x: x + shift, jnp.zeros(3))

    assert np.isnan(jax.jvp(point, (0.0,), (1.0,))[1]).all()
