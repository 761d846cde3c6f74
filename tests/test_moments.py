"""Values against NumPy; derivatives against the population's closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import hmjax
from hmjax import moments

Z, E = np.random.default_rng(0).standard_normal((2, 100_000))
NUMBERS = st.floats(-1e300, 1e300, allow_subnormal=False) | st.sampled_from([0.0, 1.0, -2.5])
quartiles = jax.jit(lambda x, w: moments.quantile(x, [0.25, 0.5, 0.9], weights=w))


@given(st.lists(st.tuples(NUMBERS, st.integers(0, 4)), min_size=9, max_size=9))
def test_whole_weights_give_the_quantiles_of_repeated_people(people):
    values, weights = map(np.array, zip(*people, strict=True))
    repeated = np.repeat(values, weights) if weights.any() else [np.nan]
    expected = np.quantile(repeated, [0.25, 0.5, 0.9], method="averaged_inverted_cdf")
    np.testing.assert_allclose(quartiles(values, weights / 7), expected, rtol=1e-12, atol=1e-290)


def test_groups_rows_and_ignored_people():
    values, weights = Z[:600].reshape(2, 300).copy(), np.abs(E[:300])
    by = np.arange(300) % 4 - 1  # -1 is no group, and group 3 is empty
    values[:, 0] = np.nan
    grouping = {"weights": weights, "by": by, "groups": 4}
    for statistic, reference in {
        moments.mean: lambda x, w: np.average(x, weights=w),
        moments.share: lambda x, w: np.average(x > 0, weights=w),
        lambda x, **g: moments.conditional_mean(x**2, x, **g): lambda x, w: np.average(
            x**2, weights=w * (x > 0)
        ),
        lambda x, **g: moments.quantile(x, 0.3, **g): lambda x, w: np.quantile(
            x, 0.3, weights=w, method="inverted_cdf"
        ),
        lambda x, **g: moments.regression(x**3, x, **g): lambda x, w: np.polyfit(
            x, x**3, 1, w=np.sqrt(w)
        )[0],
        lambda x, **g: moments.gini(x**2, **g): lambda x, w: (
            w @ np.abs(np.subtract.outer(x**2, x**2)) @ w / (2 * w.sum() * (w @ x**2))
        ),
        lambda x, **g: moments.statistic(
            lambda mean, x: mean(jnp.log(x**2)), x, **g
        ): lambda x, w: np.average(np.log(x**2), weights=w),
    }.items():
        expected = [
            [*(reference(row[by == g], weights[by == g]) for g in range(3)), np.nan]
            for row in values
        ]
        grouped, whole = jax.jit(lambda x, f=statistic: (f(x, **grouping), f(x)))(values)
        np.testing.assert_allclose(grouped, expected, rtol=1e-12)
        assert np.isnan(whole).all()  # a NaN that counts is never hidden


def mills(a):
    return norm.pdf(a) / norm.cdf(a)


SLOPES = {
    "share": (lambda a: moments.share(a + Z), norm.cdf),
    "far tail": (lambda a: moments.share(a + Z - 2.5), lambda a: norm.cdf(a - 2.5)),
    "skewed": (
        lambda a: moments.share(jnp.exp(a + 3 * Z) - 0.1),
        lambda a: norm.cdf((a - np.log(0.1)) / 3),
    ),
    "censored": (lambda a: moments.share(jnp.maximum(a + Z - 0.4, 0)), lambda a: norm.cdf(a - 0.4)),
    "selection": (lambda a: moments.conditional_mean(a + Z, a + Z), lambda a: a + mills(a)),
    "quantile": (
        lambda a: moments.quantile(a * Z + E, 0.8),
        lambda a: np.hypot(a, 1) * norm.ppf(0.8),
    ),
    "moving weights": (lambda a: moments.quantile(Z, 0.5, weights=jnp.exp(a * Z)), lambda a: a),
    "gini": (lambda a: moments.gini(jnp.exp(a * Z)), lambda a: 2 * norm.cdf(a / 2**0.5) - 1),
    "top share": (
        lambda a: moments.top_share(jnp.exp(a * Z), 0.1),
        lambda a: norm.cdf(a - norm.ppf(0.9)),
    ),
    "correlation": (lambda a: moments.correlation(a * Z + E, Z), lambda a: a / np.hypot(a, 1)),
    "own function, with people who do not count": (
        lambda a: moments.statistic(lambda mean, x: mean(jnp.log(x)), a * Z, weights=Z > 0),
        np.log,
    ),
    "mass point": (
        lambda a: moments.quantile(jnp.maximum(a * Z, -0.01 * a), 0.48),
        lambda a: -0.01 * a,
    ),
}


@pytest.mark.parametrize("name", SLOPES)
def test_derivatives_estimate_the_populations_in_both_modes(name):
    simulated, population = SLOPES[name]
    expected = (population(0.5 + 1e-6) - population(0.5 - 1e-6)) / 2e-6
    both = jax.jit(jax.vmap(lambda a: (jax.jacfwd(simulated)(a), jax.grad(simulated)(a))))
    forward, reverse = np.ravel(both(np.array([0.5])))
    assert forward == pytest.approx(expected, rel=0.06)
    assert reverse == pytest.approx(forward, rel=1e-9)


def test_bad_arguments_are_named():
    with pytest.raises(hmjax.InputError, match="between 0 and 1"):
        moments.quantile(Z, 50)
    with pytest.raises(hmjax.InputError, match="`groups`"):
        moments.mean(Z, by=Z > 0)
