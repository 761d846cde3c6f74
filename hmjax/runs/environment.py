"""What JAX must be told before it first computes, without importing it, which is slow."""

import os
import re
import sys
from importlib.util import find_spec
from pathlib import Path

import jaxlib

from hmjax.runs.cores import limit_blas_threads, reserve_threads

# These models are loops of many small operations. On a CPU, a loop runs faster as one kernel than
# as one call an operation, and XLA's older code generator compiles it faster.
WHOLE_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=4000000"
OLDER_GENERATOR = "--xla_cpu_use_fusion_emitters=false"
LAST_WITH_OLDER_GENERATOR = (0, 11, 0)  # XLA aborts on a flag that it does not know
# On a GPU, Triton finds no tiles for some float64 matrix products, and compiling fails.
NO_TRITON = "--xla_gpu_enable_triton_gemm=false"


def configure() -> None:
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"
    os.environ["XLA_FLAGS"] = with_our_flags(os.environ.get("XLA_FLAGS", ""), jaxlib.__version__)
    limit_blas_threads()
    reserve_threads(requested_devices())


def with_our_flags(given: str, jaxlib_version: str) -> str:
    """The user's flags, or those in the file that they name, and ours where theirs are silent."""
    flags = given.strip()
    if flags and not flags.startswith("-"):
        try:
            flags = Path(flags).read_text().strip()
        except (OSError, ValueError):
            return given  # XLA will say what is wrong with it
    version = tuple(map(int, re.findall(r"\d+", jaxlib_version)[:3]))
    ours = [OLDER_GENERATOR] * (version <= LAST_WITH_OLDER_GENERATOR) + [WHOLE_LOOPS]
    ours += [NO_TRITON] * bool(find_spec("jax_plugins"))
    return " ".join([flags, *(f for f in ours if f.partition("=")[0] not in flags)]).strip()


def requested_devices() -> int:
    """The CPU devices that the user's variables ask for, or 0."""
    flag = re.search(r"host_platform_device_count=(\d+)", os.environ.get("XLA_FLAGS", ""))
    count = os.environ.get("JAX_NUM_CPU_DEVICES", flag[1] if flag else "")
    return int(count) if count.isdecimal() else 0
