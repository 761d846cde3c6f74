"""The commands as functions. Each takes a `Job`, or anything that `load` takes."""

import contextlib
import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypedDict, Unpack

from hmjax.commands import check as check_command
from hmjax.commands import counterfactuals as counterfactuals_command
from hmjax.commands import estimate as estimate_command
from hmjax.commands import grid as grid_command
from hmjax.commands import monte_carlo as monte_carlo_command
from hmjax.commands import optimize as optimize_command
from hmjax.commands import robustness as robustness_command
from hmjax.commands import sensitivity as sensitivity_command
from hmjax.commands import solve as solve_command
from hmjax.commands.findings import Findings, NotConverged
from hmjax.commands.horizon import with_horizon_check
from hmjax.errors import InputError, SolveError
from hmjax.jobs.identity import identity
from hmjax.jobs.job import Job
from hmjax.jobs.loading import load
from hmjax.jobs.model_errors import blamed_on_model
from hmjax.jobs.spec import MAX_SEARCHES
from hmjax.report.result import Result, write_run
from hmjax.report.worker import start_pictures
from hmjax.runs import devices
from hmjax.runs.checkpoint import Checkpoint
from hmjax.runs.clock import stopwatch
from hmjax.runs.folder import RunFolder, new_folder
from hmjax.runs.peers import PEER_STOPPED
from hmjax.runs.record import json_safe
from hmjax.runs.supervisor import Stopped, Supervisor
from hmjax.smm.monitor import Monitor

Out = str | Path | bool | None
RUNS = Path("runs")
RESUMABLE = ("estimate", "optimize", "grid", "monte_carlo", "robustness")


class Running(TypedDict, total=False):
    """How a command runs. None of these changes what it finds."""

    overwrite: bool  # replace an earlier run in `out`
    resume: bool  # continue from the checkpoint in `out`, if it has one
    time_limit: float | None  # seconds, after which the run saves its state and stops
    progress: bool  # show progress on standard error
    on_result: Callable[[Result], None]  # called before the report is drawn


def solve(job: Any, out: Out = None, **running: Unpack[Running]) -> Result:
    """Solve the model at the job's parameters.

    Here and in the other commands, `out` is the run folder to write: a path, True for a new one
    under runs/, or None to write nothing. `running` takes `overwrite`, `resume` and `time_limit`,
    as the flags of those names; `progress`; and `on_result`, which is called with the result before
    its figures are drawn.
    """
    return _run("solve", solve_command.run, job, out, **running)


def estimate(job: Any, out: Out = None, **running: Unpack[Running]) -> Result:
    """Estimate the free parameters, with standard errors and diagnostics."""
    return _run("estimate", estimate_command.run, job, out, **running)


def optimize(job: Any, out: Out = None, **running: Unpack[Running]) -> Result:
    """Find the policy that maximises or minimises a series. A job loaded `from_run` gives bands."""
    return _run("optimize", with_horizon_check(optimize_command.run), job, out, **running)


def sensitivity(job: Any, out: Out = None, **running: Unpack[Running]) -> Result:
    """Differentiate moments, estimates and counterfactuals at the job's parameters."""
    return _run("sensitivity", sensitivity_command.run, job, out, **running)


def counterfactuals(job: Any, out: Out = None, **running: Unpack[Running]) -> Result:
    """Solve the model's and the job's scenarios. A job loaded `from_run` gives bands."""
    compute = with_horizon_check(counterfactuals_command.run)
    return _run("counterfactuals", compute, job, out, **running)


def robustness(job: Any, out: Out = None, **running: Unpack[Running]) -> Result:
    """Estimate and solve the scenarios under each of the job's specifications, and compare."""
    return _run("robustness", robustness_command.run, job, out, **running)


def grid(job: Any, out: Out = None, **running: Unpack[Running]) -> Result:
    """Search a grid or random points: the baseline for `estimate`."""
    return _run("grid", grid_command.run, job, out, **running)


