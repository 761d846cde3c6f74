"""`hmjax estimate`: the search, in one or two steps, from one start or many."""

import numpy as np
import pandas as pd

from hmjax.commands import replications, short_series
from hmjax.commands.findings import Findings, NotConverged
from hmjax.commands.inference import add_fit, add_inference
from hmjax.commands.searching import Estimator, derivative_notices
from hmjax.jobs.job import Job
from hmjax.smm import objective
from hmjax.smm.minimize import minimize
from hmjax.smm.monitor import Monitor
from hmjax.smm.review import tolerance
from hmjax.smm.search_state import Outcome, Search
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
        search = _search(findings, plain, start, monitor, "first step")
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
    search = _search(findings, estimator, start, monitor, stage)
    estimator = short_series.with_model_covariance(estimator, search, monitor)
    findings.job = job = estimator.job

    _add_search(findings, estimator, search)
    with monitor.doing("Measuring slopes and noise round the estimate"):
        seeds = short_series.seeds_for_samples(job)
        around = estimator.run(survey(search, estimator.setup, job.weighting.covariance, seeds))
    add_inference(findings, estimator, free, search, around)
    add_fit(findings, estimator.problem, search.here.values)
    findings.add_solution(estimator.evaluate.solution(search.here))
    if job.spec.estimate.bootstrap:
        replications.add_bootstrap(findings, estimator, search, around, monitor)
    return findings


def _search(
    findings: Findings, estimator: Estimator, start: Search, monitor: Monitor, stage: str
) -> Search:
    if findings.job.spec.estimate.starts > 1:
        given = estimator.values(start)
        start = estimator.start(
            replications.best_of_starts(findings, estimator, given, monitor, stage)
        )
    search = minimize(estimator.evaluate, estimator.setup, start, monitor, stage)
    if search.outcome == Outcome.no_solution_at_start:
        failed = search.here._replace(status=search.here.status or objective.MOMENT_UNDEFINED)
        estimator.require_solved(failed, "No solution at the start values.")

    rows = np.array(search.history)
    table = pd.DataFrame(estimator.problem.box.natural(rows[:, 3:]), columns=estimator.problem.free)
    progress = {"loss": rows[:, 0], "optimality": rows[:, 1], "accepted": rows[:, 2] > 0}
    table = pd.DataFrame({"stage": stage, "step": range(len(rows)), **progress}).join(table)
    before = [findings.tables["history"]] if "history" in findings.tables else []
    findings.add("history", pd.concat([*before, table]), "The search after each step")
    if search.outcome != Outcome.converged:
        raise NotConverged(_why_not_converged(estimator, search), findings)
    return search


def _add_search(findings: Findings, estimator: Estimator, search: Search) -> None:
    job, solver, history = findings.job, estimator.evaluate.solver, findings.tables["history"]
    names = np.array(job.moment_names)
    failing = search.by_differences if search.distrusted is None else search.distrusted
    rough = bool(search.rough and (estimator.setup.simulated or not search.kinked))
    findings.warnings += derivative_notices(job, solver, names[failing].tolist(), rough=rough)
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
    findings.record["loss"] = search.loss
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


def _why_not_converged(estimator: Estimator, search: Search) -> str:
    job, values = estimator.job, estimator.values(search)
    point = ", ".join(f"{n} = {v:.6g}" for n, v in zip(estimator.problem.free, values, strict=True))
    residuals = search.residuals(estimator.setup)
    worst = int(np.argmax(np.abs(residuals)))
    limit = tolerance(search, estimator.setup)
    left = f", while the projected gradient is {search.optimality:.2g} (tolerance {limit:g})"
    if search.outcome == Outcome.out_of_steps:
        cause = f"the limit of {job.settings.max_steps} steps was reached{left}"
        remedy = "Raise --max-steps and add --resume, or start nearer."
    elif search.outcome == Outcome.flat:
        cause = "the loss is flat, since no moment has a slope in any free parameter"
        remedy = "Start where the moments respond, or free other parameters."
        if job.spec.estimate.derivatives == "exact" and np.any(search.distrusted):
            remedy = 'Autodiff misses how they move: remove derivatives = "exact".'
    else:
        cause = "no step lowers the loss"
        remedy = "Try other start values or --starts, and `hmjax check` on a model of your own."
        if search.trial_status:
            names = objective.status_names(job.layout)
            cause += f" (nearby trials fail: {names[search.trial_status]})"
        cause += left
    return (
        f"No convergence: {cause}. The search stood at {point}, with loss {search.loss:.6g} and "
        f"its largest miss in {job.moment_names[worst]} ({residuals[worst]:.3g} units). {remedy}"
    )
