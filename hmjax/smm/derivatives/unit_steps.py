"""How far a parameter must move to shift the moments, found by trying where slopes cannot tell."""

from collections.abc import Callable

import numpy as np

from hmjax.smm.derivatives.differences import Neighborhood

ROUNDING = 1e-13
FIRST_SHARE = 0.03  # of the parameter's size
GROWTH = 30.0
RUNGS = 24
SLACK = 3.0  # a move that shifts the moments by a standard error within this factor will do
FARTHEST = 1e12  # times that size: beyond it, rounding alone would move the moments


def unit_step(
    site: Neighborhood, place: int, size: float, in_errors: Callable[[np.ndarray], float]
) -> float:
    """The move of one coordinate that is worth a standard error; inf if nothing responds."""
    centre, along = site.centre, np.arange(len(site.lower)) == place

    def shift(step: float) -> float:
        """On the side that moves more; inf if neither has a solution."""
        points = [site.at(move * along) for move in (step, -step)]
        found = site.evaluate([site.probe(each) for each in points if np.any(each != centre.point)])
        changes = [each.values - centre.values for each in found if each.status == 0]
        real = (each * (abs(each) > ROUNDING * abs(centre.values)) for each in changes)
        return max(map(in_errors, real), default=np.inf)

    room = max(abs(end[place] - centre.point[place]) for end in (site.lower, site.upper))
    step, short, long, best = FIRST_SHARE * size, 0.0, np.inf, np.inf
    for _ in range(RUNGS):
        moved = shift(step)
        if 1e-3 < moved < np.inf:
            best = step / min(moved, SLACK)
        if 1 / SLACK <= moved <= SLACK or (moved < 1 and step >= room):
            break
        short, long = (step, long) if moved < 1 else (short, step)
        if long < 1.002 * short or short > FARTHEST * size:
            break
        aimed = step * np.clip(1 / moved if moved else GROWTH, 1e-3, 1e3)
        step = np.sqrt(short * long) if short and long < np.inf else aimed
    return best
