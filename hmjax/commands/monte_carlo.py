"""`hmjax.monte_carlo`: the estimator on noisy copies of the model's own moments."""

import dataclasses

import numpy as np
import pandas as pd

from hmjax.commands.estimator import Estimator
from hmjax.commands.findings import Findings
from hmjax.commands.inference import (
    REJECTION_LEVEL,
    no_j_test_reason,
    overidentification,
    residual_covariance,
)
from hmjax.commands.replications import (
    outcome_counts,
    search_each,
    searches_table,
    warn_of_failures,
)
from hmjax.errors import SolveError
from hmjax.jobs.job import Job
from hmjax.smm import covariance
from hmjax.smm.inference import interval
from hmjax.smm.monitor import Monitor
from hmjax.smm.search_state import Search
from hmjax.smm.setup import MAX_STEPS
from hmjax.smm.slopes import inspect
from hmjax.smm.surroundings import measure_at_estimate


def run(job: Job, monitor: Monitor, replications: int) -> Findings:
    """Take the job's parameters as true, add noise to their moments, and estimate each draw."""
    free, _ = job.searched()
    findings = Findings(job, "monte_carlo")
    # Levenberg-Marquardt whatever the job says: it leaves the Jacobians that the intervals need.
    steps = job.spec.estimate.max_steps or MAX_STEPS["lm"]
    estimator = Estimator.of(job, job.problem(free), monitor)
    estimator = estimator.with_settings(optimizer="lm", max_steps=steps)
    problem, truth = estimator.problem, job.values_of(free)
    exact = estimator.run(inspect(estimator.start(truth), estimator.setup))
    estimator.require_solved(exact.here)
    around = estimator.run(measure_at_estimate(exact, estimator.setup, job.weighting.covariance, 1))
    spread = residual_covariance(estimator, around.noise)
    targets = exact.targets[: len(spread)] + covariance.normal_draws(
        spread, replications, job.spec.seed
    )

    def start(draw: int) -> Search:
        return exact.warm_started(targets=targets[draw], slopes=around.jacobian)

    found = search_each(estimator, start, replications, monitor, "replications")
    converged = warn_of_failures(findings, found, "replications")
    if not converged.any():
        raise SolveError("No replication converged. Use smaller standard errors or wider bounds.")

    errors, p_values = np.full(found.point.shape, np.nan), np.full(replications, np.nan)
    for draw in np.flatnonzero(converged):
        # One search's differences of rough moments are too noisy for inference.
        noisy = exact.by_differences[:, None] & exact.rough
        jacobian = np.where(noisy, around.jacobian, found.slopes[draw])
        ended = dataclasses.replace(exact, point=found.point[draw])
        ended.here = exact.here._replace(values=found.moments[draw])
        local = estimator.linearization(ended, jacobian, spread)
        errors[draw] = local.std_errors
        if not no_j_test_reason(job, local):
            moment_errors = found.moments[draw, : len(spread)] - targets[draw]
            p_values[draw] = overidentification(job, local, moment_errors).p_value
    findings.add(
        "replications",
        searches_table("draw", problem, found)
        .join(pd.DataFrame(errors, columns=[f"{name}_std_error" for name in free.names]))
        .assign(j_test_p_value=p_values),
        "Every replication",
    )

    level, estimates = job.spec.estimate.level, problem.box.natural(found.point[converged])
    lower, upper = interval(estimates, errors[converged], level, problem.domain)
    summary = {
        "parameter": free.names,
        "truth": truth,
        "mean": estimates.mean(axis=0),
        "spread": estimates.std(axis=0),
        "mean_std_error": pd.DataFrame(errors).mean(),
        "coverage": np.mean((lower <= truth) & (truth <= upper), axis=0),
    }
    note = f"Coverage of {100 * level:g}% intervals. A replication without one counts as a miss."
    findings.add("coverage", pd.DataFrame(summary), "Monte Carlo study", note)
    tested = p_values[~np.isnan(p_values)]
    findings.record["monte_carlo"] = {
        "replications": replications,
        **outcome_counts(found),
        "j_tests": tested.size,
        "j_test_rejection_rate": np.mean(tested < REJECTION_LEVEL) if tested.size else None,
    }
    return findings
