"""10,000 fiscal projections in one batch, against a plain Python loop over them."""

from typing import Any

import jax
import numpy as np
from jax import Array

import hmjax
from benchmarks import fiscal_projection_baseline as baseline
from benchmarks.timing import Measurement, timed

PROJECTIONS = 10_000


def run(quick: bool) -> list[Measurement]:
    """Both sides take the same draws from the job's ranges, and return the same two paths."""
    job = hmjax.load("fiscal-projection")
    names, box = job.ranges.names, job.ranges.box
    draws = np.random.default_rng(0).uniform(box.lower, box.upper, (PROJECTIONS, len(names)))

    @jax.jit
    def batch(parameters: Any, draws: Array) -> tuple[Array, Array]:
        def one(draw: Array) -> tuple[Array, Array]:
            solution = job.model.solve(parameters.replace(**dict(zip(names, draw, strict=True))))
            return solution["debt_to_gdp"], solution["health_share"]

        return jax.lax.map(one, draws, batch_size=job.model.batch_size)

    inputs = baseline.plain(job.parameters)

    def loop() -> np.ndarray:
        totals = baseline.sum_tables(inputs)
        rows = (dict(zip(names, draw, strict=True)) for draw in draws.tolist())
        return np.array([baseline.project(inputs | row, totals) for row in rows])

    batched = timed(lambda: batch(job.parameters, draws), repeats=20)
    looped = timed(loop, repeats=0 if quick else 2)
    ours, theirs = np.stack(batched.result, axis=1), looped.result
    gaps = np.where(np.isnan(ours) & np.isnan(theirs), 0, np.abs(ours - theirs))
    return [
        Measurement("10,000 projections in a batch", batched.best, "s"),
        Measurement("compiling the batch", batched.first - batched.best, "s"),
        Measurement("10,000 projections in a Python loop", looped.best, "s"),
        Measurement("speed-up of the batch", looped.best / batched.best, "times", at_least=50),
        Measurement("largest difference between the two", float(gaps.max()), at_most=1e-9),
    ]
