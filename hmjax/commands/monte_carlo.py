"""`hmjax.monte_carlo`: the estimator on noisy copies of the model's own moments."""

import dataclasses

import numpy as np
import pandas as pd

from hmjax.commands.estimator import Estimator
from hmjax.commands.findings import Findings
from hmjax.commands.replications import outcome_counts, searches_table, warn_of_failures
from hmjax.errors import SolveError
from hmjax.jobs.job import Job
from hmjax.smm.inference.errors import Estimate
from hmjax.smm.inference.linearization import interval
from hmjax.smm.inference.overidentification import REJECTION_LEVEL, j_test
from hmjax.smm.inference.resampling import redrawn, replicated
from hmjax.smm.inference.surroundings import measure_at_estimate
from hmjax.smm.monitor import Monitor
from hmjax.smm.objective.covariance import normal_draws
from hmjax.smm.search.setup import MAX_STEPS


def run(job: Job, monitor: Monitor, replications: int) -> Findings:
    """Take the job's parameters as true, add noise to their moments, and estimate each draw."""
    free, _ = job.searched()
    findings = Findings(job, "monte_carlo")
    # Levenberg-Marquardt whatever the job says: it leaves the Jacobians that the intervals need.
    steps = job.spec.estimate.max_steps or MAX_STEPS["lm"]
    settings = dataclasses.replace(job.settings, optimizer="lm", max_steps=steps)
    estimator = Estimator.of(job, job.problem(free), monitor).with_setup(settings=settings)
    problem, truth, weighting = estimator.problem, job.values_of(free), job.weighting
    fit = estimator.inspected(truth)
    estimator.require_solved(fit.here)
    around = measure_at_estimate(fit, weighting.covariance, 1)
    shifts = estimator.first_stage_shifts(fit)
    exact = Estimate.of(problem, fit, around, weighting.residual_covariance, shifts)
    noise = normal_draws(exact.local.moment_covariance, replications, job.spec.seed)
    start = redrawn(exact, noise, reseeded=False)
    found = estimator.with_setup(trusted=True).search_each(
        start, replications, monitor, "replications"
    )
    converged = warn_of_failures(findings, found, "replications")
    if not converged.any():
        raise SolveError("No replication converged. Use smaller standard errors or wider bounds.")

    errors, p_values = np.full(found.point.shape, np.nan), np.full(replications, np.nan)
    for draw in np.flatnonzero(converged):
        local = replicated(exact, found, int(draw))
        errors[draw] = local.std_errors
        if weighting.sampling and not len(local.penalty):
            misses = found.moments[draw, : noise.shape[1]] - exact.moments - noise[draw]
            test = j_test(local, weighting.covariance, misses, np.zeros(0))
            p_values[draw] = test.p_value if test else np.nan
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
    note = f"Coverage of normal {100 * level:g}% intervals. A replication without one misses."
    findings.add("coverage", pd.DataFrame(summary), "Monte Carlo study", note)
    tested = p_values[~np.isnan(p_values)]
    findings.record["monte_carlo"] = {
        "replications": replications,
        **outcome_counts(found),
        "j_tests": tested.size,
        "j_test_rejection_rate": np.mean(tested < REJECTION_LEVEL) if tested.size else None,
    }
    return findings
