"""Telling the time spent compiling from the time spent running."""

import contextlib
import time
from collections.abc import Iterator, Mapping
from typing import Any

import jax


@contextlib.contextmanager
def stopwatch(before: Mapping[str, float] | None = None) -> Iterator[dict[str, float]]:
    """Yields seconds to `compile` (tracing and cache reads too) and to `run`, filled on exit."""
    spans: list[tuple[float, float]] = []

    def listen(event: str, start_time: float, end_time: float, **_: Any) -> None:
        if event.startswith("/jax/core/compile/"):
            spans.append((start_time, end_time))

    seconds = dict(before or {"compile": 0.0, "run": 0.0})
    began = time.time()
    jax.monitoring.register_event_time_span_listener(listen)
    try:
        yield seconds
    finally:
        jax.monitoring.unregister_event_time_span_listener(listen)
        compiling, covered = 0.0, began
        for start, end in sorted(spans):  # inner functions are traced inside outer ones
            compiling += max(0.0, end - max(start, covered))
            covered = max(covered, end)
        seconds["compile"] += compiling
        seconds["run"] += time.time() - began - compiling
