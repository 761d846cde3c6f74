"""What every benchmark measures with, and reports in."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax


@dataclass(frozen=True)
class Measurement:
    """One figure, with the goal that it is held to, if any."""

    name: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        high_enough = self.at_least is None or self.value >= self.at_least
        return high_enough and (self.at_most is None or self.value <= self.at_most)


class Timing(NamedTuple):
    first: float  # seconds of the first call, which compiles
    best: float  # seconds of the fastest later call
    result: Any


def timed(call: Callable[[], Any], repeats: int = 5) -> Timing:
    """Time a call. The fastest repeat is the one least disturbed by other processes."""
    seconds = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        result = jax.block_until_ready(call())
        seconds.append(time.perf_counter() - start)
    return Timing(seconds[0], min(seconds[1:] or seconds), result)
