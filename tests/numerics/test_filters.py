import numpy as np
import pytest
from scipy.signal import detrend

from hmjax.numerics import filters

SERIES = np.random.default_rng(0).normal(0.3, size=60).cumsum()


@pytest.mark.parametrize("smoothing", [6.25, 100, 1600])
def test_hodrick_prescott_equals_that_of_statsmodels(smoothing):
    peer = pytest.importorskip("statsmodels.tsa.filters.hp_filter").hpfilter(SERIES, smoothing)[0]
    np.testing.assert_allclose(filters.hodrick_prescott(60, smoothing) @ SERIES, peer, atol=1e-9)


def test_first_differences_lose_their_mean():
    changes = np.diff(SERIES)
    np.testing.assert_allclose(filters.first_difference(60) @ SERIES, changes - changes.mean())


def test_linear_detrending_equals_that_of_scipy():
    np.testing.assert_allclose(filters.linear_detrending(60) @ SERIES, detrend(SERIES), atol=1e-12)
