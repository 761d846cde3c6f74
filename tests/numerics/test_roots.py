import jax
import jax.numpy as jnp
import numpy as np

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
