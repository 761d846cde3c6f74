"""Samples that are as persistent as an observed time series, for a model that simulates none."""

from typing import NamedTuple

import numpy as np

from hmjax.smm.objective.covariance import inverse_root, root


class Lookalikes(NamedTuple):
    samples: np.ndarray  # by sample, period and column, with a mean of 0
    independent_periods: float  # that the most persistent combination of the columns is worth


def lookalikes(series: np.ndarray, count: int, seed: int) -> Lookalikes:
    """From an autoregression for each combination of the columns that is apart from the others.

    Those combinations are uncorrelated both in the same period and one period apart. The
    shocks are the series' own, redrawn by period, since skewed terms move a mean with its error.
    """
    periods, centred = len(series), series - series.mean(axis=0)
    covariance = centred.T @ centred / periods
    white = centred @ inverse_root(covariance).T
    _, axes = np.linalg.eigh((white[1:].T @ white[:-1] + white[:-1].T @ white[1:]) / periods)
    redrawn = np.random.default_rng(seed).integers(periods, size=(count, periods))
    apart = abs(np.arange(periods) - np.arange(periods)[:, None])
    factors, worth = np.zeros((count, periods, len(axes))), float(periods)
    for column, factor in enumerate((white @ axes).T):
        if factor @ factor > 0.5 * periods:  # the others are what a singular covariance leaves
            correlations = _autocorrelations(factor)[apart]
            lower = np.linalg.cholesky(correlations)
            shocks = np.linalg.solve(lower, factor)
            draws = ((shocks - shocks.mean()) / shocks.std())[redrawn]
            # The observed variance is that round the sample's own mean.
            size = 1 / np.sqrt(1 - correlations.mean())
            factors[..., column] = size * draws @ lower.T
            worth = min(worth, 1 / correlations.mean())
    return Lookalikes(factors @ axes.T @ root(covariance), worth)


def _autocorrelations(series: np.ndarray) -> np.ndarray:
    """At every lag, from Yule and Walker's autoregression of the order that Schwarz's rule picks.

    A short sample understates persistence, and coverage suffers most where it does. So the first
    partial autocorrelation is raised by its bias and by one standard error.
    """
    periods = len(series)
    observed = np.correlate(series, series, "full")[periods - 1 :] / (series @ series)
    partials, weights, variance = [], np.zeros(0), 1.0
    for lag in range(1, int(periods ** (1 / 3)) + 1):
        partials.append((observed[lag] - weights @ observed[lag - 1 : 0 : -1]) / variance)
        weights, variance = _longer(weights, variance, partials[-1])
    scores = np.cumsum(periods * np.log1p(-np.square(partials)) + np.log(periods))
    first, partials = partials[0], partials[: scores.argmin() + 1]
    raised = first + (1 + 4 * first) / periods + np.sqrt((1 - first**2) / periods)
    partials[0] = np.clip(raised, first, max(1 - 1 / periods, first))

    implied, weights, variance = np.ones(periods), np.zeros(0), 1.0
    for lag in range(1, periods):
        implied[lag] = weights @ implied[lag - 1 :: -1][: len(weights)]
        if lag <= len(partials):
            implied[lag] += variance * partials[lag - 1]
            weights, variance = _longer(weights, variance, partials[lag - 1])
    return implied


def _longer(weights: np.ndarray, variance: float, partial: float) -> tuple[np.ndarray, float]:
    """Durbin and Levinson's step to an autoregression with one more lag."""
    return np.append(weights - partial * weights[::-1], partial), variance * (1 - partial**2)
