"""`hmjax estimate`: the search, in one or two steps, from one start or many."""

import numpy as np

from hmjax.commands import short_series
from hmjax.commands.bootstrap import add_bootstrap
from hmjax.commands.estimator import Estimator
from hmjax.commands.findings import Findings
from hmjax.commands.inference import add_fit, add_inference
from hmjax.commands.limits import add_limits
from hmjax.commands.notices import derivative_notices
from hmjax.commands.stages import record_profiles, search_stage
from hmjax.errors import listing
from hmjax.jobs.job import Job
from hmjax.smm.inference.errors import Estimate
from hmjax.smm.inference.surroundings import measure_at_estimate
from hmjax.smm.monitor import Monitor
from hmjax.smm.search.fit import Fit
from hmjax.smm.search.review import STALLED_GAIN
from hmjax.smm.search.searcher import Searcher
from hmjax.smm.search.setup import Setup


def run(job: Job, monitor: Monitor) -> Findings:
    free, warnings = job.searched()
    findings = Findings(job, "estimate")
    findings.warnings += warnings
    if job.uncertainty:
        free = free._replace(start=np.clip(job.values_of(free), free.box.lower, free.box.upper))
    if job.spec.estimate.starts > 1:
        free.require_bounds("Multistart")

    estimator = Estimator.of(job, job.problem(free), monitor)
    stage, start, evaluations = "estimate", free.start, 0
    if (first := job.weighting.first_whitener) is not None:
        provisional = job.spec.estimate.starts == 1 and not short_series.needs_model_covariance(job)
        plain = estimator.weighted(job, first).with_setup(provisional=provisional)
        fit = search_stage(findings, plain, start, monitor, "first step")
        estimator = short_series.with_model_covariance(estimator, fit, monitor)
        stage, start, evaluations = "second step", plain.values(fit), fit.search.evaluations
    fit = search_stage(findings, estimator, start, monitor, stage)
    estimator = short_series.with_model_covariance(estimator, fit, monitor)
    findings.job, fit = estimator.job, estimator.searcher.fit(fit.search)
    job, weighting = estimator.job, estimator.job.weighting

    _add_search(findings, estimator, fit, evaluations + fit.search.evaluations)
    with monitor.doing("Measuring slopes and noise round the estimate"):
        around = measure_at_estimate(fit, weighting.covariance, short_series.seeds_for_samples(job))
    estimate = Estimate.of(estimator.problem, fit, around, weighting.residual_covariance)
    add_inference(findings, free, estimate)
    add_fit(findings, estimator.problem, estimate.moments)
    with monitor.doing("Checking the shadow prices"):
        _add_limits(findings, estimator, fit)
    record_profiles(findings, free)
    findings.add_solution(estimator.evaluate.solution(fit.here))
    if job.spec.estimate.bootstrap:
        add_bootstrap(findings, estimator, estimate, monitor)
    return findings


def _add_limits(findings: Findings, estimator: Estimator, fit: Fit) -> None:
    def least_loss(setup: Setup) -> float:
        return Searcher(estimator.evaluate, setup).least_loss(fit.search.nearby())

    if not add_limits(findings, estimator.problem.limits, fit, least_loss, "least loss"):
        return
    table = findings.tables["limits"]
    findings.record["diagnostics"]["binding_limits"] = list(table["limit"][table["binds"]])
    if pressed := list(table["limit"][table["binds"] & (table["at_least"] != table["at_most"])]):
        findings.warnings.append(
            f"The limit on {listing(pressed)} binds. The standard errors and degrees of freedom "
            "treat it as an equality. Loosen it if it is not meant to bind."
        )


def _add_search(findings: Findings, estimator: Estimator, fit: Fit, evaluations: int) -> None:
    job, solver, history = findings.job, estimator.evaluate.solver, findings.tables["history"]
    names = np.array(estimator.labels)
    failing = list(dict.fromkeys(names[fit.distrusted].tolist()))
    findings.warnings += derivative_notices(job, solver, failing, rough=fit.noisy)
    if fit.kinked and not fit.noisy:
        findings.warnings.append(
            "No step lowers the loss further, though its slopes are not zero. "
            "The loss has a kink here, or the model's solver is noisy."
        )
    elif fit.optimality**2 > STALLED_GAIN * len(fit.point):
        findings.warnings.append(
            f"No step lowers the loss further, though the slopes point {fit.optimality:.2g} "
            "standard errors away. The moments jump here: simulate more people, or try --starts."
        )
    optimizer = job.spec.estimate.optimizer
    if optimizer != "lm" and (fit.by_differences.any() or estimator.setup.limited):
        findings.warnings.append(f"{optimizer} takes neither limits nor differences: lm was used.")
        optimizer = "lm"
    last = history[history["stage"] == history["stage"].iloc[-1]]
    residuals, penalty_residuals = np.split(fit.residuals, [len(job.moment_names)])
    findings.record["loss"] = residuals @ residuals
    if len(penalty_residuals):
        findings.record["penalty"] = penalty_residuals @ penalty_residuals
    findings.record["search"] = {
        "optimizer": optimizer,
        "weighting": job.spec.estimate.weighting,
        "derivatives": "differences" if fit.by_differences.any() else "exact",
        "by_differences": names[fit.by_differences],
        "rough": fit.rough,
        "start_loss": last["loss"].iloc[0],
        "steps": len(history),
        "evaluations": evaluations,
        "tolerance": fit.tolerance,
    }
