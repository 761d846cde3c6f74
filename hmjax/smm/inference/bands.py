"""How far results, and best policies, move with the estimates."""

import dataclasses
from collections.abc import Callable

import numpy as np

from hmjax.smm.derivatives.differences import inverse_of_moves
from hmjax.smm.derivatives.evaluator import Evaluate
from hmjax.smm.inference.linearization import delta_method
from hmjax.smm.search.optimize import solved_again
from hmjax.smm.search.policy import Policy
from hmjax.smm.search.setup import Outcome

FLAT_MOVE = 0.02  # of a parameter: how far slopes are measured along an unidentified direction
BAND_STEP = 0.1  # of a standard error
BAND_TOLERANCE = 1e-10


def uncertainty_frame(covariance: np.ndarray, flat: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Independent moves of a standard error, and short ones along the `flat` directions."""
    errors = np.sqrt(np.abs(np.diag(covariance)))
    spread = np.where(errors > 0, errors, 1.0)
    variances, axes = np.linalg.eigh(covariance / np.outer(spread, spread))
    kept = variances > 1e-14
    moves = list((errors[:, None] * axes[:, kept] * np.sqrt(variances[kept])).T)
    for direction in flat[flat.any(axis=1)]:
        moves.append(FLAT_MOVE * direction / np.abs(direction / np.where(values, values, 1)).max())
    return np.reshape(moves, (len(moves), len(values))).T


def policy_errors(
    best: Policy,
    natural: Callable[[np.ndarray], np.ndarray],
    evaluator_at: Callable[[np.ndarray], Evaluate],
    estimates: np.ndarray,
    covariance: np.ndarray,
    flat: np.ndarray,
) -> np.ndarray | None:
    """Of the objective and the policy, by the delta method on solving again near the estimates.

    None if one of those searches does not converge.
    """
    frame = uncertainty_frame(covariance, flat, estimates) * (1.0 if best.rough else BAND_STEP)
    settings = dataclasses.replace(best.setup.settings, tolerance=BAND_TOLERANCE)
    setup = dataclasses.replace(best.setup, settings=settings, trusted=True)
    changes = np.zeros((1 + len(best.point), frame.shape[1]))
    for column, move in enumerate(frame.T):
        for sign in (1, -1):
            found = solved_again(best, evaluator_at(estimates + sign * move), setup)
            if found.outcome != Outcome.converged:
                return None
            changes[:, column] += sign * np.append(found.here.values[0], natural(found.point)) / 2
    # Along a flat direction, the search's own noise must not pass for a change.
    along_flat = np.arange(frame.shape[1]) >= frame.shape[1] - flat.any(axis=1).sum()
    noise = np.abs(np.append(1e-9 * best.loss, 1e-6 * natural(best.point)))
    changes[:, along_flat] *= np.abs(changes[:, along_flat]) >= noise[:, None]
    return delta_method(changes @ inverse_of_moves(frame), covariance, flat)
