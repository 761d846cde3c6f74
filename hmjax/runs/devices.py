"""Where computations run: CPU cores, GPUs and clusters."""

import contextlib
import functools
import os
import re
from typing import Any

import jax

from hmjax.errors import InputError
from hmjax.runs import cache, cluster
from hmjax.runs.cores import reserve_threads, usable_cores
from hmjax.runs.environment import requested_devices
from hmjax.runs.peers import Peers
from hmjax.smm import batch

ORDERED_SUMS = re.compile(r"--xla_gpu_deterministic_ops(=true)?(\s|$)")
_peers: Peers | None = None


@functools.cache
def prepare() -> None:
    """Turn on the compilation cache and one CPU device a core, unless the user chose otherwise."""
    jax.config.update("jax_enable_x64", True)
    cache.enable()
    devices = max(jax.config.values["jax_num_cpu_devices"], 0) or requested_devices()
    if not devices:
        with contextlib.suppress(RuntimeError):  # too late once JAX has computed anything
            jax.config.update("jax_num_cpu_devices", usable_cores())
    reserve_threads(devices)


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
    global _peers
    if device not in {None, "cpu", "gpu"}:
        raise InputError(f"Unknown device {device!r}. Choose cpu or gpu.")
    prepare()
    if device == "cpu":
        jax.config.update("jax_platforms", "cpu")
    flags = (coordinator, processes, process_id)
    if slurm or any(flag is not None for flag in flags):
        _peers = cluster.join(*flags, slurm=slurm, gpus=device != "cpu")
    if device is not None:
        try:
            jax.config.update("jax_default_device", jax.local_devices(backend=device)[0])
        except RuntimeError:
            raise InputError(
                'No GPU is available to JAX. Install the CUDA extra (pip install ".[cuda]") '
                "and check `nvidia-smi`, or use --device cpu."
            ) from None


def is_leader() -> bool:
    """Only the first process writes and prints."""
    return jax.process_index() == 0


def anyone(flag: bool) -> bool:
    """Whether any process raises the flag. All must ask at the same point of a run."""
    # Without peers, the user's program may have joined the processes through jax.distributed.
    return _peers.anyone(flag) if _peers else any(batch.gather(flag))


def describe() -> dict[str, Any]:
    devices = batch.devices()
    return {
        "platform": devices[0].platform,
        "kind": devices[0].device_kind,
        "count": batch.device_count(),
        "processes": jax.process_count(),
        "process": jax.process_index(),
        # A GPU adds up a scatter, as of households over a grid, in an order that varies.
        "reproducible_sums": devices[0].platform == "cpu"
        or bool(ORDERED_SUMS.search(os.environ.get("XLA_FLAGS", ""))),
    }
