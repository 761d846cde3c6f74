import jax
import numpy as np
from scipy.interpolate import CubicSpline

from hmjax.numerics.splines import Spline, centred_knots, interpolation_weights

KNOTS = centred_knots(-1, 2, 7, 0.5), (0.0, 0.3, 0.5, 1.0), (-1.0, -0.2, 0.1, 0.7, 1.0)


def cubics(x, y, z):
    return np.stack([x**3 * y**2 - z**3 * x + y, (x - y * z) ** 3])


def test_centred_knots_reach_both_ends_and_crowd_at_zero():
    knots = np.array(KNOTS[0])
    np.testing.assert_allclose(knots[[0, -1]], [-1, 2])
    shortest = np.diff(knots).argmin()
    assert knots[shortest] < 0 < knots[shortest + 1]


def test_cubics_are_reproduced_in_three_dimensions():
    spline = Spline.through(cubics(*np.meshgrid(*KNOTS, indexing="ij")), *KNOTS)
    points = np.random.default_rng(0).uniform([-1, 0, -1], [2, 1, 1], (50, 3)).T
    np.testing.assert_allclose(spline(*points), cubics(*points), atol=1e-12)
    x, y, z = points[:, 0]
    slope = jax.grad(lambda x: spline(x, y, z)[1])(x)
    np.testing.assert_allclose(slope, 3 * (x - y * z) ** 2)


def test_each_point_reads_its_own_layer():
    spline = Spline.through(cubics(*np.meshgrid(*KNOTS, indexing="ij")), *KNOTS[1:])
    layer, y, z = np.array([6, 0, 3]), np.array([0.1, 0.9, 0.4]), np.array([0.8, -0.5, 0.0])
    expected = cubics(np.array(KNOTS[0])[layer], y, z)
    np.testing.assert_allclose(spline(y, z, layer=layer), expected, atol=1e-12)


def test_weights_match_scipy_inside_and_follow_the_tangent_outside():
    values = np.sin(3 * np.array(KNOTS[0]))
    peer, points = CubicSpline(KNOTS[0], values), np.linspace(-3, 4, 57)
    nearest = points.clip(-1, 2)
    expected = peer(nearest) + peer(nearest, 1) * (points - nearest)
    np.testing.assert_allclose(
        interpolation_weights(KNOTS[0], points) @ values, expected, atol=1e-12
    )
