"""How many cores this process may use, and the threads that XLA needs for them."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

# Each device takes a thread of XLA's pool, and a batched factorisation waits on further ones:
# without spares, it waits for ever.
THREADS_PER_DEVICE = 2
OWN_GROUPS = Path("/proc/self/cgroup")
GROUPS = Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """The least that the affinity mask, a container's quota and a cap on XLA's threads allow."""
    limits = [_visible_cores(), *map(math.ceil, _quotas())]
    if threads := _pool_size():
        limits.append(threads // THREADS_PER_DEVICE)
    return max(min(limits), 1)


def reserve_threads(devices: int) -> None:
    """Make XLA's pool large enough. It is too late once JAX has computed anything."""
    needed = THREADS_PER_DEVICE * max(devices, usable_cores())
    os.environ["PJRT_NPROC"] = str(max(needed, _pool_size()))


def limit_blas_threads() -> None:
    """OpenBLAS, which factorises for JAX, would keep a thread spinning on every visible core."""
    if "OMP_NUM_THREADS" not in os.environ and (cores := usable_cores()) < _visible_cores():
        os.environ.setdefault("OPENBLAS_NUM_THREADS", str(cores))


def _visible_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _pool_size() -> int:
    size = os.environ.get("PJRT_NPROC", "").strip()
    return int(size) if size.isdecimal() else 0


def _quotas() -> Iterator[float]:
    """The cores granted to this process's control group, and to each group above it."""
    try:
        memberships = [line.split(":", 2) for line in OWN_GROUPS.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, name in memberships:
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        group = Path(name.lstrip("/"))
        for folder in (GROUPS / controllers / each for each in (group, *group.parents)):
            with contextlib.suppress(OSError, ValueError):  # no quota is written "max", or -1
                text = " ".join((folder / file).read_text() for file in files)
                quota, period = map(int, text.split())
                if quota > 0:
                    yield quota / period
