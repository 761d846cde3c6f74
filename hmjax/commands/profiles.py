"""The loss along each free parameter."""

import numpy as np
import pandas as pd

from hmjax.commands.findings import Findings
from hmjax.smm.grid import evaluate_points
from hmjax.smm.inference import Linearization
from hmjax.smm.monitor import Monitor
from hmjax.smm.multistart import minimize_each
from hmjax.smm.optimality import start_at
from hmjax.smm.problem import Problem
from hmjax.smm.search import Outcome

REACH = 3.0  # standard errors on each side
WIDEST = 0.25  # of the box's width on each side


def add_loss_profiles(
    findings: Findings, problem: Problem, values: np.ndarray, local: Linearization, monitor: Monitor
) -> None:
    job, box = findings.job, problem.box
    settings = job.spec.sensitivity
    reoptimize = settings.profile == "reoptimize"
    # With the others held, the loss rises much faster than the standard error suggests.
    unit = local.std_errors if reoptimize else 1 / local.identification.lengths
    reach = np.fmin(REACH * unit, WIDEST * local.sizes) / np.where(box.log, values, 1.0)
    start = start_at(problem, values, local.jacobian)
    lower, upper = np.minimum(start.lower, start.point), np.maximum(start.upper, start.point)
    ends = np.clip([start.point - reach, start.point + reach], lower, upper)

    moved = np.repeat(np.eye(len(values), dtype=bool), settings.profile_points, axis=0)
    levels = np.linspace(ends[0], ends[1], settings.profile_points).T.ravel()
    points = np.where(moved, levels[:, None], start.point)
    if reoptimize:
        starts = [
            start._replace(
                point=point, lower=np.where(held, point, lower), upper=np.where(held, point, upper)
            )
            for point, held in zip(points, moved, strict=True)
        ]
        found = minimize_each(problem, job.settings, starts, job.batch_size, monitor, "profiles")
        loss = np.where(found.outcome == Outcome.converged, found.loss, np.nan)
    else:
        loss = evaluate_points(
            problem, box.natural(points), job.batch_size, monitor, "profiles"
        ).loss

    table = pd.DataFrame(
        {
            "parameter": np.repeat(problem.free, settings.profile_points),
            "value": box.natural(points)[moved],
            "loss": np.where(np.isfinite(loss), loss, np.nan),
        }
    )
    others = "re-estimated at each point" if reoptimize else "held at their values"
    note = f"The other parameters are {others}. Blank where there is no solution."
    findings.add("loss_profiles", table, "The loss along each parameter", note)
