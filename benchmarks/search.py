"""Loss against time on the health-prices job: our optimizers, grids, and estimagic's algorithms."""

import functools
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

import hmjax
from benchmarks.race import Trace, draw
from benchmarks.timing import Measurement, timed
from hmjax.smm import grid
from hmjax.smm.minimize import minimize
from hmjax.smm.monitor import Monitor
from hmjax.smm.multistart import sobol

ARRIVED = 1e-5  # a loss this close to the optimum's, relatively, counts as the optimum
OPTIMIZERS = {"lm": "Levenberg-Marquardt", "lbfgs": "L-BFGS", "adam": "Adam"}
PEERS = ("scipy_ls_trf", "scipy_ls_dogbox", "pounders", "scipy_lbfgsb", "scipy_slsqp")
PEER_EVALUATIONS = 1_500
FAILED_MISS = 100.0  # in scales: what estimagic is told where the model has no solution


class _Recorder(Monitor):
    def __init__(self) -> None:
        self.trace = Trace()

    def update(self, stage: str, state: Any, done: int, total: int | None, note: str) -> None:
        if total is None:
            self.trace.add(state["history"][-1][0])
        else:
            self.trace.add(state["results"][0][:done].min())


def _recorded(search: Callable[..., object]) -> Trace:
    recorder = _Recorder()
    search(monitor=recorder)
    return recorder.trace


class _Enough(BaseException):
    """Passes through estimagic's own error handling."""


def _estimagic(job: hmjax.Job, algorithm: str, goal: float) -> Trace:
    """In the same coordinates and bounds, scaled to the box, on the same compiled moments."""
    import estimagic
    import optimagic

    problem, box = job.problem(job.free), job.free.box
    compiled = _compiled_moments(job)
    scales = 1 / np.diag(problem.whitener)
    trace = Trace()

    def moments(point: np.ndarray) -> np.ndarray:
        values = np.asarray(compiled(box.natural(point)))
        values = np.where(np.isnan(values), problem.targets + FAILED_MISS * scales, values)
        trace.add(np.sum(problem.residuals(values) ** 2))
        if trace.losses[-1] <= goal or len(trace.losses) >= PEER_EVALUATIONS:
            raise _Enough
        return values

    try:
        with warnings.catch_warnings(action="ignore"):
            estimagic.estimate_msm(
                moments,
                problem.targets,
                np.diag(scales**2),
                box.coordinates(job.free.start),
                optimize_options={
                    "algorithm": algorithm,
                    "scaling": optimagic.ScalingOptions(method="bounds"),
                },
                bounds=optimagic.Bounds(box.coordinates(box.lower), box.coordinates(box.upper)),
            )
    except _Enough:
        pass
    return trace


@functools.cache
def _compiled_moments(job: hmjax.Job) -> Callable[[np.ndarray], Any]:
    problem = job.problem(job.free)
    return jax.jit(lambda values: job.moments(problem.parameters_at(values)))


def run(quick: bool, figure: Path | None = None) -> list[Measurement]:
    job = hmjax.load("health-prices")
    problem, start = job.problem(job.free), job.free.start
    repeats = 2 if quick else 5
    measured = []

    def fastest(attempt: Callable[[], Trace], goal: float, repeats: int) -> Trace:
        return min((attempt() for _ in range(repeats)), key=lambda trace: trace.time_to(goal))

    searches = {}
    for optimizer, name in OPTIMIZERS.items():
        settings = hmjax.load("health-prices", estimate={"optimizer": optimizer}).settings
        searches[name] = functools.partial(minimize, problem, settings, start)
        first = timed(searches[name], 0)
        measured.append(Measurement(f"{name}, first search with compiling", first.first, "s"))
    optimum = float(minimize(problem, job.settings, start).evaluation.loss)
    goal = optimum * (1 + ARRIVED)
    ours = {
        name: fastest(functools.partial(_recorded, search), goal, 1 if name == "Adam" else repeats)
        for name, search in searches.items()
    }

    began = time.perf_counter()
    jax.block_until_ready(_compiled_moments(job)(start))
    measured.append(
        Measurement("Moments for estimagic, compiling", time.perf_counter() - began, "s")
    )
    peers = {}
    for name in PEERS:
        attempt = functools.partial(_estimagic, job, name, goal)
        peers[name] = fastest(attempt, goal, repeats if "_ls_" in name else 1)

    points = 3 if quick else 4
    full = grid.factorial(problem.box, points)
    sweep = functools.partial(grid.evaluate_points, problem, batch_size=job.batch_size)
    first = timed(lambda: sweep(full[:256], monitor=Monitor()), 0)
    measured.append(Measurement("Grid, first 256 points with compiling", first.first, "s"))
    grids = {
        "Full grid": _recorded(functools.partial(sweep, full)),
        "Refining grid": _recorded(
            functools.partial(grid.refine, problem, 3, 2 if quick else 8, job.batch_size)
        ),
        "Sobol search": _recorded(functools.partial(sweep, sobol(problem.box, len(full), 0))),
    }

    for name, trace in (ours | {f"estimagic {k}": v for k, v in peers.items()}).items():
        if trace.best <= goal:
            measured.append(Measurement(f"{name}, to the optimum", trace.time_to(goal), "s"))
        else:
            measured.append(Measurement(f"{name}, stopped short at loss", trace.best))
    for name, trace in grids.items():
        measured.append(Measurement(f"{name}, whole search", trace.times[-1], "s"))
        measured.append(Measurement(f"{name}, best loss", trace.best))
    measured += _ratios(ours, peers, grids["Full grid"], optimum, len(full))
    if figure:
        draw(ours, peers, grids, optimum, figure)
    return measured + _multistart(17 if quick else 65)


def _ratios(
    ours: dict[str, Trace], peers: dict[str, Trace], full: Trace, optimum: float, points: int
) -> list[Measurement]:
    default, goal = ours[OPTIMIZERS["lm"]], optimum * (1 + ARRIVED)
    catch_up, arrival = default.time_to(full.best), default.time_to(goal)
    others = min(trace.time_to(goal) for trace in ours.values() if trace is not default)
    return [
        Measurement("The optimum's loss", optimum, at_most=min(55.07, full.best)),
        Measurement("Default, sooner than our next optimizer", others / arrival, "x", at_least=1),
        Measurement(
            f"Default, at the best loss of {points:,} grid points sooner than the grid ends",
            full.times[-1] / catch_up,
            "x",
            at_least=200 if points == 4**7 else None,
        ),
        Measurement(
            "... and than the grid meets that point", full.time_to(full.best) / catch_up, "x"
        ),
        Measurement(
            "Default, at the optimum sooner than estimagic's fastest",
            min(trace.time_to(goal) for trace in peers.values()) / arrival,
            "x",
            at_least=3,
        ),
    ]


def _multistart(starts: int) -> list[Measurement]:
    result = hmjax.estimate(hmjax.load("health-prices", estimate={"starts": starts}))
    drawn = result.tables["starts"].iloc[1:]  # the first is the job's own start
    feasible = drawn[drawn["status"] != "no_solution_at_start"]
    share = 100 * (feasible["optimum"] == 1).mean()
    return [
        Measurement(f"Of {len(drawn)} Sobol starts, with an equilibrium", len(feasible)),
        Measurement("Of those, at the best optimum", share, "%", at_least=90),
    ]
