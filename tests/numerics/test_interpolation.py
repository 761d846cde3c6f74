import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from hmjax.errors import InputError
from hmjax.numerics.interpolation import interpolate, locate

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize("size", [2, 3, 16, 37])
def test_rows_broadcast_and_extrapolate_as_scipy_does(size):
    nodes = np.sort(RANDOM.normal(size=(3, 1, size)))
    values = RANDOM.normal(size=(2, size))
    x = np.concatenate([nodes[0, 0], 3 * RANDOM.normal(size=20)])
    expected = [[make_interp_spline(n[0], v, k=1)(x) for v in values] for n in nodes]
    np.testing.assert_allclose(interpolate(x, nodes, values), expected, rtol=1e-10, atol=1e-12)


def test_a_number_gives_a_number_and_nan_stays_nan():
    assert interpolate(3, [0, 1], [1, 3]).tolist() == 7
    assert np.isnan(interpolate(np.nan, [0, 1], [1, 3]))
    with pytest.raises(InputError, match="a value for each"):
        interpolate(3, [0, 1, 2], [1, 3])


def test_depositing_keeps_the_mass_and_its_mean():
    nodes, x, mass = np.geomspace(1, 9, 8), RANDOM.uniform(0, 10, (2, 30)), RANDOM.random((2, 30))
    placed = locate(x, nodes).deposit(mass, 8)
    np.testing.assert_allclose(placed.sum(1), mass.sum(1))
    np.testing.assert_allclose(placed @ nodes, (mass * x).sum(1))
