"""The loss along each free parameter."""

import numpy as np
import pandas as pd

from hmjax.commands.estimator import Estimator
from hmjax.commands.findings import Findings
from hmjax.commands.notices import penalty_note
from hmjax.smm.inference.linearization import Linearization
from hmjax.smm.inference.resampling import held, profile_points
from hmjax.smm.monitor import Monitor
from hmjax.smm.search.fit import Fit
from hmjax.smm.search.setup import Outcome


def add_loss_profiles(
    findings: Findings, estimator: Estimator, fit: Fit, local: Linearization, monitor: Monitor
) -> None:
    job, problem = findings.job, estimator.problem
    settings, box = job.spec.sensitivity, problem.box
    reoptimize, stretch = settings.profile == "reoptimize", box.stretch(estimator.values(fit))
    # With the others held, the loss rises much faster than the standard error suggests.
    with np.errstate(divide="ignore"):
        alone = fit.unit / np.linalg.norm(local.whitener @ local.jacobian, axis=0)
    errors = (local.std_errors if reoptimize else alone) / stretch
    points, moved = profile_points(fit, errors, settings.profile_points)

    if reoptimize:
        trusting = Estimator.of(job, problem, monitor).with_setup(trusted=True)
        found = trusting.search_each(
            lambda row: held(fit, points[row], moved[row]), len(points), monitor, "profiles"
        )
        loss = np.where(found.outcome == Outcome.converged, found.loss, np.nan)
    else:
        loss, away = np.full(len(points), fit.loss), np.any(points != fit.point, axis=1)
        with monitor.doing("Solving along each parameter"):
            solved = estimator.evaluate([fit.site.probe(point) for point in points[away]])
        loss[away] = list(map(fit.loss_at, solved))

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
