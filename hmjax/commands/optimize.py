"""`hmjax optimize`: the policy that maximises or minimises a series, under limits."""

from itertools import compress

import numpy as np
import pandas as pd

from hmjax.commands.bands import band_note
from hmjax.commands.estimator import Estimator, cheaper_first, modes
from hmjax.commands.findings import Findings, paths_table
from hmjax.commands.limits import add_limits
from hmjax.commands.multistart import best_of_starts, starting_points
from hmjax.commands.notices import derivative_notices
from hmjax.commands.policy_bands import policy_bands
from hmjax.commands.solve import failure_of
from hmjax.commands.stages import record_profiles, require_converged
from hmjax.errors import InputError
from hmjax.jobs.job import Job
from hmjax.jobs.limits import read_objective
from hmjax.smm.derivatives.evaluator import Evaluator, Probe, solver_for
from hmjax.smm.monitor import Monitor
from hmjax.smm.objective.problem import Problem
from hmjax.smm.objective.residuals import Criterion
from hmjax.smm.search.optimize import solved_again
from hmjax.smm.search.policy import WINDOW, Policy
from hmjax.smm.search.replay import optimize_each, optimize_resumably
from hmjax.smm.search.setup import Outcome, Settings, Setup


def run(job: Job, monitor: Monitor) -> Findings:
    estimator = optimizer_of(job, monitor)
    given, free, problem = job.spec.optimize, job.policy.without(job.overridden), estimator.problem
    objective, sign = estimator.labels[0], float(problem.whitener[0, 0])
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
    table = pd.DataFrame({"parameter": free.names, "value": values})
    table["baseline"] = table["parameter"].map(job.parameters.in_effect().entries())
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
    if uncertainty := job.bands_from:
        with monitor.doing("Finding the best policy over the confidence set"):
            bands = pd.DataFrame(policy_bands(findings, estimator, search, uncertainty, sign))
        bands = bands[["std_error", "lower", "upper"]]
        optimum |= bands.iloc[0].add_prefix("objective_").to_dict()
        table = table.join(bands.iloc[1 : 1 + len(table)].reset_index(drop=True))
        table[["lower", "upper"]] = table[["lower", "upper"]].clip(
            free.box.lower, free.box.upper, axis=0
        )
        note += f" {band_note(findings, uncertainty)}"
        if (limits := findings.tables.get("limits")) is not None:
            # The bands are of multipliers, so a price from solving again has none.
            own = np.isclose(limits["shadow_price"], sign * search.shadow_prices, atol=0)
            of_prices = bands.iloc[1 + len(table) :].reset_index(drop=True)
            findings.tables["limits"] = limits.join(of_prices[own])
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


def optimizer_of(job: Job, monitor: Monitor) -> Estimator:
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
    order = cheaper_first(len(problem.free), 1 + len(problem.limits.labels))
    solver = solver_for(problem, job.structure, monitor, modes(job, *order))
    settings = Settings("sqp", 0, given.tolerance, given.max_steps, job.spec.estimate.derivatives)
    autodiff = solver.mode != "values"
    setup = Setup(settings, Criterion.of(problem), autodiff, job.structure.draws, job.spec.seed)
    return Estimator(job, Evaluator(problem, solver), setup, [objective], job.policy)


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
