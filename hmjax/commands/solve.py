"""`hmjax solve`: the model at the job's parameters, with fan charts over stated ranges."""

import numpy as np
import pandas as pd

from hmjax.commands.findings import Findings
from hmjax.errors import SolveError
from hmjax.jobs.job import Job
from hmjax.model import Solution
from hmjax.smm import batch
from hmjax.smm.derivatives.solver import Request, Solver
from hmjax.smm.monitor import Monitor
from hmjax.smm.objective.solving import MOMENT_UNDEFINED
from hmjax.smm.objective.structure import pack
from hmjax.smm.search.grid import Sweeper
from hmjax.smm.search.multistart import sobol

PERCENTILES = (5, 25, 50, 75, 95)


def solve_once(job: Job, monitor: Monitor) -> Solution:
    entries = pack(job.parameters, np)
    solver = Solver(job.model, job.parameters, job.structure, monitor)
    (solved,) = solver.solve([Request(entries, np.zeros((0, len(entries))))])
    return job.structure.solution(solved.outputs)


def run(job: Job, monitor: Monitor) -> Findings:
    solution = solve_once(job, monitor)
    require_solved(solution)
    findings = Findings(job, "solve")
    findings.add_solution(solution)
    if job.ranges.names and "paths" in findings.tables:
        _add_fan(findings, monitor)
    return findings


def failure_of(solution: Solution) -> str | None:
    undefined = [name for name in solution.order if not np.isfinite(solution[name]).any()]
    if undefined and not solution.checks:  # a model without checks cannot report its own failure
        return f"The model gives no finite {undefined[0]}. Try other parameter values."
    return solution.failure()


def require_solved(solution: Solution) -> None:
    if failure := failure_of(solution):
        raise SolveError(f"No solution. {failure}")


def _add_fan(findings: Findings, monitor: Monitor) -> None:
    job = findings.job
    box = job.ranges.box
    for name, value, low, high in zip(
        job.ranges.names, job.values_of(job.ranges), box.lower, box.upper, strict=True
    ):
        if not low <= value <= high:
            findings.warnings.append(
                f"{name} = {value:g} lies outside its range, {low:g} to {high:g}, so the fan "
                "charts do not surround this path. Change it under [ranges]."
            )
    draws = sobol(job.ranges.box, job.spec.fan_draws, job.spec.seed)
    sweeper = Sweeper(job.problem(job.ranges, limited=False), job.structure, job.wanted(len(draws)))
    places = {
        name: job.structure.positions([series.values])
        for name, series in job.structure.leaves.series.items()
        if [axis.name for axis in series.axes] == [job.model.time_axis]
    }

    def paths_at(rows: np.ndarray) -> dict[str, np.ndarray]:
        found = sweeper.solve(rows)
        # A missing target is no reason to leave a path out.
        solved = np.isin(found["status"], (0, MOMENT_UNDEFINED))
        return {"": solved, **{name: found["outputs"][:, own] for name, own in places.items()}}

    with monitor.doing("Solving over the ranges"):
        paths = batch.sweep(paths_at, draws, sweeper.batch_size, monitor, "fan")
    ok = paths.pop("")
    if not ok.all():
        findings.warnings.append(
            f"{np.sum(~ok)} of {len(ok)} draws from [ranges] have no solution, "
            "and are left out of the fan charts."
        )
    if not ok.any():
        return
    parts = []
    for name in (name for name in job.layout.order if name in paths):
        axis, values = job.layout.series[name].axes[0], paths[name][ok]
        defined = np.isfinite(values)
        # Percentiles of the surviving paths alone would hide the worst cases.
        levels = np.percentile(np.where(defined, values, np.nan), PERCENTILES, axis=0)
        columns = {f"p{share}": level for share, level in zip(PERCENTILES, levels, strict=True)}
        parts.append({"series": name, axis.name: axis.labels, "draws": defined.sum(0), **columns})
    ranges = zip(job.ranges.names, box.lower, box.upper, strict=True)
    findings.add(
        "fan",
        pd.concat(map(pd.DataFrame, parts)),
        "Percentiles over the stated ranges",
        f"{len(ok)} Sobol draws, uniform and independent: "
        + ", ".join(f"{name} from {low:g} to {high:g}" for name, low, high in ranges)
        + ". Percentiles are blank where any draw's path has ended.",
    )
