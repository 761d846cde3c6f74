"""The least loss with one parameter held, to the accuracy that an interval needs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hmjax.smm.inference.errors import Estimate
from hmjax.smm.inference.resampling import held
from hmjax.smm.search.fit import Fit
from hmjax.smm.search.pool import Ending
from hmjax.smm.search.setup import Outcome
from hmjax.smm.search.state import Search

# Of the rise to the cut-off: a search stops when its slopes promise less, which counts as gained.
LEFT = 0.05

SearchEach = Callable[[list[Search]], Ending]


class Least(NamedTuple):
    point: np.ndarray
    loss: float  # inf if there is none
    barred: bool = False  # whether that is because the limits cannot hold


def least_losses(
    estimate: Estimate,
    search_each: SearchEach,
    places: np.ndarray,
    starts: np.ndarray,
    rises: np.ndarray,
    others: tuple[np.ndarray, np.ndarray],
) -> list[Least]:
    """From each start, with the coordinate in its place held and the `others` within these ends."""
    fit, setup = estimate.fit, estimate.fit.setup
    starts, slopes = np.clip(starts, fit.lower, fit.upper), estimate.around.jacobian
    search = fit.search._replace(slopes=slopes).changed(lower=others[0], upper=others[1])
    near, searches = fit.at(search), []
    for place, start, rise in zip(places, starts, rises, strict=True):
        tolerance = fit.tolerance if setup.limited else np.sqrt(LEFT * rise / (fit.loss + rise))
        own = np.arange(len(start)) == place
        start = np.where(own, start, np.clip(start, *others))
        searches.append(held(near, start, own).changed(tolerance=tolerance))
    left_at_estimate = _left(fit, fit.point, fit.here.values, slopes, -1)
    found, least = search_each(searches), []
    for row, (point, loss) in enumerate(zip(found.point, found.loss, strict=True)):
        if barred := found.outcome[row] == Outcome.infeasible:
            loss = np.inf
        elif np.isfinite(loss) and not setup.limited:
            left = _left(near, point, found.moments[row], found.slopes[row], places[row])
            loss += left_at_estimate - min(left, rises[row] * (fit.noisy or 2 * LEFT))
        least.append(Least(point, loss, barred))
    return least


def _left(fit: Fit, point: np.ndarray, values: np.ndarray, slopes: np.ndarray, place: int) -> float:
    """What a Gauss-Newton step would gain. Rough searches stall short of it by chance."""
    residuals, shifts = fit.whitener @ (values - fit.targets), fit.whitener @ slopes
    pressed = np.where(residuals @ shifts > 0, point <= fit.lower, point >= fit.upper)
    free = ~pressed & (np.arange(len(point)) != place)
    frame = fit.frame(shifts * free) * free[:, None]
    step = -frame @ (residuals @ shifts @ frame) / fit.unit**2
    room = np.where(step < 0, fit.lower, fit.upper) - point
    step *= np.min(room[step != 0] / step[step != 0], where=room[step != 0] != 0, initial=1)
    return float(residuals @ residuals - np.sum((residuals + shifts @ step) ** 2))
