"""GPUs that XLA can compile for without having one. The figures are from NVIDIA's data sheets."""

from importlib.metadata import PackageNotFoundError, version
from typing import NamedTuple

import jax

from hmjax.errors import InputError, unknown
from hmjax.smm.sizing import Card

GIB, MIB, KIB = 2**30, 2**20, 2**10
ALLOCATED = 0.75  # of a GPU's memory: what JAX takes by default


class Specification(NamedTuple):
    title: str
    capability: tuple[int, int]
    multiprocessors: int
    units: int  # for float32, in each
    threads: int  # in each
    shared_memory: int  # of each
    gigahertz: float
    memory: int
    cache: int
    bandwidth: float  # bytes a second
    float64: float  # operations a second, without tensor cores


CARDS = {
    "a100": Specification(
        "A100 80GB", (8, 0), 108, 64, 2048, 164 * KIB, 1.41, 80 * GIB, 40 * MIB, 2.039e12, 9.7e12
    ),
    "h100": Specification(
        "H100 SXM 80GB", (9, 0), 132, 128, 2048, 228 * KIB, 1.98, 80 * GIB, 50 * MIB, 3.35e12, 34e12
    ),
    "rtx4090": Specification(
        "GeForce RTX 4090",
        (8, 9),
        128,
        128,
        1536,
        100 * KIB,
        2.52,
        24 * GIB,
        72 * MIB,
        1.008e12,
        1.3e12,
    ),
}


def card(name: str) -> Card:
    if name not in CARDS:
        raise unknown("GPU", name, CARDS)
    from jax.experimental import topologies

    own, wanted = CARDS[name], version("jaxlib")
    try:
        if version("jax-cuda12-plugin") != wanted or not version("nvidia-cuda-nvcc-cu12"):
            raise PackageNotFoundError
        found = topologies.get_topology_desc(
            platform="cuda", target_config=_text(own), topology="1x1x1"
        )
    except (PackageNotFoundError, NotImplementedError, jax.errors.JaxRuntimeError):
        raise InputError(
            "Compiling for a GPU needs XLA's GPU compiler, on Linux. Install hmjax with its extra "
            f'"gpu-check", or run: pip install jax-cuda12-plugin=={wanted} nvidia-cuda-nvcc-cu12'
        ) from None
    return Card(found.devices[0], ALLOCATED * own.memory)


def _text(own: Specification) -> str:
    """XLA's GpuTargetConfigProto."""
    fields = {
        "core_count": own.multiprocessors,
        "fpus_per_core": own.units,
        "clock_rate_ghz": own.gigahertz,
        "device_memory_size": own.memory,
        "memory_bandwidth": int(own.bandwidth),
        "l2_cache_size": own.cache,
        "threads_per_core_limit": own.threads,
        "shared_memory_per_core": own.shared_memory,
        "shared_memory_per_block_optin": own.shared_memory - KIB,
        "cuda_compute_capability": "{{ major: {} minor: {} }}".format(*own.capability),
        # These are the same on every recent card.
        "threads_per_warp": 32,
        "threads_per_block_limit": 1024,
        "shared_memory_per_block": 48 * KIB,
        "registers_per_core_limit": 64 * KIB,
        "registers_per_block_limit": 64 * KIB,
        "block_dim_limit_x": 2**31 - 1,
        "block_dim_limit_y": 2**16 - 1,
        "block_dim_limit_z": 2**16 - 1,
    }
    device = " ".join(f"{name}: {value}" for name, value in fields.items())
    return (
        f'gpu_device_info {{ {device} }} platform_name: "CUDA" '
        f'dnn_version_info {{ major: 9 minor: 1 }} device_description_str: "{own.title}"'
    )
