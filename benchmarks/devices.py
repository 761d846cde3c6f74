"""Every model on a GPU against the CPU: do they agree, and which is faster? `make test-gpu`."""

import argparse
import contextlib
import tempfile
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

import hmjax
from benchmarks.timing import timed
from hmjax.models import REGISTRY
from hmjax.numerics.loops import as_on_gpu
from hmjax.runs import devices


def _solve(job: hmjax.Job) -> Callable[[], Any]:
    moments = jax.jit(job.moments)
    return lambda: moments(job.parameters)


def _jacobian(job: hmjax.Job) -> Callable[[], Any]:
    def moments(values: Any) -> Any:
        return job.moments(job.parameters.replace(**dict(zip(job.free.names, values, strict=True))))

    jacobian = jax.jit(jax.jacfwd(moments))
    return lambda: jacobian(job.free.start) * job.free.start


def _in_errors(result: hmjax.Result) -> np.ndarray:
    table = result.tables["estimates"]
    return table[["estimate", "std_error"]].to_numpy()


def _estimate(job: hmjax.Job) -> Callable[[], Any]:
    return lambda: _in_errors(hmjax.estimate(job))


def _resume(job: hmjax.Job) -> Callable[[], Any]:
    def stopped_and_resumed() -> Any:
        with tempfile.TemporaryDirectory() as folder:
            with contextlib.suppress(hmjax.SolveError):
                hmjax.estimate(job, folder, time_limit=0)
            return _in_errors(hmjax.estimate(job, folder, resume=True))

    return stopped_and_resumed


def _relative(ours: np.ndarray, theirs: np.ndarray) -> float:
    return float(np.max(abs(ours - theirs) / (abs(theirs) + 1e-3 * abs(theirs).max())))


def _standard_errors(ours: np.ndarray, theirs: np.ndarray) -> float:
    return float(np.max(abs(ours - theirs)[:, 0] / np.fmax(theirs[:, 1], 1e-6 * abs(theirs[:, 0]))))


# Each with its measure of the gap, and the largest gap that counts as agreement.
TASKS = {
    "solve": (_solve, _relative, 1e-7),
    "Jacobian": (_jacobian, _relative, 1e-5),
    "estimate": (_estimate, _standard_errors, 1e-3),
    "resume": (_resume, _standard_errors, 1e-3),
}
ROUGH = 0.5  # standard errors: a search of moments that jump ends where rounding leads it


@contextlib.contextmanager
def _on(device: Any) -> Iterator[None]:
    """For all threads, which `jax.default_device` would not reach."""
    before = jax.config.values["jax_default_device"]
    jax.config.update("jax_default_device", device)
    try:
        yield
    finally:
        jax.config.update("jax_default_device", before)


def compare(jobs: Mapping[str, Any], tested: Any, reference: Any) -> pd.DataFrame:
    """A row for each job and task. The times are those of a second call."""
    rows = []
    for name, given in jobs.items():
        for task, (prepare, gap_between, most) in TASKS.items():
            with _on(reference):
                theirs = timed(prepare(job := hmjax.load(given)), 1)
            try:
                with _on(tested), as_on_gpu():
                    ours = timed(prepare(hmjax.load(given)), 1)
            except Exception as error:  # the other rows are still worth having
                print(f"{name}, {task}: {type(error).__name__}: {error}", flush=True)
                rows.append((name, task, np.nan, False, np.nan, theirs.best))
                continue
            gap = gap_between(np.asarray(ours.result), np.asarray(theirs.result))
            most = ROUGH if job.model.jumps and gap_between is _standard_errors else most
            rows.append((name, task, gap, gap <= most, ours.best, theirs.best))
    return pd.DataFrame(
        rows, columns=["model", "task", "gap", "agrees", "GPU seconds", "CPU seconds"]
    )


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.devices", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=REGISTRY, default=list(REGISTRY))
    models = parser.parse_args(arguments).only
    try:
        hmjax.use_devices("gpu")
    except hmjax.InputError as error:
        print(f"{error} Nothing was tested.")
        return 2
    print(f"hmjax {hmjax.__version__}, JAX {jax.__version__}, {devices.describe()}", flush=True)
    table = compare({name: name for name in models}, jax.devices("gpu")[0], jax.devices("cpu")[0])
    print(table.to_string(index=False, float_format="{:.2g}".format))
    print("Gaps are relative, but those of estimates are in standard errors.")
    return int(not table["agrees"].all())


if __name__ == "__main__":
    raise SystemExit(main())
