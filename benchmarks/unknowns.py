"""Many unknowns through a general equilibrium, against SciPy with finite differences.

The problem is to choose, on health-prices-medicare, the chances of accidental death by year and age
that come closest to the built-in targets, with a penalty on their second differences.
"""

import numpy as np
from scipy import optimize

import hmjax
from benchmarks.race import Enough, Trace, compiled_moments, our_search, until_enough
from benchmarks.timing import Measurement

SLICES = {10: "accidental[1990, 20:65]", 100: "accidental[1970:2015, 20:65]"}
ARRIVED = 1e-4
PEER_SECONDS = 60.0
FAILED_MISS = 100.0


def _job(unknowns: int) -> hmjax.Job:
    free = {SLICES[unknowns]: {"bounds": [0, 0.2], "smooth": 0.002}}
    return hmjax.load("health-prices-medicare", estimate={"free": free})


def _scipy(job: hmjax.Job, method: str, goal: float, seconds: float) -> Trace:
    problem, moments, box = job.problem(job.free), compiled_moments(job), job.free.box
    whitener, targets, penalty, width = (
        problem.whitener,
        problem.targets,
        problem.penalty,
        box.upper - box.lower,
    )
    trace = Trace()

    def residuals(shares: np.ndarray) -> np.ndarray:
        values = box.lower + width * shares
        misses = np.nan_to_num(whitener @ (moments(values) - targets), nan=FAILED_MISS)
        misses = np.append(misses, penalty @ values)
        trace.add(misses @ misses)
        if trace.best <= goal or trace.times[-1] > seconds:
            raise Enough
        return misses

    start = (job.free.start - box.lower) / width
    with until_enough():
        if method in {"trf", "dogbox"}:
            optimize.least_squares(residuals, start, bounds=(0, 1), method=method)
        else:
            bounds = [(0, 1)] * len(start)
            optimize.minimize(
                lambda x: np.sum(residuals(x) ** 2), start, method=method, bounds=bounds
            )
    return trace


def run(quick: bool) -> list[Measurement]:
    ours, measured = {}, []
    for unknowns in SLICES:
        job = _job(unknowns)
        search = our_search(job)
        trace = min((search() for _ in range(3)), key=lambda trace: trace.times[-1])
        goal = trace.best * (1 + ARRIVED)
        ours[unknowns] = (trace.time_to(goal), trace.times[-1])
        measured += [
            Measurement(f"{unknowns} unknowns: to the optimum", ours[unknowns][0], "s"),
            Measurement(f"{unknowns} unknowns: with the final checks", ours[unknowns][1], "s"),
        ]
    best = PEER_SECONDS / (4 if quick else 1)
    for method in ("trf", "dogbox", "SLSQP", "L-BFGS-B"):
        seconds = _scipy(job, method, goal, best).time_to(goal)  # none needs longer than the best
        measured.append(Measurement(f"SciPy's {method}", seconds, "s"))
        best = min(best, seconds)
    few, many = ours.values()
    return [
        *measured,
        Measurement("SciPy's best over ours", best / many[0], "x", at_least=20),
        Measurement("Ten times the unknowns", many[0] / few[0], "x", at_most=15),
        Measurement("The same, with the final checks", many[1] / few[1], "x"),
    ]
