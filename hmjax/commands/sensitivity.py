"""`hmjax sensitivity`: what drives the moments, the estimates and the counterfactuals."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from hmjax.commands.findings import Findings, labelled
from hmjax.commands.inference import add_diagnostics, miss_covariance
from hmjax.commands.profiles import add_loss_profiles
from hmjax.commands.results import ScenarioJob, trusted_slopes
from hmjax.commands.searching import Estimator, require_outcomes
from hmjax.commands.solve import require_solved
from hmjax.errors import InputError, SolveError
from hmjax.jobs.job import Job
from hmjax.model.labels import base_name
from hmjax.model.parameters import declarations
from hmjax.smm import review, sensitivity
from hmjax.smm.evaluator import undefined_derivative
from hmjax.smm.identification import listing
from hmjax.smm.inference import Linearization, determined
from hmjax.smm.informativeness import informativeness
from hmjax.smm.monitor import Monitor
from hmjax.smm.search_state import Search
from hmjax.smm.sensitivity import Response
from hmjax.smm.surroundings import measure_noise
from hmjax.smm.tasks import Evaluation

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


class Slopes(NamedTuple):
    """Results, one a row, with their derivatives in the free and in the fixed parameters."""

    values: np.ndarray
    in_free: np.ndarray
    in_fixed: np.ndarray


def run(job: Job, monitor: Monitor) -> Findings:
    job = _as_estimated(job)
    job.require_estimation(job.free)
    findings, fixed, names = Findings(job, "sensitivity"), _Fixed(job), require_outcomes(job)
    work = ScenarioJob.for_sensitivity(job, fixed.names, fixed.values, fixed.directions, monitor)
    estimator, centre = Estimator.of(job, work.problem, monitor, work.solver), work.centre()
    solutions = [job.structure.solution(each) for each in centre.outputs]
    require_solved(solutions[0])
    limited = estimator.setup.limit_rows
    count, free, values = len(job.moment_names), job.free.names, job.values_of(job.free)
    if not np.isfinite(centre.values[:count]).all():
        name = job.moment_names[int(np.argmin(np.isfinite(centre.values[:count])))]
        raise SolveError(
            f"The model gives no finite {name}. Try other values, or drop that target."
        )

    search = _located(estimator, centre)
    stretch = job.free.box.stretch(values)
    frame = sensitivity.frame(
        stretch[:, None] * search.site(estimator.setup).frame,
        fixed.values,
        work.problem.whitener @ centre.jacobian[:count, len(free) :] / search.unit,
    )
    slopes = trusted_slopes(findings, work, centre, frame, monitor)
    if not (finite := np.isfinite(slopes.jacobian[:count, : len(free)])).all():
        row, column = np.argwhere(~finite)[0]
        raise SolveError(undefined_derivative(job.moment_names[row], free[column]))
    found = Slopes(centre.values, *np.split(slopes.jacobian, [len(free)], axis=1))
    moments = Slopes(*(each[:count] for each in found))

    own = slice(limited.stop)
    search.by_differences[own], search.rough = slopes.by_differences[own], slopes.rough
    search.slopes[own] = found.in_free[own] * stretch
    review.measure(search, estimator.setup)
    noise = estimator.run(measure_noise(search, estimator.setup, job.weighting.covariance, 0))
    local = estimator.linearization(search, search.slopes, miss_covariance(estimator, noise))
    findings.record |= {
        "loss": np.sum(work.problem.residuals(moments.values) ** 2),
        "free": dict(zip(free, values, strict=True)),
    }
    add_diagnostics(findings, job.free, local, moments.values, search.optimality)
    if search.optimality > (1.0 if search.rough else NEAR_OPTIMUM):
        findings.warnings.append(
            f"These values are not the optimum (projected gradient {search.optimality:.2g}), and "
            "the sensitivities of estimates hold only there. Use --from with an estimate's folder."
        )

    binding = (search.stiffness[:, None] * found.in_fixed[limited])[search.binding(estimator.setup)]
    responses = {"": sensitivity.gauss_newton_response(local, moments.in_fixed, binding)}
    if job.spec.sensitivity.exact and (search.rough or search.by_differences.any()):
        findings.warnings.append(
            "The exact sensitivities are left out: they need moments that autodiff follows exactly."
        )
    elif job.spec.sensitivity.exact:
        weights = search.weights(estimator.setup)
        curvature = sensitivity.curvature(work.results, centre, local, weights)
        if exact := sensitivity.exact_response(local, responses[""], curvature):
            responses["_exact"] = exact
        else:
            findings.warnings.append(
                "The loss does not curve upwards in every direction here, so the exact "
                "sensitivities are left out. Use --from with an estimate's folder."
            )
    _add_moment_tables(findings, fixed, moments, values)
    _add_estimate_tables(findings, fixed, local, responses, values)
    outcomes = {}
    for row, (scenario, solution) in enumerate(zip(job.scenarios, solutions, strict=True)):
        if failure := solution.failure():
            findings.warnings.append(f"Scenario {scenario.name!r} has no solution. {failure}")
        else:
            first = limited.stop + row * (len(names) + len(job.structure.decomposed))
            outcomes[scenario.name] = Slopes(*(each[first : first + len(names)] for each in found))
    _add_outcome_tables(findings, fixed, local, responses, outcomes, names)
    add_loss_profiles(findings, estimator, search, local, monitor)
    return findings


def _located(estimator: Estimator, centre: Evaluation) -> Search:
    """A search that stands at the job's values, on the slopes that are already known."""
    problem = estimator.problem
    count, values = estimator.setup.limit_rows.stop, centre.point[: len(problem.free)]
    search = estimator.start(values)
    jacobian = np.vstack([centre.jacobian[:count, : len(values)], problem.penalty])
    first = Evaluation(
        search.point, 0, np.append(centre.values[:count], problem.penalty @ values),
        jacobian * problem.box.stretch(values), centre.guess[0], centre.outputs[0], np.zeros(0),
        np.zeros((0, len(values))),
    )  # fmt: skip
    return estimator.run(review.locate(search, estimator.setup, first))


