"""Whole commands in processes of their own: the cache, cores and memory. Needs Linux."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.timing import Measurement

# The child reports its own peak: the one that the parent is told includes the parent's memory.
PROGRAM = """
import atexit, os, sys
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv.pop(1))])
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
from hmjax.cli import main
main()
"""


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    record: dict[str, Any]
    compiled: int  # programs added to the cache


def _command(scratch: Path, *arguments: object, cores: int = 2) -> Run:
    cache, out = scratch / "cache", scratch / "run"
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache), "JAX_PLATFORMS": "cpu"}
    environment.pop("JAX_NUM_CPU_DEVICES", None)
    words = [sys.executable, "-c", PROGRAM, cores, *arguments, "--out", out, "--overwrite"]
    before, began = len(list(cache.glob("*"))), time.perf_counter()
    done = subprocess.run(
        list(map(str, words)), env=environment, capture_output=True, text=True, check=True
    )
    seconds = time.perf_counter() - began
    record = json.loads((out / "results.json").read_text())
    peak = int(done.stdout.split()[-1]) * 1024 / 1e9
    return Run(seconds, peak, record, len(list(cache.glob("*"))) - before)


def run(quick: bool) -> list[Measurement]:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        cold = _command(scratch, "estimate", "health-prices")
        warm = _command(scratch, "estimate", "health-prices")
        job = scratch / "job.toml"
        job.write_text('model = "health-prices"\n[targets.capital_output]\nvalues = {2045 = 2.8}\n')
        changed = _command(scratch, "estimate", job, "--set", "tau=0.1")

        def search(points: int, cores: int = 2) -> Run:
            flags = ("--method", "sobol", "--draws", points)
            return _command(scratch, "grid", "health-prices", *flags, cores=cores)

        points = 512 if quick else 4_096
        for cores in (1, 2):
            search(256, cores)  # so that compiling sets no peak below
        one, two, large = search(points, 1), search(points), search(10 * points)

    rates = [points / each.record["seconds"]["run"] for each in (one, two)]
    return [
        Measurement("hmjax estimate, empty cache", cold.seconds, "s"),
        Measurement("hmjax estimate, warm cache", warm.seconds, "s"),
        Measurement("Warm over cold", warm.seconds / cold.seconds, at_most=1 / 3),
        Measurement("Programs compiled for new values and targets", changed.compiled, at_most=0),
        Measurement("Peak memory of the cold estimate", cold.gigabytes, "GB", at_most=2),
        Measurement("Sobol search on 1 core", rates[0], "points/s"),
        Measurement("Sobol search on 2 cores", rates[1], "points/s"),
        Measurement("2 cores over 1", rates[1] / rates[0], "x", at_least=1.7),
        Measurement(f"Peak memory, {points:,} points", two.gigabytes, "GB"),
        Measurement("With ten times the points", large.gigabytes / two.gigabytes, "x", at_most=1.2),
    ]
