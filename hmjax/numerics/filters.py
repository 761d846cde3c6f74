"""Linear filters that remove a trend, as matrices: `matrix @ series` is the cycle.

A matrix treats observed and simulated samples of one length exactly alike, ends included.
"""

import numpy as np


def hodrick_prescott(length: int, smoothing: float) -> np.ndarray:
    """Deviations from the trend that trades fit against `smoothing` times squared curvature."""
    identity = np.eye(length)
    curvature = np.diff(identity, n=2, axis=0)
    return identity - np.linalg.inv(identity + smoothing * curvature.T @ curvature)


def first_difference(length: int) -> np.ndarray:
    """Changes less their mean. The result is one period shorter than the series."""
    changes = np.diff(np.eye(length), axis=0)
    return changes - changes.mean(axis=0)


def linear_detrending(length: int) -> np.ndarray:
    """Deviations from the least-squares line."""
    line = np.vander(np.linspace(-1, 1, length), 2)
    return np.eye(length) - line @ np.linalg.pinv(line)
