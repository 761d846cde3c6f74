"""`hmjax estimate`: the search, in one or two steps, from one start or many."""

import numpy as np
import pandas as pd

from hmjax.commands import replications
from hmjax.commands.findings import Findings, NotConverged
from hmjax.commands.inference import add_fit, add_inference
from hmjax.errors import SolveError
from hmjax.jobs.free import FreeParameters
from hmjax.jobs.job import Job
from hmjax.smm import objective
from hmjax.smm.minimize import Minimum, minimize
from hmjax.smm.monitor import Monitor
from hmjax.smm.problem import Problem
from hmjax.smm.search import Outcome


def run(job: Job, monitor: Monitor) -> Findings:
    free, warnings = job.searched()
    findings = Findings(job, "estimate")
    findings.warnings += warnings
    if job.uncertainty:
        free = free._replace(start=np.clip(job.values_of(free), free.box.lower, free.box.upper))
    if job.spec.estimate.starts > 1:
        free.require_bounds("Multistart")

    problem = job.problem(free)
    values, histories = free.start, []
    stages = {"estimate": problem}
    if (first := job.weighting.first_whitener) is not None:
        stages = {"first step": problem.with_whitener(first), "second step": problem}
    for stage, weighted in stages.items():
        if job.spec.estimate.starts > 1:
            values = replications.best_of_starts(findings, weighted, values, monitor, stage)
        minimum = minimize(weighted, job.settings, values, monitor, stage)
        if minimum.outcome == Outcome.no_solution_at_start:
            cause = objective.explain(minimum.evaluation, job.moment_names, free.names)
            raise SolveError(f"No solution at the start values. {cause}")
        histories.append(_history(stage, free, minimum))
        findings.add("history", pd.concat(histories), "The search after each evaluation")
        if minimum.outcome != Outcome.converged:
            raise NotConverged(_why_not_converged(job, weighted, minimum), findings)
        values = minimum.values

    if minimum.optimality > job.settings.tolerance:
        findings.warnings.append(
            f"No step lowers the loss further, but the projected gradient is "
            f"{minimum.optimality:.1e}, above the tolerance of {job.settings.tolerance:g}. "
            "The loss may have a kink here."
        )
    findings.record["loss"] = minimum.evaluation.loss
    findings.record["search"] = {
        "optimizer": job.spec.estimate.optimizer,
        "weighting": job.spec.estimate.weighting,
        "start_loss": histories[-1]["loss"].iloc[0],
        "evaluations": len(findings.tables["history"]),
        "tolerance": job.settings.tolerance,
    }
    add_inference(findings, problem, free, minimum)
    add_fit(findings, problem, minimum.evaluation.moments)
    findings.add_solution(minimum.evaluation.solution)
    if job.spec.estimate.bootstrap:
        replications.add_bootstrap(findings, problem, minimum, monitor)
    return findings


def _history(stage: str, free: FreeParameters, minimum: Minimum) -> pd.DataFrame:
    table = pd.DataFrame(minimum.history, columns=["loss", "optimality", "accepted", *free.names])
    table.insert(0, "step", range(len(table)))
    table.insert(0, "stage", stage)
    return table.astype({"accepted": bool})


def _why_not_converged(job: Job, problem: Problem, minimum: Minimum) -> str:
    point = ", ".join(f"{n} = {v:.6g}" for n, v in zip(problem.free, minimum.values, strict=True))
    residuals = problem.residuals(minimum.evaluation.moments)
    worst = int(np.argmax(np.abs(residuals)))
    if minimum.outcome == Outcome.out_of_steps:
        cause = f"the limit of {job.settings.max_steps} evaluations was reached"
        remedy = "Raise --max-steps and add --resume, or start nearer."
    else:
        cause = "no step lowers the loss"
        remedy = "Try other start values or --starts, and `hmjax check` on a model of your own."
        if minimum.trial_status:
            names = objective.status_names(job.layout)
            cause += f" (nearby trials fail: {names[minimum.trial_status]})"
    return (
        f"No convergence: {cause}, while the projected gradient is {minimum.optimality:.2g} "
        f"(tolerance {job.settings.tolerance:g}). The search stood at {point}, with loss "
        f"{minimum.evaluation.loss:.6g} and its largest miss in {job.moment_names[worst]} "
        f"({residuals[worst]:.3g} units). {remedy}"
    )
