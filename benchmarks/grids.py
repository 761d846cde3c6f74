"""Grid, refining and Sobol searches against ours, on every model and the same compiled code."""

import functools
import math
from collections.abc import Callable

import numpy as np

import hmjax
from benchmarks.race import Trace, our_search
from benchmarks.timing import Measurement
from hmjax.smm.monitor import Monitor, State
from hmjax.smm.search import grid
from hmjax.smm.search.multistart import sobol

# Points for each parameter of the full grid and of the refining one, and the latter's rounds.
# The Sobol search has as many points as the full grid. They are sizes that end in minutes.
SIZES = {
    "health-prices": (3, 2, 16),
    "fiscal-projection": (4_096, 4, 16),
    "medical-expansion": (4, 3, 6),
    "longevity-gap": (2, 2, 1),
    "health-rbc": (2, 2, 2),
}
FEW = ("beta", "z")  # with the others at their estimates, a refining grid can reach the optimum
ARRIVED = 1e-4


class _Recorder(Monitor):
    def __init__(self) -> None:
        self.trace = Trace()

    def update(
        self, stage: str, state: Callable[[], State], done: int, total: int | None, note: str
    ) -> None:
        self.trace.add(state()["loss"][:done].min())


def _recorded(search: Callable[[Monitor], object]) -> Trace:
    recorder = _Recorder()
    search(recorder)
    return recorder.trace


def _sweeper(job: hmjax.Job, count: int) -> grid.Sweeper:
    sweeper = grid.Sweeper(job.problem(job.free), job.structure, job.wanted(count))
    sweeper.solve(job.free.start[None])  # compiles
    return sweeper


@functools.cache
def _job(model: str) -> hmjax.Job:
    return hmjax.load(model)


def searches(job: hmjax.Job, quick: bool) -> dict[str, Trace]:
    points, refining, rounds = SIZES[job.spec.model]
    full = grid.factorial(job.free.box, 2 if quick else points)
    sweeper = _sweeper(job, len(full))
    draws = sobol(job.free.box, len(full), 0)
    return {
        f"Full grid, {len(full):,} points": _recorded(functools.partial(sweeper.losses, full)),
        f"Refining grid, {rounds} of {refining ** len(job.free.names):,}": _recorded(
            functools.partial(grid.refine, sweeper, refining, rounds)
        ),
        f"Sobol search, {len(full):,} points": _recorded(functools.partial(sweeper.losses, draws)),
    }


def _against(model: str, quick: bool) -> list[Measurement]:
    job = _job(model)
    search = our_search(job)
    ours = min((search() for _ in range(2)), key=lambda trace: trace.times[-1])
    measured = [
        Measurement(f"{model}: loss at the start", ours.losses[0]),
        Measurement(f"{model}: our loss", ours.best),
        Measurement(f"{model}: our whole search", ours.times[-1], "s"),
    ]
    for name, trace in searches(job, quick).items():
        beaten = ours.time_to(np.nextafter(trace.best, -math.inf))
        measured += [
            Measurement(f"{model}: {name}: best loss", trace.best),
            Measurement(f"{model}: {name}: time", trace.times[-1], "s"),
            Measurement(f"{model}: {name}: our time to beat that loss", beaten, "s"),
        ]
    return measured


def _few_parameters() -> list[Measurement]:
    free = _job("health-prices").resolved()["estimate"]["free"]
    job = hmjax.load("health-prices", estimate={"free": {name: free[name] for name in FEW}})
    search = our_search(job)
    ours = min((search() for _ in range(3)), key=lambda trace: trace.times[-1])
    theirs = _recorded(functools.partial(grid.refine, _sweeper(job, 16), 4, 20))
    times = [trace.time_to(ours.best * (1 + ARRIVED)) for trace in (ours, theirs)]
    return [
        Measurement(f"{' and '.join(FEW)} alone: our time to the optimum", times[0], "s"),
        Measurement("The refining grid's, at 4 points a parameter", times[1], "s"),
        Measurement("Its time over ours", times[1] / times[0], "x"),
    ]


def run(quick: bool) -> list[Measurement]:
    models = list(SIZES)[:3] if quick else SIZES
    return [*_few_parameters(), *(each for model in models for each in _against(model, quick))]
