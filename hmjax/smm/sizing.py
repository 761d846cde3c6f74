"""How many members of a batch fit on a device, from the memory of the compiled program."""

import contextlib
import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax

from hmjax.errors import InputError, SolveError, number_setting
from hmjax.numerics import loops
from hmjax.smm import batch
from hmjax.smm.tracing import tracing

MOST = 1024  # on a GPU, unless the job states more
SHARE = 0.8  # of the device's memory: the rest is for other programs' arrays
LIMIT = "HMJAX_DEVICE_MEGABYTES"

Result = TypeVar("Result")


class Card(NamedTuple):
    """A GPU for which programs are compiled, though they cannot be run."""

    device: Any
    memory: float


_card: Card | None = None


@contextlib.contextmanager
def compiling_for(card: Card) -> Iterator[None]:
    global _card
    before, _card = _card, card
    try:
        with loops.as_on_gpu():
            yield
    finally:
        _card = before


def devices() -> list[Any]:
    """Those that this process's models are compiled for."""
    return [_card.device] if _card else batch.devices()


def abstract(tree: Any, sharding: Any = None) -> Any:
    """The shapes of these arrays, with their place: by default, on the first device."""
    sharding = sharding or jax.sharding.SingleDeviceSharding(devices()[0])

    def shape_of(leaf: Any) -> jax.ShapeDtypeStruct:
        kind = leaf if hasattr(leaf, "dtype") else jax.typeof(leaf)
        weak = getattr(kind, "weak_type", False)
        return jax.ShapeDtypeStruct(kind.shape, kind.dtype, sharding=sharding, weak_type=weak)

    return jax.tree.map(shape_of, tree)


def memory() -> float:
    """The bytes that one program may take on each device."""
    if stated := number_setting(LIMIT, 0):
        return 1e6 * stated
    if _card:
        return SHARE * _card.memory
    own = batch.devices()
    if limit := (own[0].memory_stats() or {}).get("bytes_limit"):
        return SHARE * limit
    with contextlib.suppress(AttributeError, ValueError):  # Windows does not say
        return SHARE * os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / len(own)
    return float("inf")


def needs(compiled: Any) -> float:
    """The bytes of a program's arguments, results and scratch."""
    found = compiled.memory_analysis()
    return float(
        found.temp_size_in_bytes + found.argument_size_in_bytes + found.output_size_in_bytes
    )


class Wanted(NamedTuple):
    members: int  # on all devices
    stated: int | None = None  # the job's batch size
    on_cpu: int = 1  # the model's own


class Batch:
    """The size of one program's batches on each device. It shrinks if memory runs out."""

    def __init__(self, lower: Callable[[int], Any], wanted: Wanted, one: float = 0.0) -> None:
        """`lower` traces the program for a size. One member is known to need `one` bytes or so."""
        self._lower = lower
        self.compiled: Any = None
        most = wanted.stated or (MOST if loops.on_gpu() else wanted.on_cpu)
        self.size = asked = min(most, -(-wanted.members // (1 if _card else batch.device_count())))
        if not (wanted.stated or loops.on_gpu() or LIMIT in os.environ):
            return  # a model's own size is small, and was chosen for speed
        limit = memory()
        if asked * one > limit * (2 if wanted.stated else 1):
            self.size = _power_of_two(limit / one)
        needed = self._shrink_to(limit)
        if wanted.stated and self.size < asked:
            raise InputError(
                f"A batch of {asked:,} needs about {needed * asked / self.size / 1e6:,.0f} MB, and "
                f"a device has {limit / 1e6:,.0f} MB for it. Use --batch-size {self.size}, which "
                "fits, or leave the size out."
            )

    def _shrink_to(self, limit: float) -> float:
        """Gives the bytes that the batch then needs."""
        while True:
            try:
                with tracing:
                    lowered = self._lower(self.size)
                self.compiled = lowered.compile()
                needed = needs(self.compiled)
            except jax.errors.JaxRuntimeError as error:
                if self.size == 1 or not _too_large(error):
                    raise
                needed = 4 * limit
            if needed <= limit or self.size == 1:
                return needed
            self.size = _power_of_two(self.size * limit / needed)

    def run(self, work: Callable[[int], Result]) -> Result:
        """`work(size)`, with half the size for as long as the device runs out of memory."""
        while True:
            size = self.size
            try:
                return work(size)
            except jax.errors.JaxRuntimeError as error:
                if not _too_large(error):
                    raise
                if size == 1:
                    raise SolveError(
                        "The device has run out of memory, even for one solve at a time. Free it "
                        "of other work, make the model's grids smaller, or use --device cpu."
                    ) from error
                self.size = min(self.size, size // 2)


def _too_large(error: Exception) -> bool:
    """NVIDIA's assembler crashes on some programs for a huge batch, before memory is asked for."""
    return any(each in str(error) for each in ("RESOURCE_EXHAUSTED", "Out of memory", "ptxas"))


def _power_of_two(most: float) -> int:
    return 1 << max(int(most).bit_length() - 1, 0)
