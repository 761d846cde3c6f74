"""How far a parameter must move to shift the moments, found by trying where slopes cannot tell."""

import numpy as np

from hmjax.smm.search_state import NEGLIGIBLE, Search, Setup
from hmjax.smm.tasks import Task, together

FIRST_SHARE = 0.01  # of the parameter's size
GROWTH = 30.0
RUNGS = 20
FARTHEST = 1e12  # times that size: beyond it, rounding alone would move the moments


def measure_reach(search: Search, setup: Setup, errors: float = 1.0) -> Task[bool]:
    """Set `search.reach` where the slopes are negligible. Tells whether any was."""
    doubted = np.flatnonzero(search.negligible(setup) & (search.lower < search.upper)).tolist()
    found = yield from together([_reach(search, setup, place, errors) for place in doubted])
    search.reach = search.reach.copy()
    search.reach[doubted] = found
    return bool(len(doubted))


def _reach(search: Search, setup: Setup, place: int, errors: float) -> Task[float]:
    """The move for one standard error, measured over about `errors`; inf if nothing responds."""
    centre, size = search.here, search.sizes(setup)[place] or 1.0

    def shift(step: float) -> Task[tuple[float, bool]]:
        """In standard errors, on the side that moves more; and whether both sides are spent."""
        ends = np.clip(
            centre.point[place] + [step, -step], search.lower[place], search.upper[place]
        )
        chosen = np.arange(len(centre.point)) == place
        points = [np.where(chosen, end, centre.point) for end in ends if end != centre.point[place]]
        found = yield [search.probe(point) for point in points]
        changes = [each.values - centre.values for each in found if each.status == 0]
        real = [
            np.where(np.abs(c) > NEGLIGIBLE**1.5 * np.abs(centre.values), c, 0) for c in changes
        ]
        lengths = [float(np.linalg.norm(setup.whitener @ each)) / search.unit for each in real]
        spent = ends[0] == search.upper[place] and ends[1] == search.lower[place]
        return max(lengths, default=np.inf), spent

    slope = np.linalg.norm(setup.whitener @ np.nan_to_num(search.slopes[:, place])) / search.unit
    if slope > 1e-250 and 0.5 < (yield from shift(errors / slope))[0] / errors < 2:
        return float(1 / slope)
    step, short, long, best = FIRST_SHARE * size, 0.0, np.inf, np.inf
    for _ in range(RUNGS):
        moved, spent = yield from shift(step)
        if 1e-3 * errors < moved < np.inf:
            best = step / min(moved, 3 * errors)
        if errors / 3 <= moved <= 3 * errors or (moved < errors and spent):
            break
        short, long = (step, long) if moved < errors else (short, step)
        if long < 1.2 * short or short > FARTHEST * size:
            break
        aimed = step * np.clip(errors / moved if moved else GROWTH, 1e-3, 1e3)
        step = np.sqrt(short * long) if short and long < np.inf else aimed
    return best
