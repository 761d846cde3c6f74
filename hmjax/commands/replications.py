"""Batches of searches: multistart, the bootstrap and Monte Carlo studies."""

import numpy as np
import pandas as pd

from hmjax.commands.findings import Findings, NotConverged
from hmjax.commands.inference import REJECTION_LEVEL, j_test_obstacle, overidentification
from hmjax.errors import SolveError
from hmjax.jobs.job import Job
from hmjax.jobs.weighting import target_noise
from hmjax.smm import covariance, objective
from hmjax.smm.inference import Linearization, interval
from hmjax.smm.minimize import Minimum
from hmjax.smm.monitor import Monitor
from hmjax.smm.multistart import distinct_optima, minimize_each, sobol
from hmjax.smm.optimality import start_at
from hmjax.smm.problem import Problem
from hmjax.smm.search import MAX_STEPS, Found, Outcome, Settings
from hmjax.smm.trace_cache import linearize_cold


def _table(index: str, problem: Problem, found: Found) -> pd.DataFrame:
    """A row a search. One that did not converge shows no values."""
    converged = found.outcome == Outcome.converged
    table = pd.DataFrame(np.where(converged[:, None], found.values, np.nan), columns=problem.free)
    table.insert(0, index, range(len(table)))
    return table.assign(
        loss=np.where(converged, found.loss, np.nan),
        steps=found.steps,
        status=[Outcome(each).name for each in found.outcome],
    )


def _counts(found: Found) -> dict[str, int]:
    return {each.name: int(np.sum(found.outcome == each)) for each in Outcome if each}


def best_of_starts(
    findings: Findings, problem: Problem, given: np.ndarray, monitor: Monitor, stage: str
) -> np.ndarray:
    job = findings.job
    points = np.vstack([given, sobol(problem.box, job.spec.estimate.starts - 1, job.spec.seed)])
    jacobian = None
    if not job.settings.method.uses_jacobian:  # first-order methods need units to move in
        first = linearize_cold(problem, given)
        jacobian = first.jacobian if first.status == 0 else None
    shared = start_at(problem, given, jacobian)
    starts = [shared._replace(point=problem.box.coordinates(point)) for point in points]
    found = minimize_each(problem, job.settings, starts, job.batch_size, monitor, f"{stage} starts")

    ranks = distinct_optima(problem.box, found)
    table = _table("start", problem, found).assign(optimum=ranks)
    origins = pd.DataFrame(points, columns=[f"start_{name}" for name in problem.free])
    note = (
        "Start 0 is the job's own; the others are Sobol points. Optimum 0 means none was reached."
    )
    findings.add("starts", table.join(origins), "Every start", note)
    findings.record["multistart"] = {"starts": len(points), "optima": ranks.max(), **_counts(found)}
    if not ranks.any():
        counts = ", ".join(
            f"{n} {name.replace('_', ' ')}" for name, n in _counts(found).items() if n
        )
        remedy = "Narrow the bounds, or raise --max-steps."
        message = f"None of {len(points)} starts converged ({counts}). {remedy}"
        raise NotConverged(message, findings)

    reached = table[ranks > 0].sort_values("loss").groupby("optimum")
    optima = reached[["loss", *problem.free]].first()
    optima.insert(0, "found", reached.size())
    findings.add("optima", optima.reset_index(), "Distinct optima, and how often each was found")
    best = int(table["loss"].idxmin())
    if found.loss.min() < found.loss[best] * (1 - 1e-6) - 1e-9:
        findings.warnings.append(
            f"Start {found.loss.argmin()} reached a lower loss ({found.loss.min():.6g}) without "
            "converging, so the best optimum may lie elsewhere, or where the model stops solving."
        )
    return found.values[best]


def _refit(
    job: Job,
    problem: Problem,
    settings: Settings,
    origin: tuple[np.ndarray, np.ndarray],
    targets: np.ndarray,
    monitor: Monitor,
    stage: str,
) -> Found:
    start = start_at(problem, *origin)
    starts = [start._replace(targets=row) for row in targets]
    return minimize_each(problem, settings, starts, job.batch_size, monitor, stage)


