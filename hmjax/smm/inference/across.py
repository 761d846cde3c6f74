"""Cut-offs that allow for noise that differs from one end of an interval to the other."""

from collections.abc import Callable, Sequence

import numpy as np

from hmjax.smm.derivatives.simulation import other_seed
from hmjax.smm.inference.cutoffs import AGREEMENT, ROUGH_AGREEMENT, Cutoffs, unbound
from hmjax.smm.inference.errors import Estimate
from hmjax.smm.search.fit import Fit

MOST_CALIBRATIONS = 2  # of one end
TO_A_BOUND = 0.9  # of the way: a model may have no solution on it
NOISE_SEEDS = 10


def _normal_end(
    estimate: Estimate, cut: Cutoffs, side: int, place: int, factor: float = 1.0
) -> tuple[np.ndarray, bool]:
    """With the other parameters where they are then expected. Also whether a bound stops it."""
    fit, box, covariance = estimate.fit, estimate.problem.box, unbound(estimate).covariance
    reach = (2 * side - 1) * factor * cut.reaches[side, place]
    move = reach * covariance[place] / covariance[place, place].clip(1e-300)
    room = TO_A_BOUND * (np.where(move < 0, box.lower, box.upper) - estimate.values)
    stopped = abs(move) >= abs(room)
    point = box.coordinates(estimate.values + np.where(stopped, room, move))
    return np.clip(point, fit.lower, fit.upper), bool(stopped[place])


def calibrated_room(estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, but short of an end that the domain excludes, such as a unit root.

    No critical value is simulated there, and the simulation's own noise would match any target.
    """
    fit, box, domain, values = (
        estimate.fit,
        estimate.problem.box,
        estimate.problem.domain,
        estimate.values,
    )
    lower, upper = (
        np.where(bound == excluded, box.coordinates(values + TO_A_BOUND * (bound - values)), own)
        for bound, excluded, own in (
            (box.lower, domain.above, fit.lower),
            (box.upper, domain.below, fit.upper),
        )
    )
    return lower, upper


def calibrated_across(
    estimate: Estimate, cut: Cutoffs, factors_at: Callable[[np.ndarray], np.ndarray]
) -> Cutoffs:
    """With each end's critical value taken at that end, as in Hansen's (1999) grid bootstrap.

    `factors_at` a point are its critical values over the estimate's. They also depend on the other
    parameters, so each is at least its mean over all the ends.
    """
    own, at_ends = np.ones_like(cut.reaches), []
    for side, place in np.argwhere(cut.reaches * estimate.local.identification.identified > 0):
        for _ in range(MOST_CALIBRATIONS):
            point, stopped = _normal_end(estimate, cut, side, place, own[side, place])
            found = factors_at(point)
            found = np.where(found > 0, found, 1.0)
            change, own[side, place] = found[place] / own[side, place], found[place]
            if abs(change - 1) < ROUGH_AGREEMENT or stopped:
                break
        at_ends.append(found)
    own = np.maximum(own, np.mean(at_ends or [np.ones(())], axis=0))
    return cut._replace(rises=cut.rises * own**2, reaches=cut.reaches * own)


def spread_at(fit: Fit, point: np.ndarray, seeds: int) -> np.ndarray | None:
    """The values' covariance over the same seeds at any point; None if one has no solution."""
    probe = fit.site.probe(point)
    found = fit.evaluate([probe._replace(seed=other_seed(fit.seed, each)) for each in range(seeds)])
    if any(each.status for each in found):
        return None
    return np.atleast_2d(np.cov([each.values for each in found], rowvar=False))


def with_noise_across(estimate: Estimate, cut: Cutoffs, places: Sequence[int]) -> Cutoffs:
    """Where a simulation is noisier than at the estimate, its loss is higher and varies more."""
    fit, noise, rises = estimate.fit, estimate.around.noise, cut.rises.copy()
    count, whitener = len(estimate.moments), estimate.local.whitener

    def loss_of(covariance: np.ndarray) -> float:
        return float(np.sum(whitener @ covariance[:count, :count] * whitener))

    total = loss_of(estimate.local.moment_covariance)
    if len(noise.sites) <= NOISE_SEEDS or loss_of(noise.covariance) < AGREEMENT * total:
        return cut
    here = loss_of(noise._replace(sites=noise.sites[1 : 1 + NOISE_SEEDS]).covariance)
    for side, place in ((side, place) for side in (0, 1) for place in places):
        there = spread_at(fit, _normal_end(estimate, cut, side, place)[0], NOISE_SEEDS)
        more = 0.0 if there is None else np.clip(loss_of(there) - here, 0, total)
        rises[side, place] += more * (1 + rises[side, place] / total)
    return cut._replace(rises=rises)
