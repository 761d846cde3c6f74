"""The sampling covariance of moments, and the weights made from it."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from hmjax.smm.tracing import tracing

Statistics = Callable[[Array], Array]  # from the means of per-period terms to moments

SINGULAR = 1e-10  # eigenvalues of a correlation matrix below this count as zero
REAL = 1e-2  # and those above this never do, however few digits the matrix has


def default_lags(periods: int) -> int:
    """Newey and West's (1994) rule of thumb for the Bartlett kernel."""
    return int(4 * (periods / 100) ** (2 / 9))


def default_block_length(periods: int) -> int:
    return int(np.ceil(periods ** (1 / 3)))


def values_and_slopes(statistics: Statistics, means: Any) -> tuple[Array, Array]:
    """For each row of `means`."""
    with tracing:
        return _values_and_slopes(statistics, means)


@eqx.filter_jit
def _values_and_slopes(statistics: Statistics, means: Any) -> tuple[Array, Array]:
    return jax.vmap(statistics)(means), jax.vmap(jax.jacfwd(statistics))(means)


def _moving_sums(series: np.ndarray, lags: int) -> np.ndarray:
    """Of each run of `lags + 1` periods that holds any, so there are `lags` more than periods."""
    totals = np.cumsum(
        np.pad(series, [(0, 0)] * (series.ndim - 2) + [(lags + 1, lags), (0, 0)]), -2
    )
    return totals[..., lags + 1 :, :] - totals[..., : -lags - 1, :]


def bartlett_sums(series: np.ndarray, lags: int) -> np.ndarray:
    """Each period's row, plus those of its neighbours at Bartlett's weights."""
    return _moving_sums(_moving_sums(series, lags), lags)[lags : lags + len(series)] / (lags + 1)


def long_run(series: np.ndarray, lags: int) -> np.ndarray:
    """Newey and West's covariance of the columns' means.

    `series` has a row a period; a further axis before that holds several samples.
    """
    sums = _moving_sums(series - series.mean(axis=-2, keepdims=True), lags)
    return sums.mT @ sums / ((lags + 1) * series.shape[-2] ** 2)


def influence(terms: np.ndarray, statistics: Statistics) -> np.ndarray:
    """Series, one for each moment, whose means move with the moments to first order."""
    means = terms.mean(axis=-2)
    found = values_and_slopes(statistics, means.reshape(-1, means.shape[-1]))[1]
    slopes = np.asarray(found).reshape(*means.shape[:-1], *found.shape[1:])
    return (terms - means[..., None, :]) @ slopes.mT


def newey_west(terms: np.ndarray, statistics: Statistics, lags: int) -> np.ndarray:
    """The covariance of moments that are functions of the terms' means."""
    return long_run(influence(terms, statistics), lags)


def block_bootstrap(
    terms: np.ndarray, statistics: Statistics, block_length: int, draws: int, seed: int
) -> np.ndarray:
    """Moments of circular-block resamples of the periods, one row a draw."""
    periods = len(terms)
    firsts = np.random.default_rng(seed).integers(
        periods, size=(draws, -(-periods // block_length), 1)
    )
    rows = (firsts + np.arange(block_length)).reshape(draws, -1)[:, :periods] % periods
    means = np.array([terms[each].mean(axis=0) for each in rows])
    return np.asarray(values_and_slopes(statistics, means)[0])


def _standardised_eigen(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    # On the correlation scale, so that the moments' units do not decide the rank.
    spread = np.sqrt(np.abs(np.linalg.diagonal(matrix)))
    spread = np.where(spread > 0, spread, 1.0)
    values, vectors = np.linalg.eigh(matrix / spread[..., None, :] / spread[..., None])
    return spread, np.where(np.abs(values) > SINGULAR, values, 0.0), vectors


def is_positive_semidefinite(matrix: np.ndarray) -> bool:
    covaries_without_variance = matrix[np.diag(matrix) == 0].any()
    return not covaries_without_variance and bool(_standardised_eigen(matrix)[1].min() >= 0)


def without_rounding(matrix: np.ndarray, errors: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """The matrix, with 0 for each eigenvalue that rounding alone may have moved away from 0.

    Each entry is off by at most its `errors`. Those that seem `exact` may excuse a negative
    eigenvalue, which cannot be real, but they do not explain away a positive one.
    """
    spread, values, vectors = _standardised_eigen(matrix)
    loadings = np.abs(vectors) / spread[:, None]

    def reach(errors: np.ndarray) -> np.ndarray:
        return np.minimum(np.sum(loadings * (errors @ loadings), axis=0), REAL)

    rounded = (values != 0) & (-reach(errors) <= values) & (values <= reach(errors * ~exact))
    if not rounded.any() or matrix[np.diag(matrix) == 0].any():
        return matrix
    correlation = vectors * np.where(rounded, 0, values) @ vectors.T
    variances = np.diag(matrix)
    stretch = np.sqrt(np.abs(variances / np.where(variances == 0, 1, np.diag(correlation))))
    return correlation * np.outer(stretch, stretch)


def root(matrix: np.ndarray) -> np.ndarray:
    """R with R'R = matrix."""
    spread, values, vectors = _standardised_eigen(matrix)
    return vectors * np.sqrt(values) @ vectors.T * spread


def inverse_root(matrix: np.ndarray) -> np.ndarray:
    """R with R'R = the inverse of matrix, or a generalised one; also for each of a stack."""
    spread, values, vectors = _standardised_eigen(matrix)
    inverse = 1 / np.sqrt(np.where(values > 0, values, np.inf))
    return vectors * inverse[..., None, :] @ vectors.mT / spread[..., None, :]


def dependencies(matrix: np.ndarray) -> np.ndarray:
    """One row for each combination of moments that has no variance."""
    _, values, vectors = _standardised_eigen(matrix)
    return vectors.T[values == 0]


def normal_draws(matrix: np.ndarray, draws: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal((draws, len(matrix))) @ root(matrix)
