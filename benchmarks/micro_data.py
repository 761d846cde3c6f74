"""Means, shares and medians of a million-row survey, with 200 resamples of its households."""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hmjax
from benchmarks.timing import Measurement

AGES = hmjax.Axis("age", range(25, 85, 5))
STATISTICS = ("mean", "share", "median")
RESAMPLES = 200


def write_survey(path: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    people = {
        "household": np.arange(rows) // 2,
        "age": random.integers(25, 85, rows),
        "wealth": (random.lognormal(10, 1.5, rows) - 5_000).round(2),
        "weight": random.uniform(100, 5_000, rows).round(4),
    }
    pd.DataFrame(people).to_csv(path, index=False)


def model(parameters: Any) -> dict[str, hmjax.Series]:
    return dict.fromkeys(STATISTICS, hmjax.Series(parameters["a"] * np.ones(len(AGES)), AGES))


def load_twice(path: Path) -> tuple[float, float]:
    """The seconds of the second load, which compiles nothing, and this process's peak in GB."""
    survey = {"file": path, "column": "wealth", "groups": {"age": "ranges"}}
    survey |= {"survey_weight": "weight", "cluster": "household"}
    for _ in range(2):
        start = time.perf_counter()
        hmjax.load(
            model,
            parameters={"a": 1.0},
            targets={name: survey | {"statistic": name} for name in STATISTICS},
            estimate={"covariance": {"draws": RESAMPLES}},
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # bytes on macOS, else kB
    return time.perf_counter() - start, peak / (1e9 if sys.platform == "darwin" else 1e6)


def run(quick: bool) -> list[Measurement]:
    """Each size is read from a CSV file in a process of its own, so that its peak is its own."""
    sizes, found = (10_000, 100_000) if quick else (100_000, 1_000_000), []
    with tempfile.TemporaryDirectory() as folder:
        for rows in sizes:
            write_survey(path := Path(folder, "survey.csv"), rows)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                found.append(pool.submit(load_twice, path).result())
    (small, _), (large, peak) = found
    return [
        Measurement(f"36 moments and {RESAMPLES} resamples of {sizes[0]:,} rows", small, "s"),
        Measurement(f"the same of {sizes[1]:,} rows", large, "s"),
        Measurement("cost of ten times the rows", large / small, "times", at_most=15),
        Measurement(f"peak memory at {sizes[1]:,} rows", peak, "GB", at_most=2),
    ]
