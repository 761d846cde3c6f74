"""Floors, discrete choices and ages: speed against dcegm, of a transition, and by grid size."""

import json
import os
import subprocess
import sys
from typing import Any

import jax
import numpy as np

import hmjax
from benchmarks import retirement_closed_form
from benchmarks.households import EXAMPLES
from benchmarks.timing import Measurement, timed
from hmjax import households as hh

CASH = np.linspace(1, 400, 8000)
THEIR_POINTS, OUR_POINTS = 2000, (500, 700, 1000, 1200, 1400, 2000, 2800, 4000)


def run(quick: bool) -> list[Measurement]:
    repeats = 1 if quick else 3
    return retirement(repeats) + ageing(repeats) + grid_size(repeats) + retiree_saving(repeats)


def retirement(repeats: int) -> list[Measurement]:
    """Accuracy is the share of first-period states whose consumption is over 0.1% off.

    The flags that hmjax gives XLA speed up dcegm too, so it is timed with them and without.
    """
    from benchmarks import households_dcegm  # the other parts need no peer

    right, _ = retirement_closed_form.working(CASH, left=20)

    def missed(consumption: Any) -> float:
        return float(np.mean(np.abs(consumption / right - 1) > 1e-3))

    def ours(points: int) -> tuple[float, float]:
        job = _retirement(points)
        model: Any = job.model
        solve = jax.jit(model.plan)
        timing = timed(lambda: solve(job.parameters), 5 * repeats)
        worth, grid = timing.result.policies["worth"][0, 0, 0, 0], timing.result.grid
        consumption, _, _ = jax.jit(hh.upper_envelope)(hh.CRRA(1.0), worth, grid, CASH)
        return timing.best, missed(consumption)

    problem = _retirement(THEIR_POINTS).parameters.entries(), 20, THEIR_POINTS
    command = [sys.executable, "-m", households_dcegm.__name__, json.dumps(problem)]
    printed = subprocess.check_output(command, env=os.environ | {"XLA_FLAGS": ""})
    unaided, peer = float(printed.split()[-1]), households_dcegm.Retirement(*problem)
    theirs = timed(peer.solve, 5 * repeats)
    their_misses = missed(peer.consumption(theirs.result, CASH))
    for points in OUR_POINTS:
        seconds, misses = ours(points)
        if misses <= their_misses:
            break
    return [
        Measurement("retirement: dcegm", theirs.best, "s"),
        Measurement("retirement: dcegm's share of states missed", their_misses),
        Measurement("retirement: our points", points),
        Measurement("retirement: our share of states missed", misses, at_most=their_misses),
        Measurement("retirement", seconds, "s"),
        Measurement("retirement: speed over dcegm", theirs.best / seconds, "x", at_least=3),
        Measurement("retirement: dcegm, without our flags", unaided, "s"),
        Measurement("retirement: speed over that", unaided / seconds, "x", at_least=3),
    ]


def ageing(repeats: int) -> list[Measurement]:
    """The derivative is that of the whole path, through the new steady state."""
    job = hmjax.load(EXAMPLES / "ageing_economy.toml")
    model: Any = job.model
    p, steady_state = job.parameters, jax.jit(model.steady_state)
    steady = timed(lambda: steady_state(p, p.payroll, p.mortality), repeats)

    @jax.jit
    def path(mortality: float) -> Any:
        after = model.steady_state(p, p.new_payroll, mortality)
        return model.transition(p, steady.result[1], after).unknowns

    with_slope = jax.jit(lambda mortality: jax.jvp(path, (mortality,), (1.0,)))
    level, both = timed(lambda: path(0.8), repeats), timed(lambda: with_slope(0.8), repeats)
    return [
        Measurement("ageing economy: steady state", steady.best, "s"),
        Measurement("ageing economy: path, with its new steady state", level.best, "s"),
        Measurement("ageing economy: derivative", both.best / level.best - 1, "paths", at_most=2),
    ]


def grid_size(repeats: int) -> list[Measurement]:
    """Memory is that of the compiled program's own arrays."""

    def cost(job: hmjax.Job) -> np.ndarray:
        solve = jax.jit(job.model.solve).lower(job.parameters).compile()
        memory: Any = solve.memory_analysis()
        size = memory.temp_size_in_bytes + memory.output_size_in_bytes
        return np.array([timed(lambda: solve(job.parameters), repeats).best, size])

    def retirees(points: int) -> hmjax.Job:
        return hmjax.load("retiree-saving", options={"points": points})

    return [
        Measurement(f"{name}, ten times the points: {what}", ratio, "x", at_most=15)
        for name, job, points in (("retirement", _retirement, 2000), ("retirees", retirees, 200))
        for what, ratio in zip(
            ("time", "memory"), cost(job(10 * points)) / cost(job(points)), strict=True
        )
    ]


def retiree_saving(repeats: int) -> list[Measurement]:
    timing = timed(lambda: hmjax.estimate("retiree-saving"), min(repeats, 1))
    return [
        Measurement("retiree-saving: estimate", timing.best, "s", at_most=60),
        Measurement("retiree-saving: loss", timing.result.record["loss"], at_most=75.5),
    ]


def _retirement(points: int) -> hmjax.Job:
    options = {"points": points, "nodes": 1}
    return hmjax.load(EXAMPLES / "retirement.toml", set={"taste": 0, "risk": 0}, options=options)