class _Fixed:
    """The ways to move the parameters that are held fixed, one a row of `directions`."""

    def __init__(self, job: Job) -> None:
        entries = job.parameters.entries()
        labels, values = list(entries), np.array(list(entries.values()))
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
        self.directions = np.zeros((len(moves), len(values)))
        for row, (_, positions, sizes) in zip(self.directions, moves.values(), strict=True):
            row[positions] = sizes


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below == 0, np.nan, below)


def _add_moment_tables(
    findings: Findings, fixed: _Fixed, moments: Slopes, values: np.ndarray
) -> None:
    names, free = findings.job.moment_names, findings.job.free.names
    jacobian = moments.in_free
    elasticities = _ratio(jacobian * values, moments.values[:, None])
    findings.add(
        "jacobian", labelled("moment", names, free, jacobian), "Derivatives of the moments"
    )
    findings.add(
        "elasticities", labelled("moment", names, free, elasticities), "Elasticities of the moments"
    )
    table = labelled("parameter", fixed.names, names, moments.in_fixed.T)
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
        derivatives = response.to_fixed.T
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
    outcomes: dict[str, Slopes],
    names: list[str],
) -> None:
    job = findings.job
    parameters = [*job.free.names, *fixed.names]
    parts = []
    for scenario, found in outcomes.items():
        in_free = found.in_free
        sure = np.where(determined(in_free, local.identification.flat_directions), 1.0, np.nan)
        columns = {"direct": np.vstack([in_free.T, found.in_fixed.T])}
        for suffix, response in responses.items():
            total = (found.in_fixed + in_free @ response.to_fixed).T * sure
            columns[f"reestimated{suffix}"] = np.vstack([np.full(in_free.T.shape, np.nan), total])
        rows = pd.MultiIndex.from_product([[scenario], names, parameters])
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
