"""Re-estimates on resampled targets."""

import numpy as np

from hmjax.commands.estimator import Estimator
from hmjax.commands.findings import Findings
from hmjax.commands.replications import outcome_counts, searches_table, warn_of_failures
from hmjax.jobs.target_draws import target_noise
from hmjax.smm.inference.errors import Estimate
from hmjax.smm.inference.resampling import percentile_interval, redrawn
from hmjax.smm.monitor import Monitor


def add_bootstrap(
    findings: Findings, estimator: Estimator, estimate: Estimate, monitor: Monitor
) -> None:
    """Re-estimate on resampled targets. Simulation noise, unless stated, comes from new seeds."""
    job, problem = findings.job, estimator.problem
    draws, level = job.spec.estimate.bootstrap, job.spec.estimate.level
    noise = target_noise(job.spec, job.model, job.targets, job.weighting.covariance, draws)
    start = redrawn(estimate, np.sqrt(job.weighting.noise_factor) * noise, reseeded=True)
    found = estimator.with_setup(trusted=True).search_each(start, draws, monitor, "bootstrap")
    findings.add(
        "bootstrap", searches_table("draw", problem, found), "Estimates on resampled targets"
    )
    findings.record["bootstrap"] = {"draws": draws, **outcome_counts(found)}
    converged = warn_of_failures(findings, found, "bootstrap draws")
    if converged.any():
        ends = percentile_interval(problem.box.natural(found.point[converged]), level)
        table = findings.tables["estimates"]
        for column, end in zip(("bootstrap_lower", "bootstrap_upper"), ends, strict=True):
            table[column] = np.where(table["std_error"].notna(), end, np.nan)
