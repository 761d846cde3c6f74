"""The best loss so far against time, recorded and drawn."""

import contextlib
import math
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

import hmjax
from hmjax.commands.estimator import Estimator
from hmjax.smm.derivatives.evaluator import Evaluation, Probe
from hmjax.smm.monitor import Monitor
from hmjax.smm.search.pool import minimize
from hmjax.smm.search.searcher import Searcher

CLOSEST_SHOWN = 1e-5


class Trace:
    def __init__(self) -> None:
        self._began = time.perf_counter()
        self.times: list[float] = []
        self.losses: list[float] = []

    def add(self, loss: float) -> None:
        self.times.append(time.perf_counter() - self._began)
        self.losses.append(min(float(loss), self.best))

    @property
    def best(self) -> float:
        return self.losses[-1] if self.losses else math.inf

    def time_to(self, loss: float) -> float:
        reached = np.flatnonzero(np.array(self.losses) <= loss)
        return self.times[reached[0]] if reached.size else math.inf


class Enough(BaseException):
    """Ends a peer's search, through its own error handling."""


@contextlib.contextmanager
def until_enough() -> Iterator[None]:
    with contextlib.suppress(Enough), warnings.catch_warnings(action="ignore"):
        yield


def our_search(job: hmjax.Job) -> Callable[[], Trace]:
    """Compiles, and gives a function that runs the search with all its safeguards."""
    estimator = Estimator.of(job, job.problem(job.free), Monitor())
    start = estimator.start(job.free.start)
    loss_at = estimator.searcher.fit(start).loss_at

    def search() -> Trace:
        trace = Trace()

        class Recording:
            solver, problem = estimator.evaluate.solver, estimator.problem

            def __call__(self, probes: list[Probe], **how: bool) -> list[Evaluation]:
                found = estimator.evaluate(probes, **how)
                for probe, each in zip(probes, found, strict=True):
                    if probe.seed == start.plan.seed:
                        trace.add(loss_at(each))
                return found

        evaluate: Any = Recording()
        minimize(Searcher(evaluate, estimator.setup), start, Monitor(), "")
        return trace

    search()
    return search


def compiled_moments(job: hmjax.Job) -> Callable[[np.ndarray], np.ndarray]:
    """For peers: from the free parameters' values to the moments, already compiled."""
    problem = job.problem(job.free)
    compiled = jax.jit(lambda values: job.moments(problem.parameters_at(values)))
    compiled(job.free.start)
    return lambda values: np.asarray(compiled(np.asarray(values, float)))


def draw(
    ours: dict[str, Trace],
    peers: dict[str, Trace],
    grids: dict[str, Trace],
    optimum: float,
    path: Path,
) -> None:
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    axes = figure.subplots(subplot_kw={"xscale": "log", "yscale": "log"})
    groups = (
        (ours, "hmjax: ", "#0072B2", 2.2),
        (peers, "estimagic: ", "#D55E00", 1.2),
        (grids, "", "#555555", 1.2),
    )
    styles = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)))
    for traces, prefix, color, width in groups:
        for (name, trace), style in zip(traces.items(), styles, strict=False):
            excess = np.maximum(np.array(trace.losses) / optimum - 1, CLOSEST_SHOWN)
            shown = slice(int(np.argmin(excess)) + 1 if excess[-1] <= CLOSEST_SHOWN else None)
            (line,) = axes.step(trace.times[shown], excess[shown], where="post")
            line.set(color=color, linewidth=width, linestyle=style, label=prefix + name)
    axes.set(
        title="Estimating health-prices: 7 parameters, 49 moments",
        xlabel="Seconds, compiling apart",
        ylabel="Best loss so far over the optimum's, minus 1",
        ylim=(CLOSEST_SHOWN, 1e3),
    )
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    figure.legend(loc="outside right center", frameon=False, fontsize=9, handlelength=3)
    figure.savefig(path, dpi=140)
