import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hmjax.numerics.brackets import first_rise, last_fall


def test_finds_the_last_fall_and_keeps_its_by_product():
    def search(end):
        return last_fall(lambda x: (jnp.sin(x), x**2), end * jnp.linspace(0.1, 1, 20))

    fall = jax.jit(jax.vmap(search))(np.array([5.0, 8.0, 14.0, 3.0]))
    assert fall.found.tolist() == [True, True, True, False]
    roots = np.pi * np.array([1, 1, 3])
    np.testing.assert_allclose(fall.high.point[:3], roots, rtol=3e-15)
    np.testing.assert_allclose(fall.high.extra[:3], roots**2, rtol=1e-14)


@pytest.mark.parametrize("beyond", [-1.0, np.nan])
def test_brackets_a_jump(beyond):
    low, high, found = last_fall(
        lambda x: (jnp.where(x < 0.3, 1.0, beyond), x), np.array([-50, 50])
    )
    assert found and low.point < 0.3 <= high.point <= low.point + 2e-15


def test_a_costly_search_hands_on_guesses_that_close_in_on_the_by_product():
    def function(x, guess):
        return x**3 - 2, jnp.stack([x**2, guess[0]])

    root, found = first_rise(function, jnp.arange(5.0), jnp.zeros(2), 1e-12)
    assert found
    assert abs(root.point - 2 ** (1 / 3)) < 1e-12
    assert abs(root.extra - 2 ** (2 / 3)).max() < 1e-8
    assert not first_rise(function, jnp.arange(2.0, 5.0), jnp.zeros(2), 1e-12)[1]
