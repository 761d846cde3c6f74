"""How the optimum moves with the targets and with the parameters that are held fixed."""

from typing import NamedTuple

import numpy as np

from hmjax.smm.derivatives.evaluator import Evaluation
from hmjax.smm.derivatives.scenarios import ScenarioResults
from hmjax.smm.inference.linearization import Linearization

STEP = 1e-5  # of each parameter's size
FIXED_MOVE = 0.02  # of a fixed parameter, unless less would shift the moments by a standard error
BLIND_MOVE = 1e-3  # of one that is zero and moves no moment


class Response(NamedTuple):
    """Derivatives of the estimates, one a row."""

    to_targets: np.ndarray
    to_fixed: np.ndarray


def frame(free: np.ndarray, fixed_values: np.ndarray, fixed_slopes: np.ndarray) -> np.ndarray:
    """The free parameters' frame and a column for each fixed one. Slopes are in standard errors."""
    with np.errstate(divide="ignore"):
        reach = 1 / np.linalg.norm(np.nan_to_num(fixed_slopes, posinf=0, neginf=0), axis=0)
    blind = np.where(reach < 1e6, reach, BLIND_MOVE)
    moves = np.where(fixed_values, np.minimum(FIXED_MOVE * np.abs(fixed_values), reach), blind)
    beside = np.zeros((len(free), len(moves)))
    return np.block([[free, beside], [np.zeros((len(moves), free.shape[1])), np.diag(moves)]])


def curvature(
    results: ScenarioResults, centre: Evaluation, local: Linearization, weights: np.ndarray
) -> np.ndarray:
    """What Gauss-Newton drops of half the loss's second derivatives, in free by all parameters.

    It is a central difference of exact gradients. Second-order autodiff would take minutes to
    compile for digits that no one reports.
    """
    rows = np.flatnonzero(~local.at_bound)
    found = np.zeros((len(local.sizes), len(centre.point)))
    if len(rows):
        steps = STEP * local.sizes[rows, None]
        moves = steps * (rows[:, None] == np.arange(len(centre.point)))
        points = centre.point + np.vstack([moves, -moves])
        ahead, behind = np.split(
            np.array(results.weighted_gradients(points, weights, centre.guess[0])), 2
        )
        found[rows] = (ahead - behind) / (2 * steps)
    return found


def gauss_newton_response(
    local: Linearization, in_fixed: np.ndarray, binding: np.ndarray
) -> Response:
    """Andrews, Gentzkow and Shapiro (2017) for targets; Jorgensen (2023) for fixed parameters.

    `in_fixed` and `binding` are the slopes in the latter, of the moments and the binding limits.
    """
    return Response(local.response, -local.response @ in_fixed - local.inverse[2] @ binding)


def exact_response(local: Linearization, plain: Response, curvature: np.ndarray) -> Response | None:
    """The implicit function theorem on the first-order condition; None if it is no minimum."""
    own, across = np.split(curvature, [len(curvature)], axis=1)
    own = np.where(local.at_bound, 0, own)
    correction = local.newton_correction((own + own.T) / 2) if np.isfinite(own).all() else None
    if correction is None:
        return None
    inverse = local.interior.pseudo_inverse @ local.interior.pseudo_inverse.T
    return Response(correction @ plain.to_targets, correction @ (plain.to_fixed - inverse @ across))
