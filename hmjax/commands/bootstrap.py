"""Re-estimates on resampled targets."""

import numpy as np

from hmjax.commands.estimator import Estimator
from hmjax.commands.findings import Findings
from hmjax.commands.inference import Inference
from hmjax.commands.replications import outcome_counts, searches_table, warn_of_failures
from hmjax.commands.time_series import FROM_MODEL
from hmjax.jobs.target_draws import target_noise
from hmjax.smm.inference.linearization import normal_quantile
from hmjax.smm.inference.resampling import percentile_interval, redrawn
from hmjax.smm.monitor import Monitor
from hmjax.smm.objective.covariance import normal_draws


def add_bootstrap(
    findings: Findings, estimator: Estimator, inference: Inference, monitor: Monitor
) -> None:
    """Re-estimate on resampled targets. Simulation noise, unless stated, comes from new seeds."""
    job, problem, estimate = findings.job, estimator.problem, inference.estimate
    draws, level = job.spec.estimate.bootstrap, job.spec.estimate.level
    start = redrawn(estimate, _noise(inference, draws), reseeded=True)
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


def _noise(inference: Inference, draws: int) -> np.ndarray:
    """The targets' errors, with those of a first stage as the shifts that stand for them."""
    job, estimate, weighting = inference.job, inference.estimate, inference.job.weighting
    noise = normal_draws(weighting.covariance, draws, job.spec.seed)
    if weighting.origin != FROM_MODEL:
        noise = target_noise(job.spec, job.model, job.targets, weighting.covariance, draws)
    shifts = estimate.first_stage[: len(weighting.covariance)]
    first = np.random.default_rng([job.spec.seed, 1]).standard_normal((draws, shifts.shape[1]))
    noise = np.sqrt(weighting.noise_factor) * noise + first @ shifts.T
    if not inference.calibration.repetitions:
        return noise
    # Blocks understate a persistent series' errors as Newey and West do, so each estimate's
    # response is stretched until its spread is the calibrated one.
    moves = noise @ estimate.local.response.T
    wanted = inference.cutoffs.reaches.mean(axis=0) / normal_quantile(job.spec.estimate.level)
    stretch = np.nan_to_num(wanted / moves.std(axis=0).clip(1e-300), posinf=1).clip(1)
    return noise + moves * (stretch - 1) @ estimate.local.jacobian.T
