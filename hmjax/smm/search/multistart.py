"""Starting points spread over a box, and the distinct optima that they lead to."""

import warnings

import numpy as np

from hmjax.smm.objective.problem import Box
from hmjax.smm.search.fit import Fit
from hmjax.smm.search.pool import Ending
from hmjax.smm.search.review import STIFFENING
from hmjax.smm.search.setup import Outcome
from hmjax.smm.search.state import Search

SAME_LOSS = 1e-6
SAME_POINT = 1e-3  # as a share of each width
SAME_ROUGH_POINT = 0.1


def sobol(box: Box, count: int, seed: int) -> np.ndarray:
    """Scrambled Sobol points inside the bounds, even in logs where the box is."""
    from scipy.stats import qmc  # slow to import, and most runs draw nothing

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # any count is allowed
        return box.from_unit_cube(qmc.Sobol(len(box.lower), rng=seed).random(count))


def informed(fresh: Search, scout: Fit) -> Search:
    """With the scales and the supplier of slopes that another start of the problem has found."""
    plan, notes = scout.search.plan, scout.search.notes
    if np.isinf(plan.tolerance):  # it had no solution
        return fresh
    learnt = ("unit", "tolerance", "tested", "by_differences", "window", "limit_sizes")
    return fresh.changed(
        **{name: getattr(plan, name) for name in learnt},
        **{name: getattr(notes, name) for name in ("distrusted", "tested_at", "kinked")},
        stiffness=STIFFENING * scout.unit / scout.limit_scales,
    )


def distinct_optima(found: Ending, whitener: np.ndarray, unit: float) -> np.ndarray:
    """For each search, the rank by loss of the optimum that it reached, from 1; 0 for none.

    Searches of rough moments end apart. They count as one if the slopes put them within two
    standard errors of each other, and they are near: at a best policy, every slope is 0.
    """
    ranks = np.zeros(len(found.loss), int)
    leaders: list[int] = []
    for member in np.argsort(found.loss, kind="stable"):
        if found.outcome[member] != Outcome.converged:
            continue
        apart = found.point[leaders] - found.point[member]
        near = np.all(np.abs(apart) <= SAME_POINT * found.widths[member], axis=1)
        near &= np.isclose(found.loss[leaders], found.loss[member], SAME_LOSS, SAME_LOSS * unit**2)
        if found.rough[member]:
            near = np.linalg.norm(apart @ (whitener @ found.slopes[member]).T, axis=1) <= 2 * unit
            near &= np.all(np.abs(apart) <= SAME_ROUGH_POINT * found.widths[member], axis=1)
        same = np.flatnonzero(near)
        if not same.size:
            leaders.append(member)
        ranks[member] = same[0] + 1 if same.size else len(leaders)
    return ranks