def _warn_of_failures(findings: Findings, found: Found, what: str) -> np.ndarray:
    converged = found.outcome == Outcome.converged
    if not converged.all():
        findings.warnings.append(
            f"{np.sum(~converged)} of {len(converged)} {what} did not converge and are left out."
        )
    return converged


def add_bootstrap(findings: Findings, problem: Problem, minimum: Minimum, monitor: Monitor) -> None:
    """Re-estimate on resampled time series, and on normal draws of the other targets."""
    job = findings.job
    draws, level = job.spec.estimate.bootstrap, job.spec.estimate.level
    noise = target_noise(job.spec, job.model, job.targets, job.weighting.covariance, draws)
    targets = problem.targets + np.sqrt(job.weighting.noise_factor) * noise
    origin = (minimum.values, minimum.evaluation.jacobian)
    found = _refit(job, problem, job.settings, origin, targets, monitor, "bootstrap")

    findings.add("bootstrap", _table("draw", problem, found), "Estimates on resampled targets")
    findings.record["bootstrap"] = {"draws": draws, **_counts(found)}
    converged = _warn_of_failures(findings, found, "bootstrap draws")
    if converged.any():
        ends = np.quantile(found.values[converged], [(1 - level) / 2, (1 + level) / 2], axis=0)
        table = findings.tables["estimates"]
        for column, end in zip(("bootstrap_lower", "bootstrap_upper"), ends, strict=True):
            table[column] = np.where(table["std_error"].notna(), end, np.nan)


def monte_carlo(job: Job, monitor: Monitor, replications: int) -> Findings:
    """Take the job's parameters as true, add noise to their moments, and estimate each draw."""
    free, _ = job.searched()
    findings = Findings(job, "monte_carlo")
    problem, truth = job.problem(free), job.values_of(free)
    exact = linearize_cold(problem, truth)
    if exact.status != 0:
        raise SolveError(f"No solution. {objective.explain(exact, job.moment_names, free.names)}")
    spread = job.weighting.miss_covariance
    targets = exact.moments + covariance.normal_draws(spread, replications, job.spec.seed)
    # Levenberg-Marquardt whatever the job says: it leaves the Jacobians that the intervals need.
    steps = job.spec.estimate.max_steps or MAX_STEPS["lm"]
    settings = Settings(tolerance=job.settings.tolerance, max_steps=steps)
    found = _refit(
        job, problem, settings, (truth, exact.jacobian), targets, monitor, "replications"
    )
    converged = _warn_of_failures(findings, found, "replications")
    if not converged.any():
        raise SolveError("No replication converged. Use smaller standard errors or wider bounds.")

    errors, p_values = np.full(found.values.shape, np.nan), np.full(replications, np.nan)
    for draw in np.flatnonzero(converged):
        local = Linearization.of(problem, found.values[draw], found.jacobian[draw], spread)
        errors[draw] = local.std_errors
        if not j_test_obstacle(job, local):
            p_values[draw] = overidentification(job, local, found.loss[draw]).p_value
    findings.add(
        "replications",
        _table("draw", problem, found)
        .join(pd.DataFrame(errors, columns=[f"{name}_std_error" for name in free.names]))
        .assign(j_test_p_value=p_values),
        "Every replication",
    )

    level, estimates = job.spec.estimate.level, found.values[converged]
    lower, upper = interval(estimates, errors[converged], level)
    summary = {
        "parameter": free.names,
        "truth": truth,
        "mean": estimates.mean(axis=0),
        "spread": estimates.std(axis=0),
        "mean_std_error": pd.DataFrame(errors).mean(),
        "coverage": np.mean((lower <= truth) & (truth <= upper), axis=0),
    }
    note = f"Coverage of {100 * level:g}% intervals. A replication without one counts as a miss."
    findings.add("coverage", pd.DataFrame(summary), "Monte Carlo study", note)
    tested = p_values[~np.isnan(p_values)]
    findings.record["monte_carlo"] = {
        "replications": replications,
        **_counts(found),
        "j_tests": tested.size,
        "j_test_rejection_rate": np.mean(tested < REJECTION_LEVEL) if tested.size else None,
    }
    return findings
