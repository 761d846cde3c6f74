"""The loss along each free parameter."""

import numpy as np
import pandas as pd

from hmjax.commands.estimator import Estimator
from hmjax.commands.findings import Findings
from hmjax.commands.notices import penalty_note
from hmjax.commands.replications import search_each
from hmjax.smm.inference import Linearization
from hmjax.smm.monitor import Monitor
from hmjax.smm.search_state import Search
from hmjax.smm.setup import Outcome

REACH = 3.0  # standard errors on each side
WIDEST = 0.25  # of the box's width on each side


def add_loss_profiles(
    findings: Findings, estimator: Estimator, search: Search, local: Linearization, monitor: Monitor
) -> None:
    job, problem, setup = findings.job, estimator.problem, estimator.setup
    settings, box = job.spec.sensitivity, problem.box
    reoptimize, stretch = settings.profile == "reoptimize", box.stretch(estimator.values(search))
    # With the others held, the loss rises much faster than the standard error suggests.
    with np.errstate(divide="ignore"):
        alone = search.unit / np.linalg.norm(local.whitener @ local.jacobian, axis=0)
    unit = (local.std_errors if reoptimize else alone) / stretch
    reach = np.fmin(REACH * unit, WIDEST * search.widths(setup))
    ends = np.clip([search.point - reach, search.point + reach], search.lower, search.upper)

    moved = np.repeat(np.eye(len(unit), dtype=bool), settings.profile_points, axis=0)
    levels = np.linspace(ends[0], ends[1], settings.profile_points).T.ravel()
    points = np.where(moved, levels[:, None], search.point)

    def held(row: int) -> Search:
        lower, upper = (np.where(moved[row], points[row], e) for e in (search.lower, search.upper))
        return search.warm_started(
            point=points[row], lower=lower, upper=upper, slopes=search.slopes
        )

    if reoptimize:
        searcher = Estimator.of(job, problem, monitor)
        found = search_each(searcher, held, len(points), monitor, "profiles")
        loss = np.where(found.outcome == Outcome.converged, found.loss, np.nan)
    else:
        loss = np.full(len(points), search.loss)
        away = np.flatnonzero(np.abs(levels - search.point @ moved.T) > 1e-9 * reach @ moved.T)
        with monitor.doing("Solving along each parameter"):
            solved = estimator.evaluate([search.probe(point, False) for point in points[away]])
        loss[away] = [search.loss_of(setup, each) for each in solved]

    table = pd.DataFrame(
        {
            "parameter": np.repeat(problem.free, settings.profile_points),
            "value": box.natural(points)[moved],
            "loss": np.where(np.isfinite(loss), loss, np.nan),
        }
    )
    others = "re-estimated at each point" if reoptimize else "held at their values"
    note = f"The other parameters are {others}. Blank where there is no solution."
    note += penalty_note(problem)
    findings.add("loss_profiles", table, "The loss along each parameter", note)
