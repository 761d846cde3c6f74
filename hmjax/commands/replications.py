"""Batches of searches: multistart, the bootstrap and Monte Carlo studies."""

import dataclasses
from collections.abc import Callable

import numpy as np
import pandas as pd

from hmjax.commands.findings import Findings, NotConverged
from hmjax.commands.inference import (
    REJECTION_LEVEL,
    j_test_obstacle,
    miss_covariance,
    overidentification,
)
from hmjax.commands.searching import Estimator, vectorised
from hmjax.errors import SolveError
from hmjax.jobs.job import Job
from hmjax.jobs.weighting import target_noise
from hmjax.smm import batch, covariance
from hmjax.smm.inference import interval
from hmjax.smm.minimize import Searches, minimize_each
from hmjax.smm.monitor import Monitor
from hmjax.smm.multistart import distinct_optima, sobol
from hmjax.smm.problem import Problem
from hmjax.smm.review import inspect
from hmjax.smm.search_state import MAX_STEPS, Outcome, Search, other_seed
from hmjax.smm.surroundings import MOST_SEEDS, Surroundings, survey


def search_each(
    estimator: Estimator, start: Callable[[int], Search], count: int, monitor: Monitor, stage: str
) -> Searches:
    job, solver = estimator.job, estimator.evaluate.solver
    pool = job.batch_size * batch.device_count()
    solver.batch_size = vectorised(job, count)
    try:
        return minimize_each(
            estimator.evaluate, estimator.setup, start, count, pool, monitor, stage, estimator.step
        )
    finally:
        solver.batch_size = 0


def _table(index: str, problem: Problem, found: Searches) -> pd.DataFrame:
    """A row a search. One that did not converge shows no values."""
    converged = found.outcome == Outcome.converged
    values = np.where(converged[:, None], problem.box.natural(found.point), np.nan)
    table = pd.DataFrame(values, columns=problem.free)
    table.insert(0, index, range(len(table)))
    return table.assign(
        loss=np.where(converged, found.loss, np.nan),
        steps=found.steps,
        status=[Outcome(each).name for each in found.outcome],
    )


def _counts(found: Searches) -> dict[str, int]:
    return {each.name: int(np.sum(found.outcome == each)) for each in Outcome if each}


def best_of_starts(
    findings: Findings,
    estimator: Estimator,
    given: np.ndarray,
    count: int,
    monitor: Monitor,
    stage: str,
) -> np.ndarray:
    job, problem, setup = findings.job, estimator.problem, estimator.setup
    points = np.vstack([given, sobol(problem.box, count - 1, job.spec.seed)])
    found = search_each(
        estimator, lambda row: estimator.start(points[row]), len(points), monitor, f"{stage} starts"
    )
    ranks = distinct_optima(found, setup.whitener, setup.unit)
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
    found.loss[found.outcome == Outcome.infeasible] = np.inf
    if found.loss.min() < found.loss[best] - 1e-6 * abs(found.loss[best]) - 1e-9 * setup.unit**2:
        findings.warnings.append(
            f"Start {found.loss.argmin()} reached a lower loss ({found.loss.min():.6g}) without "
            "converging, so the best optimum may lie elsewhere, or where the model stops solving."
        )
    return problem.box.natural(found.point[best])


def _warn_of_failures(findings: Findings, found: Searches, what: str) -> np.ndarray:
    converged = found.outcome == Outcome.converged
    if not converged.all():
        findings.warnings.append(
            f"{np.sum(~converged)} of {len(converged)} {what} did not converge and are left out."
        )
    return converged


def add_bootstrap(
    findings: Findings, estimator: Estimator, search: Search, around: Surroundings, monitor: Monitor
) -> None:
    """Re-estimate on resampled targets. Simulation noise, unless stated, comes from new seeds."""
    job, problem = findings.job, estimator.problem
    draws, level = job.spec.estimate.bootstrap, job.spec.estimate.level
    noise = target_noise(job.spec, job.model, job.targets, job.weighting.covariance, draws)
    targets = problem.targets + np.sqrt(job.weighting.noise_factor) * noise

    def start(draw: int) -> Search:
        seed = other_seed(search.seed, MOST_SEEDS + draw)
        seed = seed if estimator.setup.noise_unknown else search.seed
        return search.follower(targets=targets[draw], seed=seed, slopes=around.jacobian)

    found = search_each(estimator, start, draws, monitor, "bootstrap")
    findings.add("bootstrap", _table("draw", problem, found), "Estimates on resampled targets")
    findings.record["bootstrap"] = {"draws": draws, **_counts(found)}
    converged = _warn_of_failures(findings, found, "bootstrap draws")
    if converged.any():
        values = problem.box.natural(found.point[converged])
        ends = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
        table = findings.tables["estimates"]
        for column, end in zip(("bootstrap_lower", "bootstrap_upper"), ends, strict=True):
            table[column] = np.where(table["std_error"].notna(), end, np.nan)


def monte_carlo(job: Job, monitor: Monitor, replications: int) -> Findings:
    """Take the job's parameters as true, add noise to their moments, and estimate each draw."""
    free, _ = job.searched()
    findings = Findings(job, "monte_carlo")
    # Levenberg-Marquardt whatever the job says: it leaves the Jacobians that the intervals need.
    steps = job.spec.estimate.max_steps or MAX_STEPS["lm"]
    estimator = Estimator.of(job, job.problem(free), monitor)
    estimator = estimator.with_settings(optimizer="lm", max_steps=steps)
    problem, truth = estimator.problem, job.values_of(free)
    exact = estimator.run(inspect(estimator.start(truth), estimator.setup))
    estimator.require_solved(exact.here)
    around = estimator.run(survey(exact, estimator.setup, job.weighting.covariance, 1))
    spread = miss_covariance(estimator, around.noise)
    targets = exact.targets[: len(spread)] + covariance.normal_draws(
        spread, replications, job.spec.seed
    )

    def start(draw: int) -> Search:
        return exact.follower(targets=targets[draw], slopes=around.jacobian)

    found = search_each(estimator, start, replications, monitor, "replications")
    converged = _warn_of_failures(findings, found, "replications")
    if not converged.any():
        raise SolveError("No replication converged. Use smaller standard errors or wider bounds.")

    errors, p_values = np.full(found.point.shape, np.nan), np.full(replications, np.nan)
    for draw in np.flatnonzero(converged):
        # One search's differences of rough moments are too noisy for inference.
        noisy = exact.by_differences[:, None] & exact.rough
        jacobian = np.where(noisy, around.jacobian, found.slopes[draw])
        ended = dataclasses.replace(exact, point=found.point[draw])
        ended.here = exact.here._replace(values=found.moments[draw])
        local = estimator.linearization(ended, jacobian, spread)
        errors[draw] = local.std_errors
        if not j_test_obstacle(job, local):
            misses = found.moments[draw, : len(spread)] - targets[draw]
            p_values[draw] = overidentification(job, local, misses).p_value
    findings.add(
        "replications",
        _table("draw", problem, found)
        .join(pd.DataFrame(errors, columns=[f"{name}_std_error" for name in free.names]))
        .assign(j_test_p_value=p_values),
        "Every replication",
    )

    level, estimates = job.spec.estimate.level, problem.box.natural(found.point[converged])
    lower, upper = interval(estimates, errors[converged], level, problem.domain)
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
