"""`hmjax robustness`: the estimate and the counterfactuals under each named specification."""

import contextlib
import dataclasses
import functools
import hashlib
import json
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from hmjax.commands import counterfactuals, estimate
from hmjax.commands.findings import Findings
from hmjax.commands.parts import Part
from hmjax.commands.results import CONVERGED, results_of
from hmjax.commands.robustness_tables import Outcome, add_tables
from hmjax.errors import HmjaxError, InputError, SolveError
from hmjax.jobs.earlier_run import read_earlier_run
from hmjax.jobs.identity import identity
from hmjax.jobs.job import Job
from hmjax.jobs.model_errors import blamed_on_model
from hmjax.jobs.variants import variant
from hmjax.runs import devices
from hmjax.runs.record import json_safe
from hmjax.runs.stored import Run
from hmjax.runs.supervisor import Stopped
from hmjax.smm.derivatives.programs import SHORTEST_CACHED
from hmjax.smm.monitor import Monitor

OWN = "baseline"


def run(job: Job, monitor: Monitor) -> Findings:
    _require_specifications(job)
    jobs, failed = {OWN: job}, {}
    for name, changes in job.spec.specifications.items():
        try:
            with monitor.doing(f"{name}: Reading"):
                jobs[name] = variant(job, changes)
        except HmjaxError as error:
            failed[name] = _failure(error)

    ended = threading.Event()
    tasks = [functools.partial(_outcome, *each, monitor, ended) for each in jobs.items()]
    with _kept_out_of_jax_cache(job):
        found = dict(zip(jobs, _run_all(tasks, _threads(jobs), ended), strict=True)) | failed
    outcomes = {name: found[name] for name in (OWN, *job.spec.specifications)}
    if not any(each.results for each in outcomes.values()):
        raise SolveError(f"No specification gives a result. The job's own {found[OWN].status}")

    sources = [
        source | {"use": f"specifications.{name}.{source['use']}"}
        for name, each in jobs.items()
        for source in each.sources
        if source not in job.sources
    ]
    findings = Findings(dataclasses.replace(job, sources=(*job.sources, *sources)), "robustness")
    add_tables(findings, outcomes)
    return findings


def _require_specifications(job: Job) -> None:
    if not job.spec.specifications:
        raise InputError(
            'The job has no specifications. Add a table such as [specifications."lower rate"], '
            "with the keys that it changes, as in parameters.rate = 0.02."
        )
    if OWN in job.spec.specifications:
        raise InputError(
            f"{OWN!r} stands for the job itself. Give that specification another name."
        )
    if job.uncertainty:
        raise InputError("robustness makes its own estimates. Leave out --from.")


def _threads(jobs: dict[str, Job]) -> int:
    """Plain-Python models share global generators, and a cluster's processes must keep in step."""
    machine = devices.describe()
    plain = any(each.structure.untraceable_because for each in jobs.values())
    return 1 if plain or machine["processes"] > 1 else machine["count"]


@contextlib.contextmanager
def _kept_out_of_jax_cache(job: Job) -> Iterator[None]:
    """Stored programs must stay out of it, and one thread would let in those of another."""
    shortest = jax.config.values[SHORTEST_CACHED]
    jax.config.update(SHORTEST_CACHED, np.inf if job.structure.identity else shortest)
    try:
        yield
    finally:
        jax.config.update(SHORTEST_CACHED, shortest)


def _run_all(tasks: Sequence[Callable[[], Any]], threads: int, ended: threading.Event) -> list[Any]:
    """Compiling and solving let go of Python's lock, so threads use every core."""
    if threads == 1:
        return [task() for task in tasks]
    with ThreadPoolExecutor(threads) as pool:
        try:
            return list(pool.map(lambda task: task(), tasks))
        finally:
            ended.set()


def _outcome(name: str, job: Job, monitor: Monitor, ended: threading.Event) -> Outcome:
    """From the checkpoint, if it holds this very job's: its data files may have changed."""
    key = hashlib.sha256(repr(identity(job, "robustness").values).encode()).hexdigest()[:6]
    part = Part(monitor, f"{name} [{key}]", ended)
    if saved := part.restore("results"):
        return Outcome(*json.loads(saved["json"].tobytes()))
    outcome = _estimate_and_compare(job, part)
    if outcome.status == CONVERGED:  # the others may yet be, with more steps
        text = np.frombuffer(json.dumps(outcome).encode(), np.uint8)
        part.update("results", lambda: {"json": text}, 1, 1, "")
    return outcome


def _estimate_and_compare(job: Job, monitor: Monitor) -> Outcome:
    done: list[Findings] = []
    status = CONVERGED
    try:
        with blamed_on_model(job.spec.model):
            if job.free.without(job.overridden).names:
                done.append(estimate.run(job, monitor))
                job = _at_estimate(job, done[0])
            done.append(counterfactuals.run(job, monitor))
    except Stopped:
        raise
    except HmjaxError as error:
        status = _failure(error).status
    warnings = [text for each in done for text in each.warnings]
    loss = float(done[0].record.get("loss", np.nan)) if done else np.nan
    return Outcome(status, loss, results_of(*done).to_numpy().tolist(), warnings)


def _at_estimate(job: Job, findings: Findings) -> Job:
    """As if loaded `from_run`. The estimate's own caveats are not repeated."""
    earlier = read_earlier_run(Run(json_safe(findings.complete({})), {}), job.spec.model)
    parameters = job.parameters.replace(**earlier.values)
    uncertainty = earlier.uncertainty._replace(caveats=())
    return dataclasses.replace(job, parameters=parameters, uncertainty=uncertainty)


def _failure(error: HmjaxError) -> Outcome:
    return Outcome(f"failed: {error}", np.nan, [], [])
