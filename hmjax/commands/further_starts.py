"""Before the data are said to reject a model: is there a better optimum elsewhere?"""

import time

import numpy as np

from hmjax.commands.estimator import Estimator
from hmjax.smm.monitor import Monitor
from hmjax.smm.objective.problem import Box
from hmjax.smm.search.fit import Fit
from hmjax.smm.search.inspection import PROVISIONAL_TOLERANCE
from hmjax.smm.search.multistart import informed, sobol
from hmjax.smm.search.setup import Outcome
from hmjax.smm.search.state import Search

STARTS = 24
SHARE, LEAST_SECONDS = 0.25, 1.0  # of the time that the estimate has taken so far
AROUND = 2.0  # large moves on each side of the estimate, where there is no bound


def further_starts(
    estimator: Estimator, fit: Fit, began: float, monitor: Monitor, stage: str
) -> tuple[np.ndarray, float, int]:
    """The lowest point that they reach, its loss, and how many of them ended in time."""
    box = estimator.problem.box
    ends = [
        np.where(np.isfinite(bound), bound, fit.point + sign * AROUND * fit.widths)
        for bound, sign in ((fit.lower, -1), (fit.upper, 1))
    ]
    within = Box(box.natural(ends[0]), box.natural(ends[1]), box.log)
    points = sobol(within, STARTS, estimator.job.spec.seed)

    def start(row: int) -> Search:
        return informed(estimator.start(points[row]), fit).changed(tolerance=PROVISIONAL_TOLERANCE)

    seconds = max(SHARE * (time.monotonic() - began), LEAST_SECONDS)
    quick = estimator.with_setup(trusted=True, provisional=not estimator.setup.limited)
    found = quick.search_each(start, STARTS, monitor, stage, seconds)
    losses = np.where(found.outcome == Outcome.infeasible, np.inf, found.loss)
    ended = int(np.sum(found.outcome != Outcome.out_of_time))
    return found.point[losses.argmin()], float(losses.min()), ended
