"""Whole commands in processes of their own, against the first release. Needs Linux and git."""

import compileall
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import hmjax
from benchmarks.timing import Measurement

ROOT = Path(__file__).parent.parent
RELEASE = "a4aaa98"
MODELS = ("health-prices", "fiscal-projection", "medical-expansion", "longevity-gap", "health-rbc")
# With the table of each that must not move, and its most bare starts when warm on health-prices.
COMMANDS = {"estimate": ("fit", 2), "counterfactuals": ("paths", 3), "sensitivity": ("jacobian", 3)}
BARE_START = "import jax.numpy as jnp; print(jnp.ones(3).sum())"
# The child reports its own peak: the one that the parent is told includes the parent's memory.
PROGRAM = """
import atexit
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
from hmjax.cli import main
main()
"""


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    folder: Path


class Installation:
    """A copy of the package, compiled to bytecode as an installed one is, with an empty cache."""

    def __init__(self, folder: Path, commit: str | None = None) -> None:
        self._folder = folder
        if commit:
            archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit, "hmjax"])
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(folder, filter="data")
        else:
            shutil.copytree(ROOT / "hmjax", folder / "hmjax")
        compileall.compile_dir(folder, quiet=1)

    def python(self, program: str, *arguments: object) -> tuple[float, str]:
        ours = ("JAX_", "XLA_", "PJRT_", "OPENBLAS_NUM", "PYTHONPATH")  # which this process has set
        environment = {k: v for k, v in os.environ.items() if not k.startswith(ours)}
        environment["JAX_COMPILATION_CACHE_DIR"] = str(self._folder / "cache")
        environment["PYTHONPATH"] = str(self._folder)
        words = [sys.executable, "-c", program, *map(str, arguments)]
        began = time.perf_counter()
        output = subprocess.check_output(
            words, cwd=self._folder, env=environment, stderr=subprocess.DEVNULL, text=True
        )
        return time.perf_counter() - began, output

    def run(self, command: str, job: object, *flags: object) -> Run:
        name = Path(str(job)).stem
        earlier = ("--from", f"{name}-estimate") * (command in COMMANDS and command != "estimate")
        out = self._folder / f"{name}-{command}"
        seconds, output = self.python(
            PROGRAM, command, job, *flags, *earlier, "--out", out, "--overwrite"
        )
        return Run(seconds, int(output.split()[-1]) * 1024 / 1e9, out)

    def fastest(self, command: str, job: object, repeats: int) -> Run:
        return min(self.run(command, job) for _ in range(repeats))


def _difference(first: Run, second: Run, table: str) -> float:
    """The largest in the table, beside the largest entry of its column."""
    old, new = (hmjax.load_run(each.folder).tables[table] for each in (first, second))
    columns = [name for name in old.select_dtypes("number") if name not in {"miss", "loss"}]
    # A series that is zero, such as a shortage, holds nothing but rounding.
    columns = [
        name for name in columns if max(old[name].abs().max(), new[name].abs().max()) > 1e-10
    ]
    return float(((new[columns] - old[columns]).abs().max() / old[columns].abs().max()).max())


def _models(old: Installation, new: Installation, bare: float, quick: bool) -> list[Measurement]:
    measured, totals, peak = [], np.zeros((2, 2)), 0.0
    for model in MODELS[:2] if quick else MODELS:
        repeats = 3 if model == MODELS[0] else 1
        cold = {c: [each.run(c, model) for each in (old, new)] for c in COMMANDS}
        warm = {c: [each.fastest(c, model, repeats) for each in (old, new)] for c in COMMANDS}
        seconds = np.array(
            [[[run.seconds for run in runs[c]] for c in COMMANDS] for runs in (cold, warm)]
        )
        totals += seconds.sum(axis=1)
        peak = max(peak, *(runs[1].gigabytes for runs in cold.values()))
        for place, (command, (table, most)) in enumerate(COMMANDS.items()):
            for state, (before, now) in zip(("cold", "warm"), seconds[:, place], strict=True):
                measured.append(
                    Measurement(f"{model} {command}, {state}", now, f"s, was {before:.3g} s")
                )
            moved = _difference(warm[command][0], warm[command][1], table)
            measured.append(
                Measurement(f"{model} {command}: {table} moved by", moved, at_most=1e-4)
            )
            if model == MODELS[0]:
                starts = warm[command][1].seconds / bare
                measured.append(
                    Measurement(f"{model} {command}, warm", starts, "bare starts", at_most=most)
                )
        if model == MODELS[0]:
            ratio = seconds[0, :, 1].sum() / seconds[0, :, 0].sum()
            measured.append(
                Measurement(f"{model}, all three cold, over the release", ratio, at_most=0.5)
            )
    cold_ratio, warm_ratio = totals[:, 1] / totals[:, 0]
    return [
        *measured,
        Measurement("All commands cold, over the release", cold_ratio, at_most=1 / 2),
        Measurement("All commands warm, over the release", warm_ratio, at_most=1 / 3),
        Measurement("Peak memory of any command", peak, "GB", at_most=2),
    ]


def _large_grid(old: Installation, new: Installation, quick: bool) -> list[Measurement]:
    points = 512 if quick else 4_096
    runs = [
        each.run("grid", MODELS[0], "--method", "sobol", "--draws", points) for each in (old, new)
    ]
    before, now = (points / hmjax.load_run(run.folder).record["seconds"]["run"] for run in runs)
    return [
        Measurement("Sobol search", now, "points/s"),
        Measurement("Its speed over the release's", now / before, "x", at_least=0.95),
    ]


def run(quick: bool) -> list[Measurement]:
    with tempfile.TemporaryDirectory() as scratch:
        old, new = Installation(Path(scratch, "old"), RELEASE), Installation(Path(scratch, "new"))
        bare = min(new.python(BARE_START)[0] for _ in range(5))
        own = new.fastest("estimate", ROOT / "docs" / "examples" / "job_search.toml", 4)
        return [
            Measurement("A bare start of JAX", bare, "s"),
            Measurement("A user's model, warm", own.seconds / bare, "bare starts", at_most=2),
            *_models(old, new, bare, quick),
            *_large_grid(old, new, quick),
        ]
