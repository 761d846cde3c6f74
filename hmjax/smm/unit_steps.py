"""How far a parameter must move to shift the moments, found by trying where slopes cannot tell."""

import numpy as np

from hmjax.smm.search_state import Search
from hmjax.smm.setup import Setup
from hmjax.smm.tasks import Task, together

ROUNDING = 1e-13
FIRST_SHARE = 0.03  # of the parameter's size
GROWTH = 30.0
RUNGS = 24
FARTHEST = 1e12  # times that size: beyond it, rounding alone would move the moments


def measure_unit_steps(search: Search, setup: Setup, errors: float | None = None) -> Task[bool]:
    """Set `search.unit_steps` where the slopes are negligible. Tells whether any was.

    With `errors`, a rough measure over about that many standard errors will do.
    """
    doubted = np.flatnonzero(search.negligible(setup) & (search.lower < search.upper)).tolist()
    found = yield from together([_unit_step(search, setup, place, errors) for place in doubted])
    search.unit_steps = search.unit_steps.copy()
    search.unit_steps[doubted] = found
    return bool(doubted)


def _shift(search: Search, setup: Setup, place: int, step: float, both: bool) -> Task[float]:
    """In standard errors, on the side that moves more; inf if neither has a solution."""
    centre = search.here
    lengths: list[float] = []
    for move in (step, -step):
        point = centre.point + move * (np.arange(len(centre.point)) == place)
        point = np.clip(point, search.lower, search.upper)
        if point[place] == centre.point[place] or (any(lengths) and not both):
            continue
        (found,) = yield [search.probe(point)]
        if found.status == 0:
            change = found.values - centre.values
            real = np.where(np.abs(change) > ROUNDING * np.abs(centre.values), change, 0)
            lengths.append(float(search.shift(setup, real)))
    return max(lengths, default=np.inf)


def _unit_step(search: Search, setup: Setup, place: int, errors: float | None) -> Task[float]:
    """The move for one standard error; inf if nothing responds."""
    aim, slack, both = errors or 1.0, 10 if errors else 3, errors is None
    size, here = search.sizes(setup)[place] or 1.0, search.point[place]
    room = max(search.upper[place] - here, here - search.lower[place])
    slope = search.shift(setup, search.slopes[:, place])
    if slope > 1e-250:
        moved = yield from _shift(search, setup, place, aim / slope, both)
        if 0.5 < moved / aim < 2:
            return float(1 / slope)
    step, short, long, best = FIRST_SHARE * size * np.sqrt(aim), 0.0, np.inf, np.inf
    for _ in range(RUNGS):
        moved = yield from _shift(search, setup, place, step, both)
        if 1e-3 * aim < moved < np.inf:
            best = step / min(moved, slack * aim)
        if aim / slack <= moved <= slack * aim or (moved < aim and step >= room):
            break
        short, long = (step, long) if moved < aim else (short, step)
        if long < 1.002 * short or short > FARTHEST * size:
            break
        aimed = step * np.clip(aim / moved if moved else GROWTH, 1e-3, 1e3)
        step = np.sqrt(short * long) if short and long < np.inf else aimed
    return best
