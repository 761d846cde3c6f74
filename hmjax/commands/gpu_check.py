"""`hmjax check --gpu`: do the job's programs compile for a card, and how many solves fit on it?"""

import dataclasses
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from hmjax.commands.estimator import Estimator
from hmjax.commands.findings import Findings, NotConverged
from hmjax.commands.optimize import optimizer_of
from hmjax.commands.scenario_job import ScenarioJob
from hmjax.commands.sensitivity_tables import FixedMoves
from hmjax.errors import InputError, listing
from hmjax.jobs.job import Job
from hmjax.jobs.spec import MAX_BATCH_SIZE
from hmjax.runs import cache, cards
from hmjax.smm import batch, sizing
from hmjax.smm.derivatives.solver import Solver
from hmjax.smm.monitor import Monitor
from hmjax.smm.search.grid import Sweeper

SLOW_FLOAT64 = 5e12  # operations a second


class Program(NamedTuple):
    program: str
    batch: int
    compiles: bool
    megabytes: float
    fault: str = ""


Group = Callable[[Job], Iterator[Program]]


def run(job: Job, monitor: Monitor, gpu: str) -> Findings:
    card, about = cards.card(gpu), cards.CARDS[gpu]
    if job.structure.untraceable_because:
        raise InputError(
            f"Under JAX the model {job.structure.untraceable_because} So it runs on the CPU's "
            "cores, and has no program to compile for a GPU."
        )
    # A stored program is for this machine, and JAX's cache cannot load one for another.
    job = dataclasses.replace(job, structure=dataclasses.replace(job.structure, identity=None))

    def programs_of(command: str) -> list[Program]:
        found: list[Program] = []
        with sizing.compiling_for(card):
            try:
                found.extend(GROUPS[command](job))
            except jax.errors.JaxRuntimeError as error:
                name = f"{command}, batched" if found else command
                found.append(Program(name, 0, False, np.nan, str(error).splitlines()[0][:200]))
        return found

    with (
        monitor.doing(f"Compiling for the {about.title}"),
        cache.switched_off(),
        sizing.compiling_for(card),
        ThreadPoolExecutor(batch.cores()) as threads,
    ):
        rows = [row for group in threads.map(programs_of, _commands(job)) for row in group]
        limit = sizing.memory() / 1e6

    findings, table = Findings(job, "check"), pd.DataFrame(rows)
    table["fits"] = table["megabytes"] <= limit
    note = (
        f"A program may take {limit:,.0f} MB of the {about.title}. The batch is the largest that a "
        "command would use on it. Nothing was run."
    )
    findings.add("gpu", table.drop(columns="fault"), f"Programs for the {about.title}", note)
    findings.record["gpu"] = {"card": gpu, "megabytes": limit}
    if about.float64 < SLOW_FLOAT64:
        findings.warnings.append(
            f"The {about.title} is slow in float64, which hmjax uses throughout: its peak is "
            f"{about.float64 / cards.CARDS['a100'].float64:.0%} of an A100's."
        )
    if not table["fits"].all():
        faults = [
            f"{row.program} "
            + (
                f"needs {row.megabytes:,.0f} MB"
                if row.compiles
                else f"does not compile ({row.fault})"
            )
            for row in table[~table["fits"]].itertuples()
        ]
        message = f"On the {about.title}, {listing(faults)}. Use --device cpu, or change the model."
        raise NotConverged(message, findings, "failed")
    return findings


def _commands(job: Job) -> list[str]:
    """Those that the job can run, the slowest to compile first."""
    free = job.free.without(job.overridden)
    estimable = bool(free.names and job.moment_names)
    usable = {
        "estimate": estimable,
        "sensitivity": estimable,
        "optimize": bool(job.policy.names),
        "grid": estimable or bool(job.ranges.names),
        "solve": True,
    }
    return [command for command, wanted in usable.items() if wanted]


def _single(name: str, compiled: Any) -> Program:
    return Program(name, 1, True, sizing.needs(compiled) / 1e6)


def _batched(name: str, sized: sizing.Batch) -> Program:
    return _single(name, sized.compiled)._replace(batch=sized.size)


def _of_solver(
    job: Job, command: str, solver: Solver, *, batched: bool = True
) -> Iterator[Program]:
    yield _single(command, solver.compiled[0])
    if solver.mode == "reverse":
        yield _single(f"{command}, a pass back", solver.compiled[1])
    if batched:
        solver.stated_batch = job.spec.batch_size
        many = "passes back" if solver.mode == "reverse" else "solves"
        yield _batched(f"{command}, many {many}", solver.runner(MAX_BATCH_SIZE).batch)


def _estimate(job: Job) -> Iterator[Program]:
    free, _ = job.searched()
    estimator = Estimator.of(job, job.problem(free), Monitor())
    yield from _of_solver(job, "estimate", estimator.evaluate.solver)
    yield _batched(
        "estimate, many starts", estimator.slots(MAX_BATCH_SIZE, estimator.start(free.start))
    )


def _sensitivity(job: Job) -> Iterator[Program]:
    fixed = FixedMoves(job)
    work = ScenarioJob.for_sensitivity(job, fixed.names, fixed.values, fixed.directions, Monitor())
    yield from _of_solver(job, "sensitivity", work.solver)


def _optimize(job: Job) -> Iterator[Program]:
    yield from _of_solver(
        job, "optimize", optimizer_of(job, Monitor()).evaluate.solver, batched=False
    )


def _grid(job: Job) -> Iterator[Program]:
    fan = not (job.free.names and job.moment_names)
    problem = job.problem(job.ranges, limited=False) if fan else job.problem(job.searched()[0])
    sweeper = Sweeper(problem, job.structure, job.wanted(MAX_BATCH_SIZE))
    yield _batched("solve, fan charts" if fan else "grid", sweeper.runner.batch)


def _solve(job: Job) -> Iterator[Program]:
    solver = Solver(job.model, job.parameters, job.structure, Monitor())
    yield from _of_solver(job, "solve", solver)


GROUPS: dict[str, Group] = {
    "estimate": _estimate,
    "sensitivity": _sensitivity,
    "optimize": _optimize,
    "grid": _grid,
    "solve": _solve,
}
