"""One transition beside the paper's own algorithm, and the cost of what is added to it."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import hmjax
from benchmarks import health_prices_baseline as baseline
from benchmarks.timing import Measurement, timed

ACCURACY = 1e-3
GRIDS = (20, 30, 40, 60, 80, 120, 160, 240, 320, 640)
BROYDEN_TOLERANCE = 1e-4
FREE = ("gamma", "chi", "beta", "z", "g_z", "g_Ah", "g_N0")


def coarsest_grid(parameters: Any, exact: hmjax.Solution) -> tuple[int, float]:
    """The fewest asset levels that put every path within `ACCURACY`, and the error left."""
    for points in GRIDS:
        paths = baseline.transition(parameters, points, BROYDEN_TOLERANCE)
        error = max(np.abs(path / exact[name] - 1).max() for name, path in paths.items())
        if error <= ACCURACY:
            break
    return points, float(error)


def run(quick: bool) -> list[Measurement]:
    job = hmjax.load("health-prices")
    parameters, repeats = job.parameters, 20 if quick else 200
    values = jnp.array([getattr(parameters, name) for name in FREE])

    def at(values: Array) -> Any:
        return parameters.replace(**dict(zip(FREE, values, strict=True)))

    def measure(function: Any, argument: Any) -> Any:
        return timed(functools.partial(jax.jit(function), argument), repeats)

    # Derivatives are held against the same outputs without them: the job's moments and status.
    whole = measure(lambda p: job.model.solve(p), parameters)
    solve = measure(lambda x: job.moments(at(x)), values)
    gradient = measure(jax.value_and_grad(lambda x: job.loss(at(x))), values)
    jacobian = measure(jax.jacfwd(lambda x: (job.moments(at(x)),) * 2, has_aux=True), values)

    medicare = hmjax.load("health-prices-medicare")
    insured = measure(lambda p: medicare.model.solve(p), medicare.parameters)

    perfect = hmjax.load("health-prices", options={"expectations": "perfect"})
    foreseen = measure(lambda x: perfect.moments(at(x)), values)
    columns = measure(jax.jacfwd(lambda x: (perfect.moments(at(x)),) * 2, has_aux=True), values)

    points, error = coarsest_grid(parameters, whole.result)
    paper = timed(
        lambda: baseline.transition(parameters, points, BROYDEN_TOLERANCE), 1 if quick else 5
    )
    measurements = [
        Measurement("one transition, with every series", 1e3 * whole.best, "ms"),
        Measurement("one transition: compilation", whole.first, "s"),
        Measurement("one transition with insurance", 1e3 * insured.best, "ms"),
        Measurement("with insurance over without", insured.best / whole.best, "x", at_most=1.5),
        Measurement("the paper's algorithm in NumPy", 1e3 * paper.best, "ms"),
        Measurement("the paper's algorithm: asset levels", points),
        Measurement("the paper's algorithm: largest error", error, at_most=ACCURACY),
        Measurement("speed over the paper's algorithm", paper.best / whole.best, "x", at_least=50),
        Measurement("loss and gradient", gradient.best / solve.best, "solves", at_most=2.5),
        Measurement("moments and Jacobian", jacobian.best / solve.best, "solves", at_most=4),
        Measurement("moments and Jacobian: compilation", jacobian.first, "s"),
        Measurement("with foresight", 1e3 * foreseen.best, "ms", at_most=25),
        Measurement("with foresight over static", foreseen.best / solve.best, "x", at_most=15),
        Measurement("with foresight: compilation", foreseen.first, "s"),
        Measurement(
            "with foresight: and Jacobian", columns.best / foreseen.best, "paths", at_most=4
        ),
    ]
    if not quick:
        model = hmjax.load("health-prices", options={"horizon": 10 * job.model.horizon}).model
        long = measure(lambda p: model.solve(p), parameters)
        if failure := long.result.failure():
            raise hmjax.SolveError(failure)
        measurements.append(
            Measurement("ten times the horizon", long.best / whole.best, "x the time", at_most=12)
        )
    return measurements
