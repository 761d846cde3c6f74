"""Re-estimates on resampled targets."""

import numpy as np

from hmjax.commands.estimator import Estimator
from hmjax.commands.findings import Findings
from hmjax.commands.replications import (
    outcome_counts,
    search_each,
    searches_table,
    warn_of_failures,
)
from hmjax.jobs.target_draws import target_noise
from hmjax.smm.monitor import Monitor
from hmjax.smm.search_state import Search
from hmjax.smm.setup import other_seed
from hmjax.smm.surroundings import MOST_SEEDS, Surroundings


def add_bootstrap(
    findings: Findings, estimator: Estimator, search: Search, around: Surroundings, monitor: Monitor
) -> None:
    """Re-estimate on resampled targets. Simulation noise, unless stated, comes from new seeds."""
    job, problem = findings.job, estimator.problem
    draws, level = job.spec.estimate.bootstrap, job.spec.estimate.level
    noise = target_noise(job.spec, job.model, job.targets, job.weighting.covariance, draws)
    # Each second difference counts as an observation, so it is redrawn like one.
    generator = np.random.default_rng(other_seed(job.spec.seed, MOST_SEEDS))
    targets = np.hstack(
        [
            problem.targets + np.sqrt(job.weighting.noise_factor) * noise,
            np.zeros((draws, len(problem.limits.labels))),
            generator.standard_normal((draws, len(problem.penalty))),
        ]
    )

    def start(draw: int) -> Search:
        seed = other_seed(search.seed, MOST_SEEDS + draw)
        seed = seed if estimator.setup.noise_unknown else search.seed
        return search.warm_started(targets=targets[draw], seed=seed, slopes=around.jacobian)

    found = search_each(estimator, start, draws, monitor, "bootstrap")
    findings.add(
        "bootstrap", searches_table("draw", problem, found), "Estimates on resampled targets"
    )
    findings.record["bootstrap"] = {"draws": draws, **outcome_counts(found)}
    converged = warn_of_failures(findings, found, "bootstrap draws")
    if converged.any():
        values = problem.box.natural(found.point[converged])
        ends = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
        table = findings.tables["estimates"]
        for column, end in zip(("bootstrap_lower", "bootstrap_upper"), ends, strict=True):
            table[column] = np.where(table["std_error"].notna(), end, np.nan)
