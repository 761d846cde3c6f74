"""`hmjax estimate`: the search, in one or two steps, from one start or many."""

import numpy as np

from hmjax.commands import replications, short_series
from hmjax.commands.findings import Findings
from hmjax.commands.inference import add_fit, add_inference
from hmjax.commands.limits import limits_table
from hmjax.commands.searching import Estimator, derivative_notices, some
from hmjax.commands.stages import record_profiles, search_stage
from hmjax.jobs.job import Job
from hmjax.smm.monitor import Monitor
from hmjax.smm.review import tolerance
from hmjax.smm.search_state import Search
from hmjax.smm.surroundings import survey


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
            start.rough, start.by_differences, start.reach = (
                True,
                search.by_differences,
                search.reach,
            )
            start.slopes, start.curvature = search.slopes, np.zeros_like(search.curvature)
    search = search_stage(findings, estimator, start, monitor, stage)
    estimator = short_series.with_model_covariance(estimator, search, monitor)
    findings.job = job = estimator.job

    _add_search(findings, estimator, search)
    with monitor.doing("Measuring slopes and noise round the estimate"):
        seeds = short_series.seeds_for_samples(job)
        around = estimator.run(survey(search, estimator.setup, job.weighting.covariance, seeds))
    add_inference(findings, estimator, free, search, around)
    add_fit(findings, estimator.problem, search.here.values[: len(job.moment_names)])
    _add_limits(findings, estimator, search)
    record_profiles(findings, free)
    findings.add_solution(estimator.evaluate.solution(search.here))
    if job.spec.estimate.bootstrap:
        replications.add_bootstrap(findings, estimator, search, around, monitor)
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
            f"The limit on {some(pressed)} binds. The standard errors and degrees of freedom treat "
            "it as an equality. Loosen it if it is not meant to bind."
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
    if not rough and (search.kinked or search.optimality > limit):
        findings.warnings.append(
            "No step lowers the loss further, though its slopes are not zero. "
            "The loss has a kink here, or the model's solver is noisy."
        )
    elif search.optimality > np.sqrt(len(search.point)):
        findings.warnings.append(
            f"No step lowers the loss further, though the slopes point {search.optimality:.2g} "
            "standard errors away. The moments are very rough here: simulate more people."
        )
    last = history[history["stage"] == history["stage"].iloc[-1]]
    misses, bends = np.split(search.residuals(estimator.setup), [len(job.moment_names)])
    findings.record["loss"] = misses @ misses
    if len(bends):
        findings.record["penalty"] = bends @ bends
    findings.record["search"] = {
        "optimizer": job.spec.estimate.optimizer,
        "weighting": job.spec.estimate.weighting,
        "derivatives": "differences" if search.by_differences.any() else "exact",
        "by_differences": names[search.by_differences],
        "rough": bool(search.rough),
        "start_loss": last["loss"].iloc[0],
        "steps": len(history),
        "evaluations": search.evaluations,
        "tolerance": limit,
    }
