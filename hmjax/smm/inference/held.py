"""The least loss with one parameter held, to the accuracy that an interval needs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hmjax.smm import batch
from hmjax.smm.inference.errors import Estimate
from hmjax.smm.inference.resampling import held
from hmjax.smm.search.fit import Fit
from hmjax.smm.search.pool import Ending
from hmjax.smm.search.setup import Outcome
from hmjax.smm.search.state import Search

# Of the rise to the cut-off: a search stops when its slopes promise less, and counts that as gained.
LEFT, ROUGH_LEFT = 0.05, 0.3
MOST_CHORDS = 4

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
) -> list[Least]:
    """From each start, with the coordinate in its place held."""
    fit, setup = estimate.fit, estimate.fit.setup
    starts, slopes = np.clip(starts, fit.lower, fit.upper), estimate.around.jacobian
    if fit.noisy and (setup.simulated or setup.jumps) and not setup.limited:
        return batch.once(lambda: _by_chords(estimate, places, starts, rises))
    near, searches = fit.at(fit.search._replace(slopes=slopes)), []
    for place, start, rise in zip(places, starts, rises, strict=True):
        tolerance = fit.tolerance if setup.limited else np.sqrt(LEFT * rise / (fit.loss + rise))
        searches.append(
            held(near, start, np.arange(len(start)) == place).changed(tolerance=tolerance)
        )
    found, least = search_each(searches), []
    for row, (point, loss) in enumerate(zip(found.point, found.loss, strict=True)):
        if barred := found.outcome[row] == Outcome.infeasible:
            loss = np.inf
        elif np.isfinite(loss) and not setup.limited:
            _, left = _step(fit, point, found.moments[row], found.slopes[row], places[row])
            loss -= left * (left < 2 * LEFT * rises[row])
        least.append(Least(point, loss, barred))
    return least


def _by_chords(
    estimate: Estimate, places: np.ndarray, points: np.ndarray, rises: np.ndarray
) -> list[Least]:
    """Gauss-Newton steps on the population's slopes, which are less noisy than a search's own."""
    fit, slopes = estimate.fit, estimate.around.jacobian
    _, left_at_estimate = _step(fit, fit.point, fit.here.values, slopes, -1)
    least, lowest = [Least(point, np.inf) for point in points], np.full(len(points), np.inf)
    trials = dict(enumerate(points))
    for _ in range(MOST_CHORDS):
        solved = fit.evaluate([fit.site.probe(point) for point in trials.values()])
        rows, trials = list(trials), {}
        for row, found in zip(rows, solved, strict=True):
            if (loss := fit.loss_at(found)) >= lowest[row]:
                if np.isfinite(lowest[row]):
                    trials[row] = (found.point + least[row].point) / 2
                continue
            step, left = _step(fit, found.point, found.values, slopes, places[row])
            lowest[row] = loss
            least[row] = Least(found.point, loss - min(left, rises[row]) + left_at_estimate)
            if left > ROUGH_LEFT * rises[row]:
                trials[row] = np.clip(found.point + step, fit.lower, fit.upper)
    return least


def _step(
    fit: Fit, point: np.ndarray, values: np.ndarray, slopes: np.ndarray, place: int
) -> tuple[np.ndarray, float]:
    """Gauss-Newton's, of the coordinates that are neither held nor pressed; and its gain."""
    residuals, shifts = fit.whitener @ (values - fit.targets), fit.whitener @ slopes
    pressed = np.where(residuals @ shifts > 0, point <= fit.lower, point >= fit.upper)
    free = ~pressed & (np.arange(len(point)) != place)
    frame = fit.frame(shifts * free) * free[:, None]
    step = -frame @ (residuals @ shifts @ frame) / fit.unit**2
    room = np.where(step < 0, fit.lower, fit.upper) - point
    step *= np.min(room[step != 0] / step[step != 0], where=room[step != 0] != 0, initial=1)
    return step, float(residuals @ residuals - np.sum((residuals + shifts @ step) ** 2))
