"""The rough models of the Monte Carlo study, against optimagic's derivative-free optimizers.

A rough loss has no single optimum. A search has arrived once its loss is within ARRIVED of the
least that any search finds on that data set: a fraction of a standard error for each parameter.
Times are medians over data sets, with every method on the same draws.
"""

import numpy as np

import hmjax
from benchmarks.race import Enough, Trace, compiled_moments, our_search, until_enough
from benchmarks.timing import Measurement
from estimation.monte_carlo import ROUGH, cross_section

ARRIVED = 1.0
PEOPLE = 10_000  # simulated in each group
PEERS = ("scipy_neldermead", "scipy_cobyla", "scipy_powell", "pounders", "nag_dfols")
PEER_EVALUATIONS = 300


def _optimagic(job: hmjax.Job, algorithm: str, goal: float) -> Trace:
    import optimagic

    problem, moments = job.problem(job.free), compiled_moments(job)
    whitener, targets = problem.whitener, problem.targets
    trace = Trace()

    @optimagic.mark.least_squares
    def residuals(values: np.ndarray) -> np.ndarray:
        misses = np.nan_to_num(whitener @ (moments(values) - targets), nan=100.0)
        trace.add(misses @ misses)
        if trace.best <= goal or len(trace.losses) >= PEER_EVALUATIONS:
            raise Enough
        return misses

    with until_enough():
        optimagic.minimize(residuals, job.free.start, algorithm)
    return trace


def _race(name: str, seeds: range) -> list[Measurement]:
    times: dict[str, list[float]] = {}
    for seed in seeds:
        plain, kernels = (
            cross_section(ROUGH[name], seed, people=PEOPLE, kernels=each)[0]
            for each in (False, True)
        )
        traces = {}
        for label, job in (("hmjax, with hmjax.moments", kernels), ("hmjax, plain code", plain)):
            search = our_search(job)
            traces[label] = min((search() for _ in range(2)), key=lambda trace: trace.times[-1])
        goal = min(trace.best for trace in traces.values()) + ARRIVED
        for algorithm in PEERS:
            # Both give the same values; a peer gets whichever code is faster.
            runs = [_optimagic(job, algorithm, goal) for job in (kernels, plain)]
            traces[algorithm] = min(runs, key=lambda trace: trace.time_to(goal))
        for label, trace in traces.items():
            times.setdefault(label, []).append(trace.time_to(goal))
    medians = {label: float(np.median(each)) for label, each in times.items()}
    best = min(medians[algorithm] for algorithm in PEERS)
    return [
        *(Measurement(f"{name}: {label}", seconds, "s") for label, seconds in medians.items()),
        *(
            Measurement(f"{name}: the best peer over {label}", best / seconds, "x", at_least=3)
            for label, seconds in list(medians.items())[:2]
        ),
    ]


def run(quick: bool) -> list[Measurement]:
    return [each for name in ROUGH for each in _race(name, range(1 if quick else 3))]
