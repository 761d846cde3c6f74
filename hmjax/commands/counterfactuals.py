"""`hmjax counterfactuals`: scenarios and the Shapley decomposition, with bands."""

import math

import numpy as np
import pandas as pd

from hmjax.commands.bands import add_bands, band_note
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
from hmjax.smm.derivatives.evaluator import Probe
from hmjax.smm.inference import shapley
from hmjax.smm.monitor import Monitor

MAX_FACTORS = 10
NO_DECOMPOSITION = "There is no Shapley decomposition"
SHAPLEY = (
    "Each factor's effect, averaged over all orders of freezing. With the change that remains "
    "when all are frozen, they add up to the total."
)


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
    uncertainty = job.bands_from
    work = ScenarioJob.for_bands(job, coalitions, uncertainty.names if uncertainty else (), monitor)
    centre = work.centre()
    solutions = [job.structure.solution(each) for each in centre.outputs]
    require_solved(solutions[0])
    solved = solved_scenarios(findings, solutions[:count])
    for name, member in list(solved.items())[1:]:  # the baseline's own come with its solution
        findings.warnings += [f"Scenario {name!r}: {each}" for each in member.warnings()]
    parts = _decomposition(findings, solutions[count:], list(factors))

    def reported(results: np.ndarray) -> np.ndarray:
        """Each scenario's outcomes, then the decomposition, from the results or their slopes."""
        by_solve = results.reshape(len(solutions), -1, *results.shape[1:])
        shares = np.einsum("fc,co...->of...", parts.to_numpy(), by_solve[count:, len(outcomes) :])
        both = (by_solve[:count, : len(outcomes)], shares)
        flat = np.concatenate(
            [each.reshape(math.prod(each.shape[:2]), *results.shape[1:]) for each in both]
        )
        return np.where(np.isfinite(flat), flat, np.nan)

    rows = [(each.name, outcome) for each in job.scenarios for outcome in outcomes]
    rows += [(factor, outcome) for outcome in decomposed for factor in parts.index]
    results = pd.DataFrame(rows, columns=["row", "outcome"]).assign(value=reported(centre.values))
    own = results.index < count * len(outcomes)
    results.loc[own & ~results["row"].isin(solved), "value"] = np.nan
    if uncertainty:
        slopes = trusted_slopes(findings, work, centre, uncertainty.frame(centre.point), monitor)

        def results_at(moves: np.ndarray) -> np.ndarray:
            found = work.results(
                [Probe(centre.point + m, centre.guess, slopes=False) for m in moves]
            )
            return np.array([reported(each.values) for each in found])

        with monitor.doing("Checking the bands over the confidence set"):
            bands = add_bands(
                findings,
                uncertainty,
                list(results["row"] + ": " + results["outcome"]),
                results["value"].to_numpy(),
                reported(slopes.jacobian),
                results_at,
                sizes=results["value"]
                .abs()
                .groupby(results["outcome"])
                .transform("max")
                .to_numpy(),
                rough=slopes.rough,
            )
        results = results.assign(**bands)

    findings.record["outcomes"] = outcomes
    findings.record["time_axis"] = job.model.time_axis
    note = band_note(findings, uncertainty)
    _add_scenarios(findings, solved, results[own], note)
    if len(parts):
        table = results[~own].rename(columns={"row": "factor", "value": "contribution"})
        table.insert(0, "outcome", table.pop("outcome"))
        findings.add("shapley", table, "Shapley decomposition", f"{SHAPLEY} {note}".strip())
    findings.add_solution(solutions[0])
    return findings


def _add_scenarios(
    findings: Findings, solved: dict[str, Solution], results: pd.DataFrame, note: str
) -> None:
    job, outcomes = findings.job, findings.record["outcomes"]
    table = pd.DataFrame([{"scenario": each.name, **each.columns} for each in job.scenarios])
    wide = {
        name: each.to_numpy().reshape(len(table), -1) for name, each in results.iloc[:, 2:].items()
    }
    table = table.convert_dtypes().join(pd.DataFrame(wide.pop("value"), columns=outcomes))
    ends = {f"{name}_{end}": wide[end][:, i] for i, name in enumerate(outcomes) for end in wide}
    status = np.where(table["scenario"].isin(solved), "ok", "no_solution")
    table = table.join(pd.DataFrame(ends)).assign(status=status)
    findings.add("counterfactuals", table, "Counterfactuals", note)
    if (paths := paths_table(solved, job.model.time_axis)) is not None:
        findings.add("scenario_paths", paths, "Paths in each scenario")


def _decomposition(
    findings: Findings, solutions: list[Solution], factors: list[str]
) -> pd.DataFrame:
    """Each part's weights on the coalitions. It has no rows if one of those has no solution."""
    for active, solution in enumerate(solutions):
        if failure := failure_of(solution):
            frozen = [name for bit, name in enumerate(factors) if not active >> bit & 1]
            findings.warnings.append(
                f"{NO_DECOMPOSITION}: with {listing(frozen)} frozen the model has no solution. "
                + failure
            )
            factors = []
            break
    single = np.eye(len(solutions))
    if not factors:
        return pd.DataFrame(single[:0])
    weights = np.vstack([shapley.shapley_weights(len(factors)), single[0], single[-1]])
    return pd.DataFrame(weights, [*factors, "all frozen", "total"])
