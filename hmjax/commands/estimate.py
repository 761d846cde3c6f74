"""`hmjax estimate`: the search, in one or two steps, from one start or many."""

import time

import numpy as np

from hmjax.commands import time_series
from hmjax.commands.bootstrap import add_bootstrap
from hmjax.commands.estimate_tables import add_fit, add_inference
from hmjax.commands.estimator import Estimator
from hmjax.commands.findings import Findings
from hmjax.commands.further_starts import further_starts
from hmjax.commands.inference import Inference
from hmjax.commands.limits import add_limits
from hmjax.commands.notices import derivative_notices
from hmjax.commands.stages import record_profiles, require_converged, search_stage
from hmjax.errors import listing
from hmjax.jobs.job import Job
from hmjax.smm.monitor import Monitor
from hmjax.smm.search.fit import Fit
from hmjax.smm.search.pool import minimize
from hmjax.smm.search.review import STALLED_GAIN
from hmjax.smm.search.searcher import Searcher
from hmjax.smm.search.setup import Outcome, Setup

MOST_OPTIMA = 4
WORTHWHILE = 0.05  # a fall of the loss, in squared standard errors


def run(job: Job, monitor: Monitor) -> Findings:
    free, warnings = job.searched()
    findings = Findings(job, "estimate")
    findings.warnings += warnings
    if job.uncertainty:
        free = free._replace(start=np.clip(job.values_of(free), free.box.lower, free.box.upper))
    if job.spec.estimate.starts > 1:
        free.require_bounds("Multistart")

    estimator = Estimator.of(job, job.problem(free), monitor)
    searches = max(job.spec.estimate.starts, job.spec.estimate.bootstrap)
    if job.spec.batch_size and estimator.vectorises(searches):
        with monitor.doing("Compiling the search for a batch"):  # to refuse a size before any work
            estimator.slots(searches, estimator.start(free.start))
    stage, start, evaluations, began = "estimate", free.start, 0, time.monotonic()
    if (first := job.weighting.first_whitener) is not None:
        provisional = job.spec.estimate.starts == 1 and not time_series.needs_model_covariance(job)
        plain = estimator.weighted(job, first).with_setup(provisional=provisional)
        fit = search_stage(findings, plain, start, monitor, "first step")
        estimator = time_series.with_model_covariance(estimator, fit, monitor)
        stage, start, evaluations = "second step", plain.values(fit), fit.search.evaluations
    fit = search_stage(findings, estimator, start, monitor, stage)
    estimator = time_series.with_model_covariance(estimator, fit, monitor)
    findings.job, fit = estimator.job, estimator.searcher.fit(fit.search)
    inference = _at_best_optimum(findings, estimator, fit, began, monitor)
    estimate, fit = inference.estimate, inference.estimate.fit

    _add_search(findings, estimator, fit, evaluations + fit.search.evaluations)
    add_inference(findings, free, inference)
    add_fit(findings, estimator.problem, estimate.moments)
    with monitor.doing("Checking the shadow prices"):
        _add_limits(findings, estimator, fit)
    record_profiles(findings, free)
    findings.add_solution(estimator.evaluate.solution(fit.here))
    if job.spec.estimate.bootstrap:
        add_bootstrap(findings, estimator, inference, monitor)
    return findings


def _at_best_optimum(
    findings: Findings, estimator: Estimator, fit: Fit, began: float, monitor: Monitor
) -> Inference:
    """Further starts, if the model is rejected, and the profiles may each find a lower point."""
    first_loss, unexplored = fit.loss, estimator.job.spec.estimate.starts == 1
    for stage in (f"optimum {number}" for number in range(1, MOST_OPTIMA + 1)):
        inference, better = Inference(estimator, fit, monitor, stage), None
        if inference.rejected and unexplored:
            point, loss, ended = further_starts(estimator, fit, began, monitor, "further starts")
            findings.record["further_starts"], unexplored = ended, False
            better = _better(findings, estimator, fit, point, loss, monitor, stage)
        better = better or _better(
            findings, estimator, fit, *inference.intervals.lowest(), monitor, stage
        )
        if better is None:
            break
        fit = better
    else:
        inference = Inference(estimator, fit, monitor, "last optimum")
    if fit.loss < first_loss:
        findings.warnings.append(
            f"The first search ended at a loss of {first_loss:.6g}. Further starts found a better "
            "optimum, which is the one reported. There may be others: try --starts."
        )
    return inference


def _better(
    findings: Findings,
    estimator: Estimator,
    fit: Fit,
    point: np.ndarray,
    loss: float,
    monitor: Monitor,
    stage: str,
) -> Fit | None:
    """The search from a point with this loss, if it converges clearly below the one at hand."""
    wanted = fit.loss - fit.scale * (len(fit.point) if fit.noisy else WORTHWHILE)
    if not loss < wanted:
        return None
    start, stage = estimator.start(estimator.problem.box.natural(point)), f"after {stage}"
    found, history = minimize(estimator.searcher, start, monitor, stage)
    if found.outcome == Outcome.converged and found.loss < wanted:
        require_converged(findings, estimator, found, history, stage)
        return found
    if found.loss < wanted and not found.broken.any():
        findings.warnings.append(
            f"Another search reached a lower loss ({found.loss:.6g}) without converging, so the "
            "best optimum may lie elsewhere, or where the model stops solving. Try --starts."
        )
    return None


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
    last = history[history["stage"].isin(["estimate", "second step"])]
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
