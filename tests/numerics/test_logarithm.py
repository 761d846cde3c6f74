"""The arithmetic logarithm against the C library's."""

import jax
import numpy as np

from hmjax.numerics.logarithm import log


def test_it_is_exact_to_rounding_at_every_scale_and_at_the_edges():
    x = np.exp(np.random.default_rng(0).uniform(-7, 7, 20_000) * np.logspace(-12, 2, 20_000))
    x = np.append(x, [0, -0.0, -1, 1, np.sqrt(0.5), np.sqrt(2), np.inf, -np.inf, np.nan])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(jax.jit(log)(x), np.log(x), rtol=1e-15)
    assert jax.jit(jax.grad(jax.grad(log)))(2.0) == -0.25