def check(
    job: Any, out: Out = None, *, gpu: str | None = None, **running: Unpack[Running]
) -> Result:
    """Test a model under jit and vmap, and its derivatives against finite differences.

    With a `gpu`, such as "a100", compile the job's programs for that card instead. It needs none.
    """
    if gpu is not None:
        from hmjax.commands import gpu_check

        return _run("check", functools.partial(gpu_check.run, gpu=gpu), job, out, **running)
    return _run("check", check_command.run, job, out, **running)


def monte_carlo(
    job: Any, out: Out = None, *, replications: int = 500, **running: Unpack[Running]
) -> Result:
    """Estimate on noisy copies of the model's own moments, to test intervals and the J-test."""
    if not 1 <= replications <= MAX_SEARCHES:
        raise InputError(f"Give from 1 to {MAX_SEARCHES:,} replications, not {replications}.")
    study = functools.partial(monte_carlo_command.run, replications=replications)
    return _run(f"monte_carlo {replications}", study, job, out, **running)


def _run(
    command: str,
    compute: Callable[[Job, Monitor], Findings],
    job: Any,
    out: Out,
    *,
    overwrite: bool = False,
    resume: bool = False,
    time_limit: float | None = None,
    progress: bool = False,
    on_result: Callable[[Result], None] | None = None,
) -> Result:
    if resume and not isinstance(out, str | Path):
        raise InputError("--resume needs --out with the run's folder.")
    if time_limit is not None and not time_limit >= 0:
        raise InputError(f"The time limit is {time_limit}. Give a positive number of seconds.")
    job = job if isinstance(job, Job) else load(job)
    leader = devices.is_leader()
    with contextlib.ExitStack() as stack:
        folder, checkpoint = _open(stack, job, command, out, overwrite, resume)
        supervisor = Supervisor(checkpoint, time_limit, progress and leader)
        failure = None
        with (
            supervisor.watching(),
            stopwatch(job.seconds) as seconds,
            supervisor.catching_signals(),
        ):
            try:
                with blamed_on_model(job.spec.model):
                    findings = compute(job, supervisor)
            except NotConverged as error:
                findings, failure = error.findings, error
            except SolveError as error:
                if folder and leader and not isinstance(error, Stopped):
                    folder.checkpoint.unlink(missing_ok=True)  # it would only fail again
                raise
        path = folder.path if folder else None
        result = Result(json_safe(findings.complete(seconds)), findings.tables, path)
        if folder and leader:
            supervisor.save()  # so that a failure to write the results loses nothing
            start_pictures(result)
        if on_result and leader and not failure:
            on_result(result)
        if folder and leader:
            inputs = [Path(source["file"]) for source in job.sources]
            folder.publish(functools.partial(write_run, result), inputs)
            if not failure:
                folder.checkpoint.unlink(missing_ok=True)
        if failure:
            raise failure
    return result


def _open(
    stack: contextlib.ExitStack, job: Job, command: str, out: Out, overwrite: bool, resume: bool
) -> tuple[RunFolder | None, Checkpoint | None]:
    leader = devices.is_leader()
    folder = checkpoint = refusal = None
    try:
        if out is True and leader:
            name = re.sub(r"[^\w-]", "", job.spec.model.rpartition(":")[2])
            folder = RunFolder(
                new_folder(RUNS, f"{name}-{command}".replace(" ", "-")), overwrite, resume
            )
        elif isinstance(out, str | Path):
            folder = RunFolder(Path(out), overwrite, resume)
        if folder and leader:
            stack.enter_context(folder.held(ours=out is True))
        if folder and (command.startswith(RESUMABLE) or resume):
            checkpoint = Checkpoint(folder.checkpoint, command, identity(job, command))
            if resume and folder.checkpoint.exists():
                checkpoint.load()
    except InputError as error:
        refusal = error
    # The other processes would wait for ever on one that had left.
    if devices.anyone(refusal is not None):
        raise refusal or InputError(PEER_STOPPED)
    return folder, checkpoint
