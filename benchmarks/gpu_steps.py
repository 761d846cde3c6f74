"""One step of a pool of searches on an A100, counted without one; and the time that this predicts.

The loops' lengths are measured on the CPU, in the programs that a GPU would run, as means over the
steps of each job's own search. It needs the extra "gpu-check".
"""

import collections
import contextlib
import dataclasses
import traceback
import zlib
from collections.abc import Iterator
from typing import Any
from unittest import mock

import jax
import numpy as np
from jax import lax

import hmjax
from benchmarks.gpu_programs import Program
from benchmarks.timing import Measurement
from hmjax.commands.estimator import Estimator
from hmjax.models import REGISTRY
from hmjax.numerics.loops import as_on_gpu
from hmjax.runs import cache, cards
from hmjax.smm import sizing
from hmjax.smm.monitor import Monitor

STARTS, STEPS = 1024, 30  # for each start, with the slots that stand idle
MEASURED_STEPS = 8
LAUNCH, WAIT = 5e-6, 20e-6  # seconds, assumed
EFFICIENCY = 0.5  # of the card's peak bandwidth and arithmetic, assumed


@contextlib.contextmanager
def _tagged(counts: Any = None) -> Iterator[None]:
    """Names each loop after the lines that lead to it. With `counts`, loops count their turns."""
    original = lax.while_loop

    def while_loop(unfinished: Any, advance: Any, start: Any) -> Any:
        ours = [each for each in traceback.extract_stack() if "/hmjax/" in each.filename]
        lines = repr([(each.name, each.lineno) for each in ours[-3:]])
        tag = f"loop_{ours[-1].name}_{zlib.crc32(lines.encode()):x}"
        if ours[-1].name == "chunk":
            tag = "loop_chunk"

        def count(what: str) -> None:
            if counts is not None:
                jax.debug.callback(lambda: counts[what].update([tag]))

        def counted(state: Any) -> Any:
            count("turns")
            return advance(state)

        count("calls")
        with jax.named_scope(tag):
            return original(unfinished, counted, start)

    jax.clear_caches()
    with mock.patch.object(lax, "while_loop", while_loop), cache.switched_off():
        yield


def _estimator(model: str) -> Estimator:
    job = hmjax.load(model)
    job = dataclasses.replace(job, structure=dataclasses.replace(job.structure, identity=None))
    return Estimator.of(job, job.problem(job.free), Monitor())


def loop_lengths(model: str) -> dict[str, float]:
    counts: Any = collections.defaultdict(collections.Counter)
    with _tagged(counts), as_on_gpu():
        estimator = _estimator(model).with_setup(trusted=True)
        searcher, search = estimator.searcher, estimator.start(estimator.free.start)
        while not search.outcome and search.steps < MEASURED_STEPS:
            search = searcher.step(search)
        jax.effects_barrier()
    return {tag: counts["turns"][tag] / calls for tag, calls in counts["calls"].items()}


def one_step(model: str) -> tuple[Program, int]:
    """Also the size of the pool."""
    turns = collections.defaultdict(lambda: 1.0, loop_lengths(model))
    with _tagged(), sizing.compiling_for(cards.card("a100")):
        estimator = _estimator(model)
        pool = estimator.slots(STARTS, estimator.start(estimator.free.start))
    return Program(pool.compiled.as_text(), turns), pool.size


def run(quick: bool) -> list[Measurement]:
    measured, card = [], cards.CARDS["a100"]
    for model in list(REGISTRY)[: 1 if quick else None]:
        program, size = one_step(model)
        launches, waits, moved, operations = program.counts()
        busy = max(moved / card.bandwidth, operations / card.float64) / EFFICIENCY
        seconds = STEPS * np.ceil(STARTS / size) * (launches * LAUNCH + waits * WAIT + busy)
        measured += [
            Measurement(f"{model}: pool", size, "searches"),
            Measurement(f"{model}: launches", launches, at_most=30_000),
            Measurement(f"{model}: waits", waits, at_most=200),
            Measurement(f"{model}: bytes", moved / 1e9, "GB"),
            Measurement(f"{model}: operations", operations / 1e9, "billion"),
            Measurement(f"{model}: {STARTS} starts, predicted", seconds, "s"),
        ]
    return measured
