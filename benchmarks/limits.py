"""A linear fit with as many limits as unknowns, half of which bind, against one without limits."""

import subprocess
import sys

from benchmarks.timing import Measurement

# In a process of its own, for its peak memory.
PROGRAM = """
import sys, time, numpy as np, hmjax
count, least = int(sys.argv[1]), float(sys.argv[2])
goal = np.random.default_rng(0).normal(size=count)
limits = {"doubled": {"at_least": least}} if np.isfinite(least) else {}
job = hmjax.load(
    lambda p: {"m": p["x"], "doubled": 2 * p["x"]},
    targets={"m": {"values": goal, "std_error": 0.1}},
    estimate={"free": {"x": {"start": [1.0] * count}}, "limits": limits},
)
began = time.perf_counter()
found = hmjax.estimate(job).tables["estimates"]["estimate"]
peak = open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
print(time.perf_counter() - began, int(peak) * 1024e-9, abs(found - goal.clip(least)).max())
"""


def _fit(count: int, least: str) -> list[float]:
    output = subprocess.check_output([sys.executable, "-c", PROGRAM, str(count), least], text=True)
    return [float(each) for each in output.split()]


def run(quick: bool) -> list[Measurement]:
    count = 400 if quick else 1_000
    (free, *_), (seconds, gigabytes, miss) = _fit(count, "-inf"), _fit(count, "0")
    return [
        Measurement(f"{count} unknowns", free, "s"),
        Measurement(f"With {count} limits", seconds / free, "times that", at_most=10),
        Measurement("Its peak memory", gigabytes, "GB", at_most=2),
        Measurement("Its largest error", miss, at_most=1e-6),
    ]
