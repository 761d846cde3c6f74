"""`hmjax sensitivity`: what drives the moments, the estimates and the counterfactuals."""

import dataclasses

import numpy as np
import pandas as pd

from hmjax.commands.findings import Findings, labelled
from hmjax.commands.inference import add_diagnostics
from hmjax.commands.profiles import add_loss_profiles
from hmjax.commands.solve import require_solved
from hmjax.errors import InputError, SolveError
from hmjax.jobs.job import Job
from hmjax.model.labels import base_name
from hmjax.model.parameters import declarations
from hmjax.smm import sensitivity
from hmjax.smm.identification import listing
from hmjax.smm.inference import Linearization, determined
from hmjax.smm.informativeness import informativeness
from hmjax.smm.monitor import Monitor
from hmjax.smm.objective import Evaluation
from hmjax.smm.optimality import optimality_at
from hmjax.smm.scenarios import result_names
from hmjax.smm.sensitivity import Derivatives, Response

MAX_ENTRIES_LISTED = 30  # longer profiles appear only whole, unless the job names them
NEAR_OPTIMUM = 1e-2
FORMS = {"": "Gauss-Newton", "_exact": "exact"}
WHOLE = "A row NAME[all] scales a whole profile by a factor, whose value is 1."
MEASURES = {
    "noise": "Elasticity of each estimate's variance in a moment's variance",
    "noise_optimal": "Elasticity of each variance in a moment's variance, optimal weights",
    "removal": "Relative rise in each estimate's variance when a moment is dropped",
    "removal_optimal": "Relative rise in each variance when a moment is dropped, optimal weights",
    "weight": "Elasticity of each estimate's variance in a moment's weight",
}


def _as_estimated(job: Job) -> Job:
    """With --from, the measures must describe that run's estimator, not the job's."""
    if job.uncertainty is None:
        return job
    estimated = job.uncertainty.names
    if missing := [name for name in estimated if name not in job.free.names]:
        raise InputError(
            f"The earlier run estimated {listing(missing)}, which this job holds fixed. "
            "Give the job file of that run."
        )
    held = [name for name in job.free.names if name not in estimated]
    notices = [f"{name} is treated as fixed, as it was in the earlier run." for name in held]
    return dataclasses.replace(job, free=job.free.without(held), notices=(*job.notices, *notices))


def run(job: Job, monitor: Monitor) -> Findings:
    job = _as_estimated(job)
    free = job.free
    job.require_estimation(free)
    fixed = _Fixed(job)
    problem, values = job.problem(free), job.values_of(free)
    names = result_names(job.model, job.layout)[0] or job.moment_names
    derive = sensitivity.Differentiator(problem, [each.change for each in job.scenarios])
    moments = derive.moments()
    require_solved(moments.solution)
    jacobian = moments.jacobian[:, fixed.free_positions]
    if not (finite := np.isfinite(jacobian) & np.isfinite(moments.values)[:, None]).all():
        row, column = np.argwhere(~finite)[0]
        raise SolveError(
            f"{job.moment_names[row]} or its derivative in {free.names[column]} is not finite. "
            "Run `hmjax check` on the job, or try other values."
        )

    findings = Findings(job, "sensitivity")
    local = Linearization.of(problem, values, jacobian, job.weighting.miss_covariance)
    residuals = problem.residuals(moments.values)
    gradient = 2 * residuals @ problem.whitener @ jacobian
    here = Evaluation(
        residuals @ residuals, 0, moments.values, moments.solution, gradient, jacobian
    )
    optimality = optimality_at(problem, values, here)
    findings.record |= {"loss": here.loss, "free": dict(zip(free.names, values, strict=True))}
    add_diagnostics(findings, free, local, moments.values, optimality)
    if optimality > NEAR_OPTIMUM:
        findings.warnings.append(
            f"These values are not the optimum (projected gradient {optimality:.2g}), and the "
            "sensitivities of estimates hold only there. Use --from with an estimate's folder."
        )

    responses = {"": sensitivity.gauss_newton_response(local, moments.jacobian)}
    if job.spec.sensitivity.exact:
        curvature = derive.curvature(moments, local, fixed.free_positions)
        if exact := sensitivity.exact_response(local, curvature, fixed.free_positions):
            responses["_exact"] = exact
        else:
            findings.warnings.append(
                "The loss does not curve upwards in every direction here, so the exact "
                "sensitivities are left out. Use --from with an estimate's folder."
            )
    _add_moment_tables(findings, fixed, moments, values)
    _add_estimate_tables(findings, fixed, local, responses, values)
    outcomes = [derive.outcomes(scenario) for scenario in range(len(job.scenarios))]
    _add_outcome_tables(findings, fixed, local, responses, outcomes, names)
    add_loss_profiles(findings, problem, values, local, monitor)
    return findings


