"""`hmjax optimize`: the policy that maximises or minimises a series, under limits."""

import dataclasses
from itertools import compress

import numpy as np
import pandas as pd

from hmjax.commands.estimator import Estimator, cheaper_first, modes
from hmjax.commands.findings import Findings, paths_table
from hmjax.commands.limits import add_limits
from hmjax.commands.multistart import best_of_starts, starting_points
from hmjax.commands.notices import derivative_notices
from hmjax.commands.solve import failure_of
from hmjax.commands.stages import record_profiles, require_converged
from hmjax.errors import InputError
from hmjax.jobs.job import Job
from hmjax.jobs.limits import read_objective
from hmjax.smm import batch
from hmjax.smm.derivatives.evaluator import Evaluator, Probe, solver_for
from hmjax.smm.inference.bands import policy_errors
from hmjax.smm.inference.linearization import interval
from hmjax.smm.monitor import Monitor
from hmjax.smm.objective.problem import Problem
from hmjax.smm.objective.residuals import Criterion
from hmjax.smm.search.optimize import solved_again
from hmjax.smm.search.policy import WINDOW, Policy
from hmjax.smm.search.replay import optimize_each, optimize_resumably
from hmjax.smm.search.setup import Outcome, Settings, Setup


def run(job: Job, monitor: Monitor) -> Findings:
    given, free = job.spec.optimize, job.policy.without(job.overridden)
    if not free.names:
        raise InputError("No policy parameter is free. List some under [optimize.free].")
    if given.starts > 1:
        free.require_bounds("Multistart")
    objective, pick = read_objective(given, job.layout)
    sign = -1.0 if given.maximize else 1.0
    problem = Problem(
        job.model, job.parameters, free.names, free.box, pick, np.zeros(1), np.array([[sign]]),
        job.policy_limits, np.zeros((0, len(free.names))),
    )  # fmt: skip
    estimator = _optimizer(job, problem, objective, monitor)
    findings = Findings(job, "optimize")
    held = [name for name in job.policy.names if name not in free.names]
    findings.warnings += [f"{name} is held at the value that was set." for name in held]
    start, evaluate, setup = free.start, estimator.evaluate, estimator.setup
    if given.starts > 1:
        points = starting_points(estimator, start, given.starts)
        places = list(map(estimator.place, points))
        found = optimize_each(evaluate, setup, places, monitor, "optimize starts")
        start = best_of_starts(findings, estimator, points, found)
    search, history, evaluations = optimize_resumably(
        evaluate, setup, estimator.place(start), monitor, "optimize"
    )
    require_converged(findings, estimator, search, history, "optimize")

    solver, values = estimator.evaluate.solver, estimator.values(search)
    failing = np.array(estimator.labels)[search.distrusted].tolist()
    findings.warnings += derivative_notices(job, solver, failing, rough=bool(search.rough))
    if search.rough:
        findings.warnings.append(
            "The objective or a limit jumps or kinks, so the policy is known only to about "
            f"{max(WINDOW, search.optimality):.0%} of each parameter's size."
        )
    baseline = job.values_of(free)
    table = pd.DataFrame({"parameter": free.names, "value": values, "baseline": baseline})
    table = table.assign(lower_bound=free.box.lower, upper_bound=free.box.upper)
    table["at_bound"] = search.at_bound
    stretch, weights = free.box.stretch(values), search.weights
    table["slope"] = 2 * sign * weights @ search.slopes / stretch
    note = (
        "Slope is the objective's derivative, less each limit's at its shadow price. At an optimum "
        "it is 0, unless the parameter is on a bound."
    )

    def least_loss(setup: Setup) -> float:
        found = solved_again(search, evaluate, setup)
        return found.loss if found.outcome == Outcome.converged else np.nan

    with monitor.doing("Checking the shadow prices"):
        prices = add_limits(findings, problem.limits, search, least_loss, "best objective", sign)
    optimum = {
        "series": objective,
        "sense": "maximize" if given.maximize else "minimize",
        "objective": search.here.values[0],
        "parameters": dict(zip(free.names, values, strict=True)),
        "shadow_prices": prices,
        "binding": list(compress(problem.limits.labels, search.binding)),
        "at_bound": list(table["parameter"][table["at_bound"]]),
        "step_left": search.optimality,
    }
    if job.uncertainty:
        errors = _errors(findings, estimator, search, monitor)
        lower, upper = interval(values, errors[1:], job.spec.estimate.level)
        lower, upper = (np.clip(end, free.box.lower, free.box.upper) for end in (lower, upper))
        table = table.assign(std_error=errors[1:], lower=lower, upper=upper)
        optimum["objective_std_error"] = errors[0]
        note += (
            f" Lower and upper are the ends of a {100 * job.spec.estimate.level:g}% band, from how "
            f"the best policy moves with the estimates. {job.uncertainty.meaning}"
        )
    findings.add("policy", table, "The best policy", note)
    if "limits" in findings.tables:  # the policy comes first
        findings.tables["limits"] = findings.tables.pop("limits")
    findings.record["optimum"] = optimum
    findings.record["search"] = {
        "optimizer": "sqp",
        "derivatives": "differences" if search.by_differences.any() else "exact",
        "steps": len(history),
        "evaluations": evaluations,
        "tolerance": given.tolerance,
    }
    record_profiles(findings, free)
    _add_paths(findings, estimator, search, baseline)
    return findings


