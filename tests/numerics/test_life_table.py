import jax.numpy as jnp
import numpy as np

from hmjax.numerics.life_table import life_expectancy, survivorship


def test_survivorship_multiplies_the_earlier_rates():
    np.testing.assert_allclose(survivorship(jnp.array([0.9, 0.5, 0.3])), [1, 0.9, 0.45])


def test_life_expectancy_is_the_mean_age_at_death():
    survival = jnp.array([[0.9, 0.5, 0.3], [1.0, 1.0, 0.0]])
    deaths = np.array([[0.1, 0.45, 0.45], [0, 0, 1]])
    expected = deaths @ [22.5, 27.5, 32.5]
    np.testing.assert_allclose(life_expectancy(survival, first_age=20, width=5), expected)
