"""Covariances and weights that were saved to a few digits."""

import numpy as np
import pandas as pd
import pytest

import hmjax

SHARES = np.array([150, 330, 220]) / 700


def multinomial(shares):
    return (np.diag(shares) - np.outer(shares, shares)) / 700


@pytest.fixture
def load(tmp_path):
    def load(matrix, digits, weights=None):
        names = [f"m{number}" for number in range(len(matrix))]

        def saved(name, values):
            table = pd.DataFrame(values, names, names).rename_axis("moment")
            table.to_csv(tmp_path / name, float_format=digits)
            return {"file": tmp_path / name}

        estimate = {"covariance": saved("covariance.csv", matrix), "weighting": "optimal"}
        if weights is not None:
            estimate |= {"matrix": saved("weights.csv", weights), "weighting": "matrix"}
        return hmjax.load(
            lambda p: dict.fromkeys(names, p["a"]),
            parameters={"a": 0.0},
            targets={name: {"value": 0.0} for name in names},
            estimate=estimate,
        )

    return load


def dropped(job):
    return sum("singular" in notice for notice in job.notices)


@pytest.mark.parametrize("digits", ["%.17g", "%.8g", "%.6g", "%.4g", "%.3e", "%.6f", "%.9f"])
def test_shares_that_add_to_one_are_singular_to_any_digits(load, digits):
    job = load(multinomial(SHARES), digits)
    assert dropped(job) == 1
    # Pearson's statistic is the quadratic form of any generalised inverse.
    miss = np.array([0.02, -0.03, 0.01])
    loss = np.sum((job.weighting.whitener @ miss) ** 2)
    assert loss == pytest.approx(700 * np.sum(miss**2 / SHARES), rel=5e-3)


def test_the_rank_is_found_whatever_the_units_and_digits(load):
    random = np.random.default_rng(0)
    for _ in range(40):
        size, lacking = random.integers(4, 12), random.integers(0, 3)
        directions = np.linalg.qr(random.normal(size=(size, size)))[0][:, lacking:]
        loadings = directions * random.uniform(0.3, 1, size - lacking)
        loadings *= 10 ** random.uniform(-9, 9, (size, 1))
        assert dropped(load(loadings @ loadings.T, f"%.{random.integers(4, 13)}g")) == lacking


def test_single_precision_counts_as_rounding(load):
    assert dropped(load(multinomial(SHARES).astype(np.float32).astype(float), "%.17g")) == 1


@pytest.mark.parametrize("errors", [(1, 1), (0.1, 0.2), (0.15, 0.15), (1e-9, 1e3), (0.0317, 2.93)])
@pytest.mark.parametrize("correlation", [0, 0.9, 0.99, 0.999, 0.9999, -0.999999])
def test_a_precise_moment_and_a_real_correlation_are_kept(load, errors, correlation):
    matrix = np.array([[1, correlation], [correlation, 1]]) * np.outer(errors, errors)
    job = load(matrix, "%.8g")
    assert dropped(job) == 0
    np.testing.assert_allclose(job.weighting.covariance, matrix, rtol=1e-7)


@pytest.mark.parametrize(
    "matrix", [[[1, 1.01], [1.01, 1]], [[0, 1e-12], [1e-12, 1]], [[-1e-20, 0], [0, 1]]]
)
def test_rounding_does_not_excuse_an_impossible_matrix(load, matrix):
    with pytest.raises(hmjax.InputError, match="not positive semidefinite"):
        load(matrix, "%.6g")


@pytest.mark.parametrize("units", [(1, 1), (1e-9, 1e9), (1e-9, 1e-9)])
def test_the_rounded_inverse_whitens_the_covariance_in_any_units(load, units):
    matrix, units = np.array([[2.0, 1.3], [1.3, 1.1]]), np.outer(units, units)
    found = load(matrix * units, "%.6g", np.linalg.inv(matrix) / units).weighting
    whitened = found.whitener @ found.covariance @ found.whitener.T
    np.testing.assert_allclose(whitened, np.eye(2), atol=1e-3)
