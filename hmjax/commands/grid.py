"""`hmjax grid`: full, refining and random search."""

import time

import numpy as np
import pandas as pd

from hmjax.commands.estimate_tables import add_fit
from hmjax.commands.findings import Findings
from hmjax.commands.notices import penalty_note
from hmjax.errors import InputError, SolveError
from hmjax.jobs.job import Job
from hmjax.smm import batch
from hmjax.smm.monitor import Monitor
from hmjax.smm.objective import solving
from hmjax.smm.search import grid
from hmjax.smm.search.multistart import sobol

MAX_POINTS = 2_000_000
SPANS = {"years": 31_557_600, "days": 86_400, "hours": 3_600, "minutes": 60, "seconds": 1}


def run(job: Job, monitor: Monitor) -> Findings:
    free, warnings = job.searched()
    free.require_bounds("A grid")
    if np.any(job.limits.lower == job.limits.upper):
        raise InputError("No point of a grid meets an `equal` limit. Use `hmjax estimate`.")
    settings, problem = job.spec.grid, job.problem(free)
    size = settings.points ** len(free.names)
    if settings.method == "sobol":
        size = settings.draws or size
    elif settings.draws:
        raise InputError("`draws` is for the random search. Add --method sobol, or give --points.")
    rounds = settings.rounds if settings.method == "refine" else 1
    with monitor.doing("Compiling the model for a batch"):
        sweeper = grid.Sweeper(problem, job.structure, job.wanted(size))
        sweeper.solve(free.start[None])
    _refuse_too_many(sweeper, free.start, size * rounds)

    if settings.method == "sobol":
        grids = [sweeper.losses(sobol(free.box, size, job.spec.seed), monitor)]
    else:
        grids = grid.refine(sweeper, settings.points, rounds, monitor)
    values, loss, status = map(np.concatenate, zip(*grids, strict=True))

    names = solving.status_names(job.layout)
    table = pd.DataFrame(values, columns=free.names, copy=False)
    table["loss"] = np.where(status == 0, loss, np.nan)
    table["status"] = pd.Series(status, dtype="category").map(names)
    if rounds > 1:
        table["round"] = np.repeat(np.arange(1, len(grids) + 1), size)
    counts = table["status"].value_counts()
    if np.isinf(loss.min()):
        raise SolveError(
            f"None of the {len(loss):,} points has a solution (most often: {counts.idxmax()}). "
            "Narrow the bounds."
        )

    findings = Findings(job, "grid")
    findings.warnings += warnings
    best = values[loss.argmin()]
    penalty = np.sum((problem.penalty @ best) ** 2)
    findings.record["loss"] = loss.min() - penalty
    if len(problem.penalty):
        findings.record["penalty"] = penalty
    findings.record["grid"] = {
        "method": settings.method,
        "points": len(loss),
        "failed": np.sum(status != 0),
        "statuses": counts.to_dict(),
        "best": dict(zip(free.names, best, strict=True)),
    }
    note = "The best point of a grid is not an optimum." + penalty_note(problem)
    findings.add("grid", table, "Every point", note)
    solution = job.structure.solution(sweeper.solve(best[None])["outputs"][0])
    add_fit(findings, problem, problem.moments(solution, np))
    findings.add_solution(solution)
    return findings


def _refuse_too_many(sweeper: grid.Sweeper, values: np.ndarray, size: int) -> None:
    if size <= MAX_POINTS:
        return
    began = time.perf_counter()
    sweeper.solve(np.tile(values, (sweeper.batch_size * len(batch.devices()), 1)))
    seconds = (time.perf_counter() - began) * min(size, 10**300) / sweeper.batch_size
    seconds /= batch.device_count()
    unit = next((unit for unit, span in SPANS.items() if seconds >= 2 * span), "seconds")
    raise InputError(
        f"This grid has {size:,} points; the limit is {MAX_POINTS:,}. By one batch's time it would "
        f"take about {seconds / SPANS[unit]:,.0f} {unit}. Use fewer --points, --method sobol with "
        "--draws, or `hmjax estimate`."
    )
