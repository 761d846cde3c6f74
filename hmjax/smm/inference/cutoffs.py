"""How far the loss may rise inside each parameter's interval, and whether normal ends agree."""

import dataclasses
from typing import NamedTuple

import numpy as np

from hmjax.smm.inference.errors import Estimate
from hmjax.smm.inference.linearization import Linearization, normal_quantile
from hmjax.smm.search.fit import Fit

AGREEMENT, ROUGH_AGREEMENT = 0.1, 0.2  # between a normal end's distance and the profile's
LARGEST_CORRECTION = 4.0  # rises: what a linear step of the other parameters may be said to gain


class Cutoffs(NamedTuple):
    """Under efficient weights and a known covariance, every rise is a quantile of chi-squared."""

    rises: np.ndarray  # a row for the parameters' lower ends, and one for their upper ends
    reaches: np.ndarray  # likewise: the distances of the normal ends, in natural units
    directions: np.ndarray  # a row each: how the coordinates move along its profile, for its 1
    simulated: bool = False  # whether the critical values are, as for time series

    def coarse(self, fit: Fit) -> bool:
        """Whether noise, in the loss or in the critical values, makes precise ends pointless."""
        return self.simulated or fit.noisy

    def rise(self, place: int, move: float) -> float:
        return float(self.rises[int(move > 0), place])


def unbound(estimate: Estimate) -> Linearization:
    """Without the bounds and the limits that a profile may move away from."""
    local, criterion = estimate.local, estimate.fit.setup.criterion
    equal = (criterion.least == criterion.most)[estimate.fit.binding]
    if equal.all() and not local.at_bound.any():
        return local
    return dataclasses.replace(local, at_bound=local.at_bound & False, binding=local.binding[equal])


def cutoffs(
    estimate: Estimate,
    level: float,
    factors: np.ndarray,
    robust: np.ndarray | None,
) -> Cutoffs:
    """A rise is an estimate's variance over the inverse curvature of its profile.

    `factors` widen the standard errors. The `robust` covariance is given for a model that misses.
    """
    local, loose = estimate.local, unbound(estimate)
    stretch = estimate.problem.box.stretch(estimate.values)
    variances = np.diag(estimate.covariance) * factors**2
    pairs = [(variances, local.inverse_hessian)]
    pairs.append((np.diag(loose.covariance) * factors**2, loose.inverse_hessian))
    inverse = local.inverse_hessian
    if robust is not None:
        inverse = local.newton_correction(estimate.curvature) @ inverse
        pairs.append((np.diag(robust), inverse))
        variances = np.maximum(variances, np.diag(robust))
    scales = np.max([own / np.diag(each).clip(1e-300) for own, each in pairs], axis=0)
    pinned = np.diag(inverse) <= 1e-6 * np.diag(loose.inverse_hessian)
    inverse = np.where(pinned[:, None], loose.inverse_hessian, inverse) / np.outer(stretch, stretch)
    directions = inverse / np.diag(inverse).clip(1e-300)[:, None]
    np.fill_diagonal(directions, 1)
    reaches = np.sqrt(np.abs(np.where(pinned, pairs[1][0], variances)))
    quantile = normal_quantile(level)
    both_sides = np.full((2, 1), quantile)
    return Cutoffs(both_sides**2 * scales, both_sides * reaches, directions)


def normal_ends_hold(estimate: Estimate, cut: Cutoffs, places: np.ndarray) -> np.ndarray:
    """For these parameters, whether the profile is at its cut-off at both normal ends.

    Each end takes one solve. What the other parameters would gain from there is taken as linear.
    """
    fit, box = estimate.fit, estimate.problem.box
    if fit.binding.any() or (fit.kinked and not fit.noisy):
        return np.zeros(len(places), bool)
    trials = []
    for place, sign in ((place, sign) for place in places for sign in (-1, 1)):
        ends = estimate.values + sign * cut.reaches[int(sign > 0)] * (
            np.arange(len(fit.point)) == place
        )
        if box.lower[place] < ends[place] < box.upper[place]:
            move = (box.coordinates(ends) - fit.point)[place] * cut.directions[place]
            if np.all(fit.site.at(move) == fit.point + move):
                trials.append((place, fit.point + move))
    solved = fit.evaluate([fit.site.probe(point) for _, point in trials])
    shifts, criterion = fit.whitener @ estimate.around.jacobian, fit.setup.criterion
    pull = shifts.T @ fit.residuals  # rough searches end short of where it is 0
    hessian = shifts.T @ shifts + estimate.around.curvature
    tolerance, passed = ROUGH_AGREEMENT if cut.coarse(fit) else AGREEMENT, np.zeros(len(fit.point))
    for (place, point), found in zip(trials, solved, strict=True):
        if found.status or criterion.excess(found.values).any():
            continue
        move, free = point - fit.point, ~fit.pressed & (np.arange(len(point)) != place)
        residuals = fit.whitener @ (found.values - fit.targets)
        gradient = shifts.T @ residuals + estimate.around.curvature @ move - pull * ~fit.pressed
        frame = fit.frame(shifts * free)[:, free] * free[:, None]
        step = -frame @ np.linalg.lstsq(frame.T @ hessian @ frame, frame.T @ gradient, 1e-6)[0]
        gain, allowed = -gradient @ step, cut.rise(place, move[place])
        rise = residuals @ residuals - fit.loss - 2 * pull @ move - gain
        released = (gradient + hessian @ step) * pull <= 0
        inside = np.all(fit.site.at(move + step) == fit.point + (move + step))
        passed[place] += (
            inside
            and not released[fit.pressed].any()
            and abs(gain) <= LARGEST_CORRECTION * allowed
            and (1 - tolerance) ** 2 * allowed <= rise <= (1 + tolerance) ** 2 * allowed
        )
    return passed[places] == 2


def weak_cutoff(estimate: Estimate, place: int, level: float) -> float:
    """The quantile of the least loss with this parameter held at the truth, however weak it is.

    Under efficient weights it is that of Stock and Wright's (2000) chi-squared. Under others the
    loss is a weighted sum of such, which is matched on its mean and variance.
    """
    from scipy.special import chdtri  # slow to import, and seldom needed

    local = unbound(estimate)
    held = dataclasses.replace(local, at_bound=np.arange(len(local.at_bound)) == place)
    leaves = np.eye(len(local.slopes)) - local.slopes @ held.interior.pseudo_inverse
    moments, bends = np.split(leaves, np.cumsum([len(local.whitener), len(local.penalty)]), 1)[:2]
    moments = moments @ local.whitener
    covariance = moments @ local.moment_covariance @ moments.T + bends @ bends.T
    mean, half_variance = np.trace(covariance), np.sum(covariance**2)
    return float(half_variance / mean * chdtri(mean**2 / half_variance, 1 - level))
