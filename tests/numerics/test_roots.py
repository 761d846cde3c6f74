import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hmjax.errors import SolveError
from hmjax.numerics.roots import implicit, newton


def cube_root(a):
    return newton(lambda x: x**3 - a, 1.0).value


def test_derivatives_of_every_order_and_mode_match_the_closed_form():
    second = -2 / 9 * 8 ** (-5 / 3)
    np.testing.assert_allclose(cube_root(8.0), 2.0, rtol=1e-12)
    np.testing.assert_allclose(jax.grad(cube_root)(8.0), 1 / 12, rtol=1e-10)
    np.testing.assert_allclose(jax.jacfwd(jax.grad(cube_root))(8.0), second, rtol=1e-10)


def test_a_system_has_the_hessian_of_its_closed_form():
    def solved(a):
        root = newton(lambda x: jnp.array([x[0] * x[1] - a[0], x[0] - a[1] * x[1]]), jnp.ones(2))
        return root.value[0]

    a = jnp.array([3.0, 2.0])
    exact = jax.hessian(lambda a: jnp.sqrt(a[0] * a[1]))(a)
    np.testing.assert_allclose(jax.jit(jax.hessian(solved))(a), exact, rtol=1e-9)


def test_a_supplied_solve_is_right_at_second_order():
    def solved(a):
        x = jnp.cbrt(jax.lax.stop_gradient(a))
        return implicit(lambda x: x**3 - a, x, (lambda v: v / (3 * x**2),) * 2)

    np.testing.assert_allclose(jax.hessian(solved)(8.0), -2 / 9 * 8 ** (-5 / 3), rtol=1e-10)


def test_a_member_without_a_root_shows_its_residual_and_spares_the_others():
    roots = jax.vmap(lambda a: newton(lambda x: x**2 - a, 1.5))(jnp.array([4.0, -1.0, jnp.nan]))
    np.testing.assert_allclose(roots.value[0], 2.0, rtol=1e-12)
    assert roots.residual[1] >= 1
    assert np.isnan(roots.residual[2])


@pytest.mark.parametrize("nudge", [0.0, 1e-12])
def test_newton_leaves_a_singular_guess(nudge):
    def residual(x):
        return jnp.array([x[0] ** 2 + x[1] ** 2 - 5, x[0] + x[1] - 3])

    root = newton(residual, jnp.array([0.5, 0.5 + nudge]))
    np.testing.assert_allclose(np.sort(root.value), [1, 2], rtol=1e-10)
    np.testing.assert_allclose(abs(newton(lambda x: x**2 - 4, 0.0).value), 2, rtol=1e-12)


def test_a_singular_residual_has_no_derivative_and_says_so():
    def employed(leave):
        moves = jnp.array([[1 - leave, leave, 0], [0.2, 0.7, 0.1], [0.3, 0.3, 0.4]])
        found = jnp.linalg.matrix_power(jax.lax.stop_gradient(moves), 200)[0]
        return implicit(lambda shares: shares - shares @ moves, found)[0]

    assert 0 < employed(0.15) < 1
    for mode in (jax.jacfwd, jax.grad):
        with pytest.raises(SolveError, match="singular"):
            mode(employed)(0.15)
        assert np.isnan(jax.jit(mode(employed))(0.15))
