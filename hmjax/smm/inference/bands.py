"""Bands of results: by the delta method where that holds, and else over the confidence set."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hmjax.smm.derivatives.differences import direction

FLAT_MOVE = 0.02  # of a parameter: how far slopes are measured along an unidentified direction
SAME_POINT = 0.2  # of a move's length: one that near it gives 98% of a linear result's change

ResultsAt = Callable[[np.ndarray], np.ndarray]  # a row for each row of moves; NaN if unsolved


def uncertainty_frame(covariance: np.ndarray, flat: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Independent moves of a standard error, and short ones along the `flat` directions."""
    errors = np.sqrt(np.abs(np.diag(covariance)))
    spread = np.where(errors > 0, errors, 1.0)
    variances, axes = np.linalg.eigh(covariance / np.outer(spread, spread))
    kept = variances > 1e-14
    moves = list((errors[:, None] * axes[:, kept] * np.sqrt(variances[kept])).T)
    for each in flat[flat.any(axis=1)]:
        moves.append(FLAT_MOVE * each / np.abs(each / np.where(values, values, 1)).max())
    return np.reshape(moves, (len(moves), len(values))).T


class ConfidenceSet(NamedTuple):
    """As moves from the estimates: an ellipsoid within the intervals, and the profiles' ends.

    The ellipsoid's shadow on each parameter is that parameter's normal interval.
    """

    axes: np.ndarray  # one a column
    intervals: np.ndarray
    ends: np.ndarray

    def shares(self, units: np.ndarray) -> np.ndarray:
        """How much of each row of moves, in units of the axes, lies within the intervals."""
        moves = units @ self.axes.T
        room = np.where(moves < 0, *self.intervals) / np.where(moves == 0, np.nan, moves)
        return np.fmin.reduce(room, axis=1, initial=1).clip(0)

    def moves(self, units: np.ndarray) -> np.ndarray:
        return self.shares(units)[:, None] * units @ self.axes.T


class Bands(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray
    over_set: np.ndarray  # whether the delta method failed its check
    unsolved: np.ndarray  # whether part of the set has no such result


def checked_bands(
    results_at: ResultsAt,
    values: np.ndarray,
    gradients: np.ndarray,
    reaches: np.ndarray,
    region: ConfidenceSet,
    allowed: np.ndarray,
) -> Bands:
    """`reaches` are the delta method's half-widths. A result may miss its line by `allowed`."""
    count = region.axes.shape[1]
    units = np.vstack([np.eye(count), *[direction(np.eye(count))] * (count > 1)])
    units = np.vstack([units, -units])
    moves = np.vstack([region.moves(units), region.ends])
    changes = results_at(moves) - values
    known = np.isfinite(values + reaches)
    gradients = np.where(known[:, None], gradients, 0)
    steepest = gradients @ region.axes
    steepest /= np.linalg.norm(steepest, axis=1, keepdims=True).clip(1e-300)
    cut_short = np.minimum(region.shares(steepest), region.shares(-steepest))
    fails = known & (
        np.any(abs(changes - moves @ gradients.T) > allowed, axis=0)
        | np.any(abs(changes) > reaches + allowed, axis=0)
        | ((1 - cut_short) * reaches > allowed)
    )

    ahead, behind = (np.arange(count) + start for start in (0, len(units) // 2))
    shares = region.shares(units)[:, None].clip(1e-6)
    rates = np.nan_to_num(changes[: len(units), fails]) / shares
    bends = 2 * (rates[ahead] + rates[behind]) / (shares[ahead] + shares[behind])
    slopes = rates[ahead] - bends * shares[ahead] / 2
    tried = list(units)
    # A kink misleads the parabolas, and often lies in one parameter, so their own ends count too.
    own = region.axes / np.linalg.norm(region.axes, axis=1, keepdims=True).clip(1e-300)
    for sign in (1, -1):
        for peak in [*(sign * own * fails.any()), *_peaks(sign * slopes.T, sign * bends.T)]:
            if (
                np.linalg.norm(np.array(tried) - peak, axis=1).min()
                > SAME_POINT * (length := np.linalg.norm(peak))
                and length > 1e-3
            ):
                tried.append(peak)
    if further := tried[len(units) :]:
        changes = np.vstack([changes, results_at(region.moves(np.array(further))) - values])

    unsolved = known & np.isnan(changes).any(axis=0)
    least = np.where(fails & ~unsolved, 0, reaches)
    below, above = (np.fmax.reduce(s * changes * fails, axis=0, initial=0) for s in (-1, 1))
    return Bands(
        values - np.maximum(below, least), values + np.maximum(above, least), fails, unsolved
    )


def _peaks(slopes: np.ndarray, bends: np.ndarray) -> np.ndarray:
    """For each row, where the sum of slopes * u + bends * u^2 / 2 is highest in the unit ball."""
    low = bends.max(axis=1, keepdims=True, initial=0)
    high = low + np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300
    for _ in range(50):
        middle = (low + high) / 2
        outside = np.sum(np.square(slopes / (middle - bends).clip(1e-150)), 1, keepdims=True) > 1
        low, high = np.where(outside, middle, low), np.where(outside, high, middle)
    return slopes / (high - bends).clip(1e-150)