def _optimizer(job: Job, problem: Problem, objective: str, monitor: Monitor) -> Estimator:
    given, order = (
        job.spec.optimize,
        cheaper_first(len(problem.free), 1 + len(problem.limits.labels)),
    )
    solver = solver_for(problem, job.structure, monitor, modes(job, *order))
    settings = Settings("sqp", 0, given.tolerance, given.max_steps, job.spec.estimate.derivatives)
    autodiff = solver.mode != "values"
    setup = Setup(settings, Criterion.of(problem), autodiff, job.structure.draws, job.spec.seed)
    return Estimator(job, Evaluator(problem, solver), setup, [objective], job.policy)


def _errors(findings: Findings, estimator: Estimator, best: Policy, monitor: Monitor) -> np.ndarray:
    """Of the objective and the policy."""
    job, problem, uncertainty = estimator.job, estimator.problem, estimator.job.uncertainty
    assert uncertainty is not None
    uncertainty, entries = uncertainty.given(frozenset(problem.free)), job.parameters.entries()
    estimates = np.array([entries[name] for name in uncertainty.names])

    def evaluator_at(values: np.ndarray) -> Evaluator:
        parameters = job.parameters.replace(**dict(zip(uncertainty.names, values, strict=True)))
        return Evaluator(
            dataclasses.replace(problem, parameters=parameters), estimator.evaluate.solver
        )

    spread = (estimates, uncertainty.covariance, uncertainty.flat_directions)
    with monitor.doing("Finding the best policy near the estimates"):
        errors = batch.once(lambda: policy_errors(best, problem.box.natural, evaluator_at, *spread))
    if errors is None:
        findings.warnings.append(
            "There is no band: near the estimates the search does not converge."
        )
    findings.warnings += uncertainty.notices
    return np.full(1 + len(best.point), np.nan) if errors is None else errors


def _add_paths(
    findings: Findings, estimator: Estimator, search: Policy, baseline: np.ndarray
) -> None:
    job, evaluate = estimator.job, estimator.evaluate
    box = estimator.problem.box
    (before,) = evaluate([Probe(box.coordinates(baseline), slopes=False)])
    solutions = {
        "baseline": evaluate.solution(before),
        "best policy": evaluate.solution(search.here),
    }
    if failure := failure_of(solutions["baseline"]):
        findings.warnings.append(f"The baseline has no solution. {failure}")
        del solutions["baseline"]
    findings.record["optimum"]["baseline"] = None if failure else before.values[0]
    findings.record["time_axis"] = job.model.time_axis
    if (paths := paths_table(solutions, job.model.time_axis)) is not None:
        findings.add("scenario_paths", paths, "Paths under the baseline and the best policy")
    findings.add_solution(solutions["best policy"])
