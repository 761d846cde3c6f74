"""Forty statistics of a survey with 80 replicate weights, beside pandas reading its file."""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hmjax
from benchmarks.timing import Measurement

AGES = hmjax.Axis("age", range(25, 75, 10))
REPLICATES = 80
PIECE = 50_000  # rows, which are drawn once and written as often as needed
STATISTICS: dict[str, dict[str, Any]] = {
    "mean": {},
    "share": {},
    "median": {},
    "variance": {},
    "gini": {},
    "ratio": {"against": "income"},
    "correlation": {"against": "income"},
    "regression": {"against": "income"},
}


def write_survey(path: Path, rows: int) -> None:
    """Made-up people, with Fay's replicates of their weights."""
    random, size = np.random.default_rng(0), min(rows, PIECE)
    weight = random.uniform(100, 5_000, size)
    factors = random.choice([0.3, 1.7], (REPLICATES, size))
    replicates = pd.DataFrame({f"rw{n}": weight * each for n, each in enumerate(factors, 1)})
    header, *weights = replicates.assign(weight=weight).round(2).to_csv(index=False).splitlines()
    with path.open("w") as file:
        file.write(f"age,income,wealth,{header}\n")
        for _ in range(rows // size):
            income = random.lognormal(10, 0.8, size)
            wealth = income * random.lognormal(0, 1.2, size) - 5_000
            people = zip(random.integers(25, 75, size), income, wealth, weights, strict=True)
            file.writelines(f"{a},{y:.2f},{w:.2f},{rest}\n" for a, y, w, rest in people)


def model(parameters: Any) -> dict[str, hmjax.Series]:
    return dict.fromkeys(STATISTICS, hmjax.Series(parameters["a"] * np.ones(len(AGES)), AGES))


def load(path: Path) -> None:
    survey = {"file": path, "column": "wealth", "groups": {"age": "ranges"}}
    survey |= {"survey_weight": "weight"}
    survey |= {"replicates": {"columns": "rw*", "method": "brr", "fay": 0.3}}
    targets = {name: survey | {"statistic": name} | keys for name, keys in STATISTICS.items()}
    hmjax.load(model, parameters={"a": 1.0}, targets=targets)


def measure(call: Callable[[Path], Any], path: Path, warm_up: Path) -> tuple[float, float]:
    """The seconds of a call once the imports are done, and this process's peak in GB."""
    call(warm_up)
    start = time.perf_counter()
    call(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # bytes on macOS, else kB
    return time.perf_counter() - start, peak / (1e9 if sys.platform == "darwin" else 1e6)


def run(quick: bool) -> list[Measurement]:
    """Each call has a process of its own, so that its peak is its own."""
    rows, found = 100_000 if quick else 1_000_000, []
    with tempfile.TemporaryDirectory() as folder:
        tiny, small, large = (Path(folder, f"{name}.csv") for name in ("tiny", "small", "large"))
        for path, size in ((tiny, 1_000), (small, rows // 10), (large, rows)):
            write_survey(path, size)
        for call, path in ((load, small), (load, large), (pd.read_csv, large)):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                found.append(pool.submit(measure, call, path, tiny).result())
    (fewer, _), (seconds, peak), (reading, _) = found
    return [
        Measurement(f"40 statistics and 80 replicate weights of {rows:,} rows", seconds, "s"),
        Measurement("pandas.read_csv of the same file", reading, "s"),
        Measurement("cost beside that of reading", seconds / reading, "times", at_most=2),
        Measurement("cost of ten times the rows", seconds / fewer, "times", at_most=12),
        Measurement(f"peak memory at {rows:,} rows", peak, "GB", at_most=3),
    ]
