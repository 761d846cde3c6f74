"""`hmjax grid`: full, refining and random search."""

import time

import jax
import numpy as np
import pandas as pd

from hmjax.commands.findings import Findings
from hmjax.commands.inference import add_fit
from hmjax.errors import InputError, SolveError
from hmjax.jobs.free import FreeParameters
from hmjax.jobs.job import Job
from hmjax.smm import batch, grid, objective
from hmjax.smm.monitor import Monitor
from hmjax.smm.multistart import sobol

MAX_POINTS = 2_000_000
SPANS = {"years": 31_557_600, "days": 86_400, "hours": 3_600, "minutes": 60, "seconds": 1}


def run(job: Job, monitor: Monitor) -> Findings:
    free, warnings = job.searched()
    free.require_bounds("A grid")
    settings, problem = job.spec.grid, job.problem(free)
    size = settings.points ** len(free.names)
    if settings.method == "sobol":
        size = settings.draws or size
    elif settings.draws:
        raise InputError("`draws` is for the random search. Add --method sobol, or give --points.")
    rounds = settings.rounds if settings.method == "refine" else 1
    _refuse_too_many(job, free, size * rounds)

    if settings.method == "sobol":
        points = sobol(free.box, size, job.spec.seed)
        grids = [grid.evaluate_points(problem, points, job.batch_size, monitor)]
    else:
        grids = grid.refine(problem, settings.points, rounds, job.batch_size, monitor)
    values, loss, status = map(np.concatenate, zip(*grids, strict=True))

    names = objective.status_names(job.layout)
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
    findings.record["loss"] = loss.min()
    findings.record["grid"] = {
        "method": settings.method,
        "points": len(loss),
        "failed": np.sum(status != 0),
        "statuses": counts.to_dict(),
        "best": dict(zip(free.names, best, strict=True)),
    }
    findings.add("grid", table, "Every point", "The best point of a grid is not an optimum.")
    evaluation = jax.device_get(objective.evaluate(problem, best))
    add_fit(findings, problem, evaluation.moments)
    findings.add_solution(evaluation.solution)
    return findings


def _refuse_too_many(job: Job, free: FreeParameters, size: int) -> None:
    if size <= MAX_POINTS:
        return
    problem = job.problem(free)
    for _ in range(2):  # the first call compiles
        began = time.perf_counter()
        jax.block_until_ready(objective.evaluate(problem, free.start))
    seconds = (time.perf_counter() - began) * min(size, 10**300) / len(batch.devices())
    unit = next((unit for unit, span in SPANS.items() if seconds >= 2 * span), "seconds")
    raise InputError(
        f"This grid has {size:,} points; the limit is {MAX_POINTS:,}. By one solve's time it would "
        f"take about {seconds / SPANS[unit]:,.0f} {unit}. Use fewer --points, --method sobol with "
        "--draws, or `hmjax estimate`."
    )
