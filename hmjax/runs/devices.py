"""Where computations run: the compilation cache, CPU cores, GPUs and clusters."""

import contextlib
import functools
import os
from pathlib import Path
from typing import Any

import jax
import numpy as np
from platformdirs import user_cache_path

from hmjax.errors import InputError
from hmjax.runs.cores import usable_cores
from hmjax.smm import batch

CONNECT_SECONDS = 300


@functools.cache
def prepare() -> None:
    """Turn on the compilation cache and one CPU device a core, unless the user chose otherwise."""
    jax.config.update("jax_enable_x64", True)
    cache = jax.config.values["jax_compilation_cache_dir"] or user_cache_path("hmjax") / "compiled"
    with contextlib.suppress(OSError):  # a read-only home only makes runs slower
        if "://" not in str(cache):
            Path(cache).mkdir(parents=True, exist_ok=True)
        jax.config.update("jax_compilation_cache_dir", str(cache))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    forced = "host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if jax.config.values["jax_num_cpu_devices"] < 0 and not forced:
        with contextlib.suppress(RuntimeError):  # too late once JAX has computed anything
            jax.config.update("jax_num_cpu_devices", usable_cores())
    # Each device takes a thread of XLA's pool, and a batched factorisation waits on further ones:
    # without spares, it waits for ever.
    devices = max(jax.config.values["jax_num_cpu_devices"], usable_cores())
    os.environ.setdefault("PJRT_NPROC", str(2 * devices))


def use_devices(
    device: str | None = None,
    *,
    coordinator: str | None = None,
    processes: int | None = None,
    process_id: int | None = None,
    slurm: bool = False,
) -> None:
    """Choose "cpu" or "gpu", and join the other processes of a run. Call it before anything else.

    Give `coordinator` ("host:port" of process 0), `processes` and `process_id`, or `slurm=True`.
    """
    if device not in {None, "cpu", "gpu"}:
        raise InputError(f"Unknown device {device!r}. Choose cpu or gpu.")
    prepare()
    if device == "cpu":
        jax.config.update("jax_platforms", "cpu")
    flags = (coordinator, processes, process_id)
    if slurm or any(flag is not None for flag in flags):
        _join(coordinator, processes, process_id, slurm)
    if device is not None:
        try:
            jax.config.update("jax_default_device", jax.local_devices(backend=device)[0])
        except RuntimeError:
            raise InputError(
                'No GPU is available to JAX. Install the CUDA extra (pip install ".[cuda]") '
                "and check `nvidia-smi`, or use --device cpu."
            ) from None


def _join(coordinator: str | None, processes: int | None, rank: int | None, slurm: bool) -> None:
    if slurm and "SLURM_PROCID" not in os.environ:
        raise InputError("--slurm found no Slurm task. Start the command with srun.")
    if not slurm and (coordinator is None or processes is None or rank is None):
        raise InputError("Give --coordinator, --processes and --process-id together.")
    if coordinator is not None and not coordinator.rpartition(":")[2].isdecimal():
        raise InputError(f"--coordinator {coordinator} needs a port: write HOST:PORT.")
    if rank is not None and processes is not None and not 0 <= rank < processes:
        raise InputError(f"--process-id must be from 0 to {processes - 1}.")
    # JAX's own handler would take SIGTERM, on which we save a checkpoint.
    jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize(
            coordinator,
            processes,
            rank,
            cluster_detection_method="slurm" if slurm else "deactivate",
            coordinator_bind_address=os.environ.get("JAX_COORDINATOR_BIND_ADDRESS", coordinator),
            initialization_timeout=CONNECT_SECONDS,
        )
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"Cannot join the other processes: {str(error).splitlines()[0]} "
            "Check the coordinator's address, and that every process was started."
        ) from None


def is_leader() -> bool:
    """Only the first process writes and prints."""
    return jax.process_index() == 0


def anyone(flag: bool) -> bool:
    """Whether any process raises the flag. All must ask at the same point of a run."""
    if jax.process_count() == 1:
        return flag
    from jax.experimental.multihost_utils import process_allgather

    return bool(process_allgather(np.array(flag)).any())


def describe() -> dict[str, Any]:
    devices = batch.devices()
    return {
        "platform": devices[0].platform,
        "kind": devices[0].device_kind,
        "count": len(devices),
        "processes": jax.process_count(),
        "process": jax.process_index(),
    }
