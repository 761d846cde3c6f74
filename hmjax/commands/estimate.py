"""`hmjax estimate`: the search, in one or two steps, from one start or many."""

import numpy as np

from hmjax.commands import short_series
from hmjax.commands.bootstrap import add_bootstrap
from hmjax.commands.estimator import Estimator
from hmjax.commands.findings import Findings
from hmjax.commands.inference import add_fit, add_inference
from hmjax.commands.limits import limits_table
from hmjax.commands.notices import derivative_notices
from hmjax.commands.stages import record_profiles, search_stage
from hmjax.errors import listing
from hmjax.jobs.job import Job
from hmjax.smm.convergence import NO_GAIN, STALLED_GAIN, tolerance
from hmjax.smm.monitor import Monitor
from hmjax.smm.search_state import Search
from hmjax.smm.surroundings import measure_at_estimate


def run(job: Job, monitor: Monitor) -> Findings:
    free, warnings = job.searched()
    findings = Findings(job, "estimate")
    findings.warnings += warnings
    if job.uncertainty:
        free = free._replace(start=np.clip(job.values_of(free), free.box.lower, free.box.upper))
    if job.spec.estimate.starts > 1:
        free.require_bounds("Multistart")

    estimator = Estimator.of(job, job.problem(free), monitor)
    stage, start = "estimate", estimator.start(free.start)
    if (first := job.weighting.first_whitener) is not None:
        plain = estimator.weighted(job, first)
        start = plain.start(free.start)
        start.provisional = not short_series.needs_model_covariance(job)
        start.provisional &= job.spec.estimate.starts == 1
        search = search_stage(findings, plain, start, monitor, "first step")
        estimator = short_series.with_model_covariance(estimator, search, monitor)
        stage, start = "second step", estimator.start(plain.values(search))
        start.evaluations = search.evaluations
        if search.rough:
            start.rough, start.by_differences, start.unit_steps = (
                True,
                search.by_differences,
                search.unit_steps,
            )
            start.slopes, start.curvature = search.slopes, np.zeros_like(search.curvature)
    search = search_stage(findings, estimator, start, monitor, stage)
    estimator = short_series.with_model_covariance(estimator, search, monitor)
    findings.job = job = estimator.job

    _add_search(findings, estimator, search)
    with monitor.doing("Measuring slopes and noise round the estimate"):
        seeds = short_series.seeds_for_samples(job)
        around = estimator.run(
            measure_at_estimate(search, estimator.setup, job.weighting.covariance, seeds)
        )
    add_inference(findings, estimator, free, search, around)
    add_fit(findings, estimator.problem, search.here.values[: len(job.moment_names)])
    _add_limits(findings, estimator, search)
    record_profiles(findings, free)
    findings.add_solution(estimator.evaluate.solution(search.here))
    if job.spec.estimate.bootstrap:
        add_bootstrap(findings, estimator, search, around, monitor)
    return findings


def _add_limits(findings: Findings, estimator: Estimator, search: Search) -> None:
    table = limits_table(estimator, search)
    if not len(table):
        return
    note = "A shadow price is the derivative of the least loss in the limit."
    findings.add("limits", table, "Limits", note)
    findings.record["diagnostics"]["binding_limits"] = list(table["limit"][table["binds"]])
    if pressed := list(table["limit"][table["binds"] & (table["at_least"] != table["at_most"])]):
        findings.warnings.append(
            f"The limit on {listing(pressed)} binds. The standard errors and degrees of freedom "
            "treat it as an equality. Loosen it if it is not meant to bind."
        )


def _add_search(findings: Findings, estimator: Estimator, search: Search) -> None:
    job, solver, history = findings.job, estimator.evaluate.solver, findings.tables["history"]
    names = np.array(estimator.labels)
    failing = search.by_differences if search.distrusted is None else search.distrusted
    rough = bool(search.rough and (estimator.setup.simulated or not search.kinked))
    findings.warnings += derivative_notices(
        job, solver, list(dict.fromkeys(names[failing].tolist())), rough=rough
    )
    limit = tolerance(search, estimator.setup)
    gain = search.optimality**2 * search.loss / search.unit**2
    if not rough and (search.kinked or (search.optimality > limit and gain > NO_GAIN)):
        findings.warnings.append(
            "No step lowers the loss further, though its slopes are not zero. "
            "The loss has a kink here, or the model's solver is noisy."
        )
    elif search.optimality**2 > STALLED_GAIN * len(search.point):
        findings.warnings.append(
            f"No step lowers the loss further, though the slopes point {search.optimality:.2g} "
            "standard errors away. The moments jump here: simulate more people, or try --starts."
        )
    optimizer = job.spec.estimate.optimizer
    if optimizer != "lm" and (search.by_differences.any() or estimator.setup.limited):
        findings.warnings.append(f"{optimizer} takes neither limits nor differences: lm was used.")
        optimizer = "lm"
    last = history[history["stage"] == history["stage"].iloc[-1]]
    residuals, penalty_residuals = np.split(
        search.residuals(estimator.setup), [len(job.moment_names)]
    )
    findings.record["loss"] = residuals @ residuals
    if len(penalty_residuals):
        findings.record["penalty"] = penalty_residuals @ penalty_residuals
    findings.record["search"] = {
        "optimizer": optimizer,
        "weighting": job.spec.estimate.weighting,
        "derivatives": "differences" if search.by_differences.any() else "exact",
        "by_differences": names[search.by_differences],
        "rough": bool(search.rough),
        "start_loss": last["loss"].iloc[0],
        "steps": len(history),
        "evaluations": search.evaluations,
        "tolerance": limit,
    }
