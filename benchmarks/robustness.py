"""`hmjax robustness` on the lead model, as whole processes."""

import tempfile
from pathlib import Path

import hmjax
from benchmarks.commands import Installation
from benchmarks.timing import Measurement

JOBS = ("health-prices-medicare", "health-prices")


def run(quick: bool) -> list[Measurement]:
    measured = []
    for job in JOBS[:1] if quick else JOBS:
        with tempfile.TemporaryDirectory() as scratch:
            installed = Installation(Path(scratch))
            cold, warm = (installed.run("robustness", job) for _ in range(2))
            failed = hmjax.load_run(warm.folder).record["robustness"]["failed"]
        measured += [
            Measurement(f"{job}, cold", cold.seconds, "s"),
            Measurement(f"{job}, warm", warm.seconds, "s", at_most=120),
            Measurement(f"{job}: peak memory", cold.gigabytes, "GB"),
            Measurement(f"{job}: specifications that failed", len(failed), at_most=0),
        ]
    return measured
