"""Loss against time on the health-prices job: our optimizers, and estimagic's algorithms."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np

import hmjax
from benchmarks.grids import searches
from benchmarks.race import Enough, Trace, compiled_moments, draw, our_search, until_enough
from benchmarks.timing import Measurement

ARRIVED = 1e-5  # a loss this close to the optimum's, relatively, counts as the optimum
OPTIMIZERS = {"lm": "Levenberg-Marquardt", "lbfgs": "L-BFGS", "adam": "Adam"}
PEERS = ("scipy_ls_trf", "scipy_ls_dogbox", "pounders", "scipy_lbfgsb", "scipy_slsqp")
PEER_EVALUATIONS = 1_500
FAILED_MISS = 100.0  # in scales: what estimagic is told where the model has no solution


def _estimagic(job: hmjax.Job, compiled: Callable, algorithm: str, goal: float) -> Trace:
    """In the same coordinates and bounds, scaled to the box, on the same compiled moments."""
    import estimagic
    import optimagic

    problem, box = job.problem(job.free), job.free.box
    scales = 1 / np.diag(problem.whitener)
    trace = Trace()

    def moments(point: np.ndarray) -> np.ndarray:
        values = compiled(box.natural(point))
        values = np.where(np.isnan(values), problem.targets + FAILED_MISS * scales, values)
        trace.add(np.sum(problem.residuals(values) ** 2))
        if trace.losses[-1] <= goal or len(trace.losses) >= PEER_EVALUATIONS:
            raise Enough
        return values

    with until_enough():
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
    return trace


def run(quick: bool, figure: Path | None = None) -> list[Measurement]:
    job, repeats = hmjax.load("health-prices"), 2 if quick else 7
    optimum = our_search(job)().best
    goal = optimum * (1 + ARRIVED)

    def fastest(attempt: Callable[[], Trace], repeats: int) -> Trace:
        return min((attempt() for _ in range(repeats)), key=lambda trace: trace.time_to(goal))

    ours = {}
    for optimizer, name in OPTIMIZERS.items():
        search = our_search(hmjax.load("health-prices", estimate={"optimizer": optimizer}))
        ours[name] = fastest(search, 2 if name == "Adam" else repeats)
    peer = functools.partial(_estimagic, job, compiled_moments(job))
    peers = {
        name: fastest(functools.partial(peer, name, goal), repeats if "_ls_" in name else 1)
        for name in PEERS
    }

    measured = [Measurement("The optimum's loss", optimum, at_most=55.07)]
    for name, trace in (ours | {f"estimagic {k}": v for k, v in peers.items()}).items():
        if trace.best <= goal:
            measured.append(Measurement(f"{name}, to the optimum", trace.time_to(goal), "s"))
        else:
            measured.append(Measurement(f"{name}, stopped short at loss", trace.best))
    default = ours[OPTIMIZERS["lm"]]
    ratio = min(trace.time_to(goal) for trace in peers.values()) / default.time_to(goal)
    measured += [
        Measurement("Default, with its final checks", default.times[-1], "s"),
        Measurement("Default, sooner than estimagic's fastest", ratio, "x", at_least=3),
    ]
    if figure:
        draw(ours, peers, searches(job, quick), optimum, figure)
    return measured
