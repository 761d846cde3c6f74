"""`hmjax counterfactuals`: scenarios and the Shapley decomposition, with delta-method bands."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hmjax.commands.estimator import require_outcomes
from hmjax.commands.findings import Findings, paths_table
from hmjax.commands.scenario_job import (
    ScenarioJob,
    solved_scenarios,
    trusted_slopes,
)
from hmjax.commands.solve import failure_of, require_solved
from hmjax.errors import InputError, listing
from hmjax.jobs.job import Job
from hmjax.model import Solution
from hmjax.smm.inference import shapley
from hmjax.smm.inference.bands import uncertainty_frame
from hmjax.smm.inference.linearization import delta_method, interval
from hmjax.smm.monitor import Monitor

MAX_FACTORS = 10


class ScenarioValues(NamedTuple):
    """One row a scenario. Gradients have a last axis over the uncertain parameters."""

    solutions: list[Solution]
    values: np.ndarray
    gradients: np.ndarray


def run(job: Job, monitor: Monitor) -> Findings:
    outcomes, decomposed = require_outcomes(job), list(job.structure.decomposed)
    if not outcomes:
        raise InputError(
            "There is nothing to compare. Give the job targets, or the model `outcomes`."
        )
    factors = job.model.factors() if decomposed else {}
    if len(factors) > MAX_FACTORS:
        raise InputError(
            f"A Shapley decomposition takes at most {MAX_FACTORS} factors. Group them."
        )
    findings, count = Findings(job, "counterfactuals"), len(job.scenarios)
    coalitions = shapley.coalitions(list(factors.values())) if factors else []
    uncertain = job.uncertainty.names if job.uncertainty else ()
    work = ScenarioJob.for_bands(job, coalitions, uncertain, monitor)
    centre = work.centre()
    solutions = [job.structure.solution(each) for each in centre.outputs]
    require_solved(solutions[0])
    gradients = centre.jacobian
    if job.uncertainty:
        frame = uncertainty_frame(
            job.uncertainty.covariance, job.uncertainty.flat_directions, centre.point
        )
        gradients = trusted_slopes(findings, work, centre, frame, monitor).jacobian
    values = centre.values.reshape(len(solutions), -1)
    gradients = gradients.reshape(*values.shape, len(uncertain))

    findings.record["outcomes"] = outcomes
    findings.record["time_axis"] = job.model.time_axis
    own: tuple[slice, slice] = np.s_[:count, : len(outcomes)]
    _add_scenarios(
        findings, ScenarioValues(solutions[:count], values[own], gradients[own]), outcomes
    )
    if factors:
        own = np.s_[count:, len(outcomes) :]
        solved = ScenarioValues(solutions[count:], values[own], gradients[own])
        _add_shapley(findings, solved, list(factors), decomposed)
    findings.add_solution(solutions[0])
    findings.warnings += job.uncertainty.notices if job.uncertainty else []
    return findings


def _band(job: Job, values: np.ndarray, gradients: np.ndarray) -> dict[str, np.ndarray]:
    if job.uncertainty is None:
        return {}
    uncertainty = job.uncertainty

    def errors(covariance: np.ndarray) -> np.ndarray:
        found = delta_method(gradients, covariance, uncertainty.flat_directions)
        return np.where(np.isnan(values), np.nan, found)

    error = errors(uncertainty.covariance)
    lower, upper = interval(values, error, job.spec.estimate.level)
    band = {"std_error": error, "lower": lower, "upper": upper}
    if uncertainty.robust_covariance is not None:
        band["std_error_robust"] = errors(uncertainty.robust_covariance)
    return band


def _band_note(job: Job) -> str:
    if job.uncertainty is None:
        return ""
    return (
        f"Bands are {100 * job.spec.estimate.level:g}% delta-method intervals, blank where "
        f"unidentified parameters move the result. {job.uncertainty.meaning}"
    )


def _add_scenarios(findings: Findings, solved: ScenarioValues, outcomes: list[str]) -> None:
    job = findings.job
    solutions = solved_scenarios(findings, solved.solutions)
    for name, member in list(solutions.items())[1:]:  # the baseline's own come with its solution
        findings.warnings += [f"Scenario {name!r}: {each}" for each in member.warnings()]

    failed = np.array([each.name not in solutions for each in job.scenarios])
    values = np.where(failed[:, None] | ~np.isfinite(solved.values), np.nan, solved.values)
    table = pd.DataFrame([{"scenario": each.name, **each.columns} for each in job.scenarios])
    table = table.convert_dtypes().join(pd.DataFrame(values, columns=outcomes))
    band = _band(job, values, solved.gradients)
    ends = {f"{name}_{end}": band[end][:, i] for i, name in enumerate(outcomes) for end in band}
    table = table.join(pd.DataFrame(ends)).assign(status=np.where(failed, "no_solution", "ok"))
    findings.add("counterfactuals", table, "Counterfactuals", _band_note(job))
    if (paths := paths_table(solutions, job.model.time_axis)) is not None:
        findings.add("scenario_paths", paths, "Paths in each scenario")


def _add_shapley(
    findings: Findings, solved: ScenarioValues, factors: list[str], decomposed: list[str]
) -> None:
    for active in range(2 ** len(factors)):
        if failure := failure_of(solved.solutions[active]):
            frozen = [name for bit, name in enumerate(factors) if not active >> bit & 1]
            findings.warnings.append(
                f"There is no Shapley decomposition: with {listing(frozen)} frozen the model has "
                f"no solution. {failure}"
            )
            return
    single = np.eye(2 ** len(factors))
    weights = np.vstack([shapley.shapley_weights(len(factors)), single[0], single[-1]])
    values = (weights @ solved.values).T
    gradients = np.einsum("fc,cok->ofk", weights, solved.gradients)
    rows = pd.MultiIndex.from_product(
        [decomposed, [*factors, "all frozen", "total"]], names=["outcome", "factor"]
    )
    columns = {"contribution": values, **_band(findings.job, values, gradients)}
    table = pd.DataFrame({name: each.ravel() for name, each in columns.items()}, rows)
    note = (
        "Each factor's effect, averaged over all orders of freezing. With the change that remains "
        f"when all are frozen, they add up to the total. {_band_note(findings.job)}"
    )
    findings.add("shapley", table.reset_index(), "Shapley decomposition", note.strip())