class _Fixed:
    """The ways to move the parameters that are held fixed, one a column of `directions`."""

    def __init__(self, job: Job) -> None:
        entries = job.parameters.entries()
        labels, values = list(entries), np.array(list(entries.values()))
        self.free_positions = np.array([labels.index(name) for name in job.free.names])
        chosen = job.spec.sensitivity.fixed
        for label in chosen or ():
            job.parameters.locate(label)

        moves: dict[str, tuple[float, list[int], np.ndarray]] = {}
        for name, declared in declarations(job.parameters).items():
            own = [i for i, label in enumerate(labels) if base_name(label) == name]
            own = [] if declared.switch else [i for i in own if labels[i] not in job.free.names]
            if own and declared.axes and (chosen is None or name in chosen):
                moves[f"{name}[all]"] = (1.0, own, values[own])
            for i in own:
                listed = len(own) <= MAX_ENTRIES_LISTED
                if listed if chosen is None else {name, labels[i]} & set(chosen):
                    moves[labels[i]] = (values[i], [i], np.ones(1))
        self.names = list(moves)
        self.values = np.array([move[0] for move in moves.values()])
        self._moves = [move[1:] for move in moves.values()]

    def along(self, derivatives: np.ndarray) -> np.ndarray:
        """From columns by parameter entry to rows by fixed parameter."""
        rows = [derivatives[:, positions] @ sizes for positions, sizes in self._moves]
        return np.reshape(rows, (len(rows), len(derivatives)))


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below == 0, np.nan, below)


def _add_moment_tables(
    findings: Findings, fixed: _Fixed, moments: Derivatives, values: np.ndarray
) -> None:
    names, free = findings.job.moment_names, findings.job.free.names
    jacobian = moments.jacobian[:, fixed.free_positions]
    elasticities = _ratio(jacobian * values, moments.values[:, None])
    findings.add(
        "jacobian", labelled("moment", names, free, jacobian), "Derivatives of the moments"
    )
    findings.add(
        "elasticities", labelled("moment", names, free, elasticities), "Elasticities of the moments"
    )
    table = labelled("parameter", fixed.names, names, fixed.along(moments.jacobian))
    table.insert(1, "value", fixed.values, allow_duplicates=True)
    findings.add("jacobian_fixed", table, "Derivatives of the moments in fixed parameters", WHOLE)


def _add_estimate_tables(
    findings: Findings,
    fixed: _Fixed,
    local: Linearization,
    responses: dict[str, Response],
    values: np.ndarray,
) -> None:
    job = findings.job
    shown = np.where(local.identification.identified, 1.0, np.nan)

    def by_moment(matrix: np.ndarray) -> pd.DataFrame:
        return labelled("moment", job.moment_names, job.free.names, matrix.T * shown)

    def by_fixed(matrix: np.ndarray) -> pd.DataFrame:
        table = labelled("parameter", fixed.names, job.free.names, matrix * shown)
        table.insert(1, "value", fixed.values)
        return table

    errors = np.sqrt(np.diag(local.moment_covariance))
    for suffix, response in responses.items():
        form = FORMS[suffix]
        findings.add(
            f"sensitivity_to_moments{suffix}",
            by_moment(response.to_targets),
            f"Derivatives of the estimates in the targets ({form})",
            "After Andrews, Gentzkow and Shapiro (2017).",
        )
        findings.add(
            f"sensitivity_to_moments_scaled{suffix}",
            by_moment(_ratio(response.to_targets * errors, local.std_errors[:, None])),
            f"Standard errors that an estimate moves when a target rises by its own ({form})",
            job.weighting.meaning,
        )
        derivatives = fixed.along(response.to_entries)
        findings.add(
            f"sensitivity_to_fixed{suffix}",
            by_fixed(derivatives),
            f"Derivatives of the estimates in fixed parameters ({form})",
            f"After Jorgensen (2023). {WHOLE}",
        )
        findings.add(
            f"elasticity_to_fixed{suffix}",
            by_fixed(_ratio(derivatives * fixed.values[:, None], values)),
            f"Elasticities of the estimates in fixed parameters ({form})",
            WHOLE,
        )
    source = "After Honore, Jorgensen and de Paula (2020). Blank where the variance is not finite."
    for name, measure in informativeness(local).items():
        findings.add(f"informativeness_{name}", by_moment(measure), MEASURES[name], source)


def _add_outcome_tables(
    findings: Findings,
    fixed: _Fixed,
    local: Linearization,
    responses: dict[str, Response],
    outcomes: list[Derivatives],
    names: list[str],
) -> None:
    job = findings.job
    parameters = [*job.free.names, *fixed.names]
    parts = []
    for scenario, found in zip(job.scenarios, outcomes, strict=True):
        if failure := found.solution.failure():
            findings.warnings.append(f"Scenario {scenario.name!r} has no solution. {failure}")
            continue
        in_free = found.jacobian[:, fixed.free_positions]
        sure = np.where(determined(in_free, local.identification.flat_directions), 1.0, np.nan)
        columns = {"direct": np.vstack([in_free.T, fixed.along(found.jacobian)])}
        for suffix, response in responses.items():
            total = fixed.along(found.jacobian + in_free @ response.to_entries) * sure
            columns[f"reestimated{suffix}"] = np.vstack([np.full(in_free.T.shape, np.nan), total])
        rows = pd.MultiIndex.from_product([[scenario.name], names, parameters])
        table = pd.DataFrame({name: each.T.ravel() for name, each in columns.items()}, rows)
        table.insert(0, "value", np.tile([*job.values_of(job.free), *fixed.values], len(names)))
        table.insert(0, "result", np.repeat(found.values, len(parameters)))
        parts.append(table[np.isfinite(table["result"])])
    findings.add(
        "outcome_sensitivity",
        pd.concat(parts).rename_axis(["scenario", "outcome", "parameter"]).reset_index(),
        "Derivatives of each scenario's results in every parameter",
        "Direct holds the other parameters; re-estimated lets the free ones follow, in the "
        f"Gauss-Newton and the exact form. {WHOLE}",
    )
