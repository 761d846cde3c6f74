"""Joining the processes of one run, from flags or from Slurm's variables."""

import functools
import os
import socket

import jax
from jax._src.clusters import SlurmCluster
from jax._src.lib import _jax

from hmjax.errors import InputError, number_setting
from hmjax.runs.gpus import shared_gpus, take_gpus
from hmjax.runs.peers import Peers, accept_peers, connect_to_leader, is_loopback
from hmjax.version import __version__

CONNECT_SECONDS = 300


def join(
    coordinator: str | None, processes: int | None, rank: int | None, *, slurm: bool, gpus: bool
) -> Peers | None:
    """Meet the other processes, share out the GPUs and start JAX's runtime. None if alone."""
    stated = coordinator is not None
    if slurm:
        if not SlurmCluster.is_env_present():
            raise InputError("--slurm found no Slurm task. Start the command with srun.")
        port = os.environ.get("JAX_COORDINATOR_PORT")
        coordinator = coordinator or SlurmCluster.get_coordinator_address(None, port)
        processes = SlurmCluster.get_process_count() if processes is None else processes
        rank = SlurmCluster.get_process_id() if rank is None else rank
    if coordinator is None or processes is None or rank is None:
        raise InputError("Give --coordinator, --processes and --process-id together.")
    address = _split(coordinator)
    if not 0 <= rank < processes:
        raise InputError(f"--process-id must be from 0 to {processes - 1}.")
    if processes == 1:
        return None

    own = {
        "rank": rank,
        "processes": processes,
        "versions": f"hmjax {__version__} and jax {jax.__version__}",
        "host": socket.gethostname(),
        "gpus": shared_gpus() if gpus else [],
    }
    if rank == 0:
        address = listening_address(*address, stated=stated)
    timeout = number_setting("HMJAX_CONNECT_SECONDS", CONNECT_SECONDS)
    peers = (connect_to_leader if rank else accept_peers)(address, own, max(round(timeout), 1))
    views = [(f"{each['host']} ({each['address']})", each["gpus"]) for each in peers.members]
    _start_jax(peers, coordinator, address, take_gpus(views, rank))
    peers.watch()
    return peers


def listening_address(host: str, port: int, *, stated: bool) -> tuple[str, int]:
    """Where process 0 listens: at the coordinator's address, if other hosts can reach that."""
    if chosen := os.environ.get("JAX_COORDINATOR_BIND_ADDRESS"):
        return _split(chosen)
    everywhere = "::" if socket.has_dualstack_ipv6() else "0.0.0.0"
    if not stated:  # a node has several networks, and Slurm's name may lead to any
        return everywhere, port
    if host == "localhost":
        return "127.0.0.1", port
    try:
        found = [str(each[4][0]) for each in socket.getaddrinfo(host, port)]
    except OSError:
        raise InputError(f"The coordinator's host {host!r} is unknown. Check its name.") from None
    # On Debian a host's own name leads to loopback, while other hosts know its true address.
    reachable = [each for each in found if each == host or not is_loopback(each)]
    return min(reachable, key=lambda each: ":" in each, default=everywhere), port


def _start_jax(
    peers: Peers, coordinator: str, listening: tuple[str, int], gpus: list[int] | None
) -> None:
    # JAX's own handler would take SIGTERM, on which we save a checkpoint.
    jax.config.update("jax_enable_preemption_service", False)
    # Between CPUs, JAX would use the address of this host's own name, which may be loopback too.
    _jax.make_gloo_tcp_collectives = functools.partial(
        _jax.make_gloo_tcp_collectives, hostname=peers.members[peers.rank]["address"]
    )
    host, port = listening
    try:
        jax.distributed.initialize(
            coordinator,
            len(peers.members),
            peers.rank,
            gpus,
            cluster_detection_method="deactivate",
            coordinator_bind_address=f"[{host}]:{port}" if ":" in host else f"{host}:{port}",
        )
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"Cannot join the other processes: {str(error).splitlines()[0]} "
            "Call use_devices once, before anything else."
        ) from None


def _split(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise InputError(f"The coordinator {address} needs a port: write HOST:PORT.")
    return host.strip("[]"), int(port)
