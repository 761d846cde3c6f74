"""`hmjax sensitivity`: what drives the moments, the estimates and the counterfactuals."""

import dataclasses

import numpy as np

from hmjax.commands import time_series
from hmjax.commands.estimate_tables import add_diagnostics
from hmjax.commands.estimator import Estimator, require_outcomes
from hmjax.commands.findings import Findings
from hmjax.commands.loss_profiles import add_loss_profiles
from hmjax.commands.scenario_job import ScenarioJob, solved_scenarios, trusted_slopes
from hmjax.commands.sensitivity_tables import (
    Derivatives,
    FixedMoves,
    add_estimate_tables,
    add_moment_tables,
    add_outcome_tables,
)
from hmjax.commands.solve import require_solved
from hmjax.errors import InputError, SolveError, listing
from hmjax.jobs.job import Job
from hmjax.smm.derivatives.differences import FINE
from hmjax.smm.derivatives.evaluator import Evaluation, undefined_derivative, undefined_moment
from hmjax.smm.inference import sensitivity
from hmjax.smm.inference.errors import linearize, residual_covariance
from hmjax.smm.inference.surroundings import measure_noise
from hmjax.smm.monitor import Monitor
from hmjax.smm.search.fit import Fit
from hmjax.smm.search.inspection import located

NEAR_OPTIMUM = 1e-2


def _as_estimated(job: Job) -> Job:
    """With --from, the measures must describe that run's estimator, not the job's."""
    if job.uncertainty is None:
        return job
    estimated = job.uncertainty.estimated
    if missing := [name for name in estimated if name not in job.free.names]:
        raise InputError(
            f"The earlier run estimated {listing(missing)}, which this job holds fixed. "
            "Give the job file of that run."
        )
    simulated = job.uncertainty.moment_covariance
    same_moments = np.shape(simulated) == job.weighting.covariance.shape
    if same_moments and time_series.needs_model_covariance(job):
        job = time_series.with_covariance(job, simulated)
    held = [name for name in job.free.names if name not in estimated]
    notices = [f"{name} is treated as fixed, as it was in the earlier run." for name in held]
    return dataclasses.replace(job, free=job.free.without(held), notices=(*job.notices, *notices))


def run(job: Job, monitor: Monitor) -> Findings:
    job = _as_estimated(job)
    job.require_estimation(job.free)
    findings, fixed, names = Findings(job, "sensitivity"), FixedMoves(job), require_outcomes(job)
    work = ScenarioJob.for_sensitivity(job, fixed.names, fixed.values, fixed.directions, monitor)
    estimator, centre = Estimator.of(job, work.problem, monitor, work.solver), work.centre()
    solutions = [job.structure.solution(each) for each in centre.outputs]
    require_solved(solutions[0])
    rows = len(job.moment_names) + len(job.limits.labels)
    count, free, values = len(job.moment_names), job.free.names, job.values_of(job.free)
    if not np.isfinite(centre.values[:count]).all():
        name = job.moment_names[int(np.argmin(np.isfinite(centre.values[:count])))]
        raise SolveError(undefined_moment(name))

    fit = _located(estimator, centre)
    stretch = job.free.box.stretch(values)
    frame = sensitivity.frame(
        stretch[:, None] * fit.site.frame,
        fixed.values,
        work.problem.whitener @ centre.jacobian[:count, len(free) :] / fit.unit,
    )
    slopes = trusted_slopes(findings, work, centre, frame, monitor)
    if not (finite := np.isfinite(slopes.jacobian[:count, : len(free)])).all():
        row, column = np.argwhere(~finite)[0]
        raise SolveError(undefined_derivative(job.moment_names[row], free[column]))
    found = Derivatives(centre.values, *np.split(slopes.jacobian, [len(free)], axis=1))
    moments = Derivatives(*(each[:count] for each in found))

    needed, known = fit.by_differences.copy(), fit.slopes.copy()
    needed[:rows], known[:rows] = slopes.by_differences[:rows], found.in_free[:rows] * stretch
    supplier = {"by_differences": needed, "window": 1.0 if slopes.rough else FINE}
    fit = fit.at(fit.search.changed(**supplier)._replace(slopes=known))
    noise = measure_noise(fit, job.weighting.covariance, 0)
    shifts = estimator.first_stage_shifts(fit)
    spread = residual_covariance(fit, job.weighting.residual_covariance, noise, shifts)
    local = linearize(work.problem, fit, fit.slopes, spread)
    optimality = fit.measured_optimality
    findings.record |= {
        "loss": np.sum(work.problem.residuals(moments.values) ** 2),
        "free": dict(zip(free, values, strict=True)),
    }
    add_diagnostics(findings, job.free, local, moments.values, optimality)
    if optimality > (1.0 if fit.rough else NEAR_OPTIMUM):
        findings.warnings.append(
            f"These values are not the optimum (projected gradient {optimality:.2g}), and "
            "the sensitivities of estimates hold only there. Use --from with an estimate's folder."
        )

    binding = fit.rigid(found.in_fixed, fit.binding)
    responses = {"": sensitivity.gauss_newton_response(local, moments.in_fixed, binding)}
    if job.spec.sensitivity.exact and (fit.rough or fit.by_differences.any()):
        findings.warnings.append(
            "The exact sensitivities are left out: they need moments that autodiff follows exactly."
        )
    elif job.spec.sensitivity.exact:
        weights = fit.weights
        curvature = sensitivity.curvature(work.results, centre, local, weights)
        if exact := sensitivity.exact_response(local, responses[""], curvature):
            responses["_exact"] = exact
        else:
            findings.warnings.append(
                "The loss does not curve upwards in every direction here, so the exact "
                "sensitivities are left out. Use --from with an estimate's folder."
            )
    add_moment_tables(findings, fixed, moments, values)
    add_estimate_tables(findings, fixed, local, responses, values)
    outcomes, solved = {}, solved_scenarios(findings, solutions)
    for row, scenario in enumerate(job.scenarios):
        if scenario.name in solved:
            first = rows + row * (len(names) + len(job.structure.decomposed))
            outcomes[scenario.name] = Derivatives(
                *(each[first : first + len(names)] for each in found)
            )
    add_outcome_tables(findings, fixed, local, responses, outcomes, names)
    add_loss_profiles(findings, estimator, fit, local, monitor)
    return findings


def _located(estimator: Estimator, centre: Evaluation) -> Fit:
    """A search that stands at the job's values, on the slopes that are already known."""
    problem, values = estimator.problem, centre.point[: len(estimator.problem.free)]
    count, search = len(problem.targets) + len(problem.limits.labels), estimator.start(values)
    jacobian = np.vstack([centre.jacobian[:count, : len(values)], problem.penalty])
    here = search.here._replace(
        values=np.append(centre.values[:count], problem.penalty @ values),
        jacobian=jacobian * problem.box.stretch(values),
        guess=centre.guess[0],
        outputs=centre.outputs[0],
    )
    return located(estimator.searcher.fit(search._replace(here=here, slopes=here.jacobian)))
