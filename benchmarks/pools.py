"""Many starts of health-prices: on the cores, on a GPU's path, and against the last release."""

import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np

import hmjax
from benchmarks.commands import Installation
from benchmarks.timing import Measurement
from hmjax.smm import batch
from hmjax.smm.search import device

RELEASE = "9b8d0dd"
MODEL, STARTS, SLOTS = "health-prices", 256, 32
SEARCHES = 2  # from each start: with the barrier of the margins, and without it
SINGLES = (MODEL, "fiscal-projection", "medical-expansion", "longevity-gap", "health-rbc")


def _arrivals(result: hmjax.Result, where: str) -> Measurement:
    feasible = result.tables["starts"].query("status != 'no_solution_at_start'")
    share = 100 * (feasible["optimum"] == 1).mean()
    return Measurement(
        f"Of {len(feasible)} feasible starts {where}, at the optimum", share, "%", 99
    )


def on_a_device() -> list[Measurement]:
    """On one CPU device. The host's time is all of the pool's but that inside compiled solves."""
    chunks, spans, solving = [], [], []
    chunk, guesses, advance = device.chunk, device.first_guesses, device.DeviceLane.advance

    def timed(function: Any) -> Any:
        def call(*arguments: Any) -> Any:
            began = time.perf_counter()
            found = jax.block_until_ready(function(*arguments))
            solving.append(time.perf_counter() - began)
            return found

        return call

    def counted(*arguments: Any) -> Any:
        pool, rounds = timed(chunk)(*arguments)
        chunks.append((int(np.sum(pool.steps - arguments[3].steps)), int(rounds)))
        return pool, rounds

    def spanned(lane: device.DeviceLane, searches: Any) -> Any:
        spans.append(time.perf_counter())
        found = advance(lane, searches)
        spans.append(time.perf_counter())
        return found

    job = hmjax.load(MODEL, estimate={"starts": STARTS}, batch_size=SLOTS)
    with (
        mock.patch.object(batch, "devices", lambda every=batch.devices: every()[:1]),
        mock.patch.multiple(device, chunk=counted, first_guesses=timed(guesses)),
        mock.patch.object(device.DeviceLane, "advance", spanned),
    ):
        result = hmjax.estimate(job)
    steps, rounds = np.sum(chunks, axis=0)
    host = spans[-1] - spans[0] - sum(solving)
    return [
        _arrivals(result, f"in {SLOTS} slots"),
        Measurement("Slots live", 100 * steps / (rounds * SLOTS), "%", at_least=70),
        Measurement("Trips to the host", len(chunks), f"for {steps} steps"),
        Measurement("Trips for each search", len(chunks) / SEARCHES, at_most=40),
        Measurement("On the host, a member and step", 1e3 * host / steps, "ms", at_most=0.2),
    ]


def against_the_release(quick: bool) -> list[Measurement]:
    with tempfile.TemporaryDirectory() as scratch:
        both = Installation(Path(scratch, "old"), RELEASE), Installation(Path(scratch, "new"))

        def ratio(repeats: int, *words: object) -> tuple[float, str]:
            """In turns, so that a slow spell of the machine falls on both."""
            runs = [[each.run("estimate", *words).seconds for each in both] for _ in range(repeats)]
            before, now = np.min(runs, axis=0)
            return now / before, f"({now:.3g} s against {before:.3g} s)"

        measured = []
        for model in SINGLES[: 1 if quick else None]:
            found = ratio(6 if model in SINGLES[:3] else 3, model)
            measured.append(
                Measurement(f"One estimate of {model}, over the release", *found, at_most=1)
            )
        found = ratio(2, MODEL, "--starts", STARTS)
        result = hmjax.load_run(Path(scratch, "new", f"{MODEL}-estimate"))
    return [
        *measured,
        Measurement(f"{STARTS} starts, over the release", *found, at_most=0.75),
        _arrivals(result, "on the cores"),
    ]


def run(quick: bool) -> list[Measurement]:
    return against_the_release(quick) + on_a_device()
