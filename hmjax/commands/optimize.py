"""`hmjax optimize`: the policy that maximises or minimises a series, under limits."""

import dataclasses

import numpy as np
import pandas as pd

from hmjax.commands.estimator import Estimator, cheaper_first, modes
from hmjax.commands.findings import Findings, paths_table
from hmjax.commands.limits import limits_table
from hmjax.commands.notices import derivative_notices
from hmjax.commands.scenario_job import uncertainty_frame
from hmjax.commands.solve import failure_of
from hmjax.commands.stages import record_profiles, search_stage
from hmjax.errors import InputError
from hmjax.jobs.job import Job
from hmjax.jobs.limits import read_objective
from hmjax.smm import batch, policy_search
from hmjax.smm.differences import inverse_of_moves
from hmjax.smm.evaluator import Evaluator, solver_for
from hmjax.smm.inference import delta_method, interval
from hmjax.smm.minimize import minimize_here
from hmjax.smm.monitor import Monitor
from hmjax.smm.problem import Problem
from hmjax.smm.search_state import Search
from hmjax.smm.setup import Outcome, Settings, Setup
from hmjax.smm.tasks import Probe

BAND_STEP = 0.1  # of a standard error
BAND_TOLERANCE = 1e-11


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
    search = search_stage(findings, estimator, estimator.start(free.start), monitor, "optimize")

    solver, values = estimator.evaluate.solver, estimator.values(search)
    failing = np.array(estimator.labels)[search.distrusted].tolist()
    findings.warnings += derivative_notices(job, solver, failing, rough=bool(search.rough))
    if search.rough:
        findings.warnings.append(
            "The objective or a limit jumps or kinks, so the policy is known only to about "
            f"{max(policy_search.WINDOW, search.optimality):.0%} of each parameter's range."
        )
    baseline = job.values_of(free)
    table = pd.DataFrame({"parameter": free.names, "value": values, "baseline": baseline})
    table = table.assign(lower_bound=free.box.lower, upper_bound=free.box.upper)
    table["at_bound"] = search.at_bound
    stretch, weights = free.box.stretch(values), search.weights(estimator.setup)
    table["slope"] = 2 * sign * weights @ search.slopes / stretch
    note = (
        "Slope is the objective's derivative, less each limit's at its shadow price. At an optimum "
        "it is 0, unless the parameter is on a bound."
    )
    limits = limits_table(estimator, search)
    limits["shadow_price"] = sign * limits["shadow_price"] + 0.0
    by_key = limits["shadow_price"].groupby(np.array(problem.limits.keys), sort=False).sum()
    optimum = {
        "series": objective,
        "sense": "maximize" if given.maximize else "minimize",
        "objective": search.here.values[0],
        "parameters": dict(zip(free.names, values, strict=True)),
        "shadow_prices": dict(zip(limits["limit"], limits["shadow_price"], strict=True))
        | by_key.to_dict(),
        "binding": list(limits["limit"][limits["binds"]]),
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
    if len(limits):
        note = "A shadow price is the derivative of the best objective in the limit."
        findings.add("limits", limits, "Limits", note)
    findings.record["optimum"] = optimum
    findings.record["search"] = {
        "optimizer": "sqp",
        "derivatives": "differences" if search.by_differences.any() else "exact",
        "steps": search.steps,
        "evaluations": search.evaluations,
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
    setup = Setup.of(problem, settings, solver.mode != "values", job.structure.draws, job.spec.seed)
    kind = policy_search.PolicySearch
    return Estimator(job, Evaluator(problem, solver), setup, [objective], kind, policy_search.step)


def _errors(
    findings: Findings, estimator: Estimator, search: Search, monitor: Monitor
) -> np.ndarray:
    """Of the objective and the policy, by the delta method on re-solving near the estimates."""
    job, uncertainty = estimator.job, estimator.job.uncertainty
    assert uncertainty is not None
    uncertainty = uncertainty.given(frozenset(estimator.problem.free))
    entries = job.parameters.entries()
    estimates = np.array([entries[name] for name in uncertainty.names])
    frame = uncertainty_frame(uncertainty, estimates) * (1.0 if search.rough else BAND_STEP)

    # The tolerance is a share of the bounds' width, which may dwarf these small changes.
    precise = estimator.with_settings(tolerance=BAND_TOLERANCE).setup

    def best_at(values: np.ndarray) -> np.ndarray:
        parameters = job.parameters.replace(**dict(zip(uncertainty.names, values, strict=True)))
        problem = dataclasses.replace(estimator.problem, parameters=parameters)
        evaluate = Evaluator(problem, estimator.evaluate.solver)
        found = minimize_here(evaluate, precise, search.warm_started(), estimator.step)
        best = np.append(found.here.values[0], estimator.values(found))
        return best if found.outcome == Outcome.converged else best * np.nan

    def changes() -> np.ndarray:
        halves = [(best_at(estimates + move) - best_at(estimates - move)) / 2 for move in frame.T]
        return np.reshape(halves, (frame.shape[1], 1 + len(search.point))).T

    with monitor.doing("Finding the best policy near the estimates"):
        found = batch.once(changes)
    if np.isnan(found).any():
        findings.warnings.append(
            "There is no band: near the estimates the search does not converge."
        )
    # Along a flat direction, the search's own noise must not pass for a change.
    flat = np.arange(frame.shape[1]) >= frame.shape[1] - uncertainty.flat_directions.any(1).sum()
    noise = np.abs(np.append(1e-9 * search.loss, 1e-6 * estimator.values(search)))
    found[:, flat] *= ~(np.abs(found[:, flat]) < noise[:, None])
    gradients = found @ inverse_of_moves(frame)
    findings.warnings += uncertainty.notices
    return delta_method(gradients, uncertainty.covariance, uncertainty.flat_directions)


def _add_paths(
    findings: Findings, estimator: Estimator, search: Search, baseline: np.ndarray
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
