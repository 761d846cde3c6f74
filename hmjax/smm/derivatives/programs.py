"""Compiled programs kept on disk, so that a second command neither traces nor compiles.

JAX's own cache is found by a program's trace, which is most of a warm command's time. These files
are found by an `identity` that stands for the traced code. Only a built-in model has one, and only
in a process that has run none of the user's code. Any other is traced, and uses JAX's cache.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import sys
import time
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax.experimental import serialize_executable

from hmjax import startup
from hmjax.files import PACKAGE, atomic
from hmjax.smm import batch, sizing
from hmjax.smm.tracing import tracing

Value = TypeVar("Value")
SHORTEST_CACHED = "jax_persistent_cache_min_compile_time_secs"
CHECKSUM_BYTES = 4
# It compiles in half the time, and runs up to four times as long.
UNOPTIMISED: dict[str, Any] = {"xla_backend_optimization_level": 0}


def environment() -> str | None:
    """A hash of all that a built-in program depends on besides its options; None if not known."""
    settings = jax.config.values
    folder = settings["jax_compilation_cache_dir"]
    cached = folder and "://" not in folder and settings["jax_enable_compilation_cache"]
    if not (startup.code_matches_disk and cached) or batch.devices()[0].platform != "cpu":
        return None
    installed = _installation()
    return installed and digest(installed, sorted(settings.items()))


@functools.cache
def _installation() -> str | None:
    """The package's files, data included, with the libraries and the machine that compile them."""
    files = sorted(each for each in PACKAGE.rglob("*.*") if each.suffix != ".pyc")
    files = [each for each in files if each.is_file()]
    if not files or max(path.stat().st_mtime for path in files) >= startup.STARTED:
        return None
    processor = platform.platform() + platform.processor()
    with contextlib.suppress(OSError):  # machine code is for one kind of CPU, and homes are shared
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor += next((line for line in lines if line.startswith(("flags", "Features"))), "")
    versions = [sys.version, *(each.__version__ for each in (jax, jax.lib, eqx, np, scipy))]
    variables = sorted(each for each in os.environ.items() if each[0].startswith(("JAX_", "XLA_")))
    return digest(*(path.read_bytes() for path in files), processor, versions, variables)


def digest(*parts: object) -> str:
    encoded = (each if isinstance(each, bytes) else repr(each).encode() for each in parts)
    return hashlib.sha256(b"\0".join(encoded)).hexdigest()


def _path(identity: str, name: object) -> Path:
    folder = Path(jax.config.values["jax_compilation_cache_dir"])
    return folder / f"program-{digest(identity, name)}"


def _checksum(content: Any) -> bytes:
    return zlib.crc32(content).to_bytes(CHECKSUM_BYTES)


def _read(path: Path) -> Any:
    """None if the file is absent or damaged."""
    try:
        stored = memoryview(path.read_bytes())
    except OSError:
        return None
    with contextlib.suppress(OSError):
        path.touch()  # the cache drops what was used least lately
    content = stored[CHECKSUM_BYTES:]
    return (
        pickle.loads(content) if content and _checksum(content) == stored[:CHECKSUM_BYTES] else None
    )


def _write(path: Path, value: object) -> None:
    content = pickle.dumps(value)
    with contextlib.suppress(OSError), atomic(path) as file:
        file.write(_checksum(content) + content)


def remembered(identity: str | None, name: object, make: Callable[[], Value]) -> Value:
    """`make()`, or what it gave an earlier process."""
    if identity is None:
        return make()
    value = _read(_path(identity, name))
    if value is None:
        value = make()
        _write(_path(identity, name), value)
    return value


def _compile(traced: Sequence[jax.stages.Lowered], optimised: bool) -> list[Any]:
    """The later ones in threads, since XLA keeps less than two cores busy with each."""
    options = None if optimised or sizing.devices()[0].platform != "cpu" else UNOPTIMISED
    with ThreadPoolExecutor() as threads:
        later = [threads.submit(each.compile, options) for each in traced[1:]]
        return [traced[0].compile(options), *(each.result() for each in later)]


def compiled(
    identity: str | None,
    name: object,
    lower: Callable[[], Sequence[jax.stages.Lowered]],
    *,
    optimised: bool,
) -> list[Any]:
    """The programs that `lower` gives, ready to call."""
    if identity is None:
        return _compile(lower(), optimised)
    began, path = time.time(), _path(identity, name)
    if stored := _read(path):
        if any(b"lapack_" in each[0] for each in stored):
            # JAX finds LAPACK's routines when it first lowers one, and crashes without them.
            jax.jit(jnp.linalg.cholesky).lower(np.eye(1))
        load: Any = serialize_executable.deserialize_and_load
        programs = [load(*each, execution_devices=batch.devices()[:1]) for each in stored]
        jax.monitoring.record_event_time_span("/jax/core/compile/load", began, time.time())
        return programs

    # A program that came out of JAX's cache loses its kernels when saved again. So these stay out
    # of that cache, and a name of their own keeps them from finding their twins in it.
    shortest = jax.config.values[SHORTEST_CACHED]
    jax.config.update(SHORTEST_CACHED, float("inf"))
    try:
        programs = _compile(lower(), optimised)
    finally:
        jax.config.update(SHORTEST_CACHED, shortest)
    with contextlib.suppress(ValueError, NotImplementedError, RuntimeError):  # as with callbacks
        _write(path, [serialize_executable.serialize(each) for each in programs])
    return programs


def lowered(
    identity: str | None, function: Callable[..., Any], *example: Any, device: Any = None
) -> Any:
    """`function` traced for arguments like these, for `compiled`; by default for the host."""

    def program(*arguments: Any) -> Any:
        return function(*arguments)

    program.__name__ = f"stored_{function.__name__}" if identity else function.__name__
    if sizing.devices()[0].platform != "cpu":
        example = sizing.abstract(
            example, jax.sharding.SingleDeviceSharding(device or batch.host())
        )
    with tracing:
        return jax.jit(program, keep_unused=True).lower(*example)
