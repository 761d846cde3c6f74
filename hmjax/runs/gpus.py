"""Which of a host's GPUs each process of a run takes."""

import os
from pathlib import Path

from hmjax.errors import InputError

DEVICE_FILES = Path("/dev")


def shared_gpus() -> list[str]:
    """The GPUs that this process sees, unless Slurm or the user has set them aside for it alone."""
    named = os.environ.get("CUDA_VISIBLE_DEVICES")
    if named is None:
        visible = sorted(each.name for each in DEVICE_FILES.glob("nvidia[0-9]*"))
    else:
        visible = [each for each in named.split(",") if each not in {"", "-1", "NoDevFiles"}]
    chosen = os.environ.get("JAX_LOCAL_DEVICE_IDS") or _bound_by_slurm(len(visible))
    return [] if chosen else visible


def _bound_by_slurm(visible: int) -> bool:
    """Slurm may then number each task's GPUs from 0, so that different ones look the same."""
    if per_task := os.environ.get("SLURM_GPUS_PER_TASK"):
        return visible <= sum(int(kind.rpartition(":")[2]) for kind in per_task.split(","))
    on_node = os.environ.get("SLURM_GPUS_ON_NODE", "")
    binding = os.environ.get("SLURM_GPU_BIND") or os.environ.get("SLURM_TRES_BIND") or "none"
    return (on_node.isdecimal() and int(on_node) > visible) or "none" not in binding


def take_gpus(views: list[tuple[str, list[str]]], rank: int) -> list[int] | None:
    """This process's share, or None for all that it sees. A view is a host and its shared GPUs."""
    for host, gpus in views:
        if gpus and (processes := views.count((host, gpus))) > len(gpus):
            raise InputError(
                f"{processes} processes on {host} would share {len(gpus)} GPU(s). "
                "Start at most one process a GPU, or use --device cpu."
            )
    sharing = [other for other, view in enumerate(views) if view == views[rank]]
    count = len(views[rank][1])
    if not count or len(sharing) == 1:
        return None
    return list(range(sharing.index(rank), count, len(sharing)))
