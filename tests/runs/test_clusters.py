"""Joining processes. Everything is on loopback, with mocked variables, names and GPUs."""

import os
import re
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import jax
import pandas as pd
import pytest
from jax._src import distributed, xla_bridge

import hmjax
from hmjax import InputError
from hmjax.runs import cluster, gpus, peers
from tests import toy
from tests.conftest import ROOT

LOOPBACK = "127.0.0.1"


@pytest.fixture
def port():
    with socket.create_server((LOOPBACK, 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture
def chosen_gpus(monkeypatch, tmp_path):
    """What JAX's own start-up makes visible to each process of a host with four GPUs."""
    for name in ("nvidia0", "nvidia1", "nvidia2", "nvidia3", "nvidiactl"):
        (tmp_path / name).touch()
    monkeypatch.setattr(gpus, "DEVICE_FILES", tmp_path)
    monkeypatch.setattr(xla_bridge, "backends_are_initialized", lambda: False)
    for module in (cluster, distributed):
        monkeypatch.setattr(module, "_jax", mock.Mock())
    monkeypatch.setattr(peers.Peers, "watch", lambda _: None)

    def choose(variables, hosts, slurm):
        def environment(rank):
            task = {"SLURM_JOB_ID": "1", "SLURM_STEP_NODELIST": LOOPBACK}
            task |= {"SLURM_NTASKS": str(len(hosts)), "SLURM_PROCID": str(rank)}
            task |= {"SLURM_LOCALID": str(hosts[:rank].count(hosts[rank]))}
            own = {name: value.format(rank) for name, value in variables.items()}
            return mock.patch.dict(os.environ, own | (task if slurm else {}), clear=True)

        members, visible = [], []
        for rank, host in enumerate(hosts):
            with environment(rank):
                members.append({"host": host, "address": LOOPBACK, "gpus": gpus.shared_gpus()})
        for name in ("accept_peers", "connect_to_leader"):
            monkeypatch.setattr(
                cluster, name, lambda _, own, __: peers.Peers(own["rank"], members, {})
            )
        monkeypatch.setattr(cluster, "listening_address", lambda *_, **__: (LOOPBACK, 1))
        for rank in range(len(hosts)):
            flags = (None,) * 3 if slurm else (f"{LOOPBACK}:1", len(hosts), rank)
            settings = {"jax_cuda_visible_devices": "all"}
            with (
                environment(rank),
                mock.patch.object(distributed, "global_state", distributed.State()),
                mock.patch.object(jax.config, "update", settings.__setitem__),
                mock.patch.object(distributed.config, "update", settings.__setitem__),
            ):
                cluster.join(*flags, slurm=slurm, gpus=True)
            visible.append(settings["jax_cuda_visible_devices"])
        return visible

    return choose


FOUR = {"CUDA_VISIBLE_DEVICES": "0,1,2,3", "SLURM_GPUS_ON_NODE": "4"}
ONE = {"CUDA_VISIBLE_DEVICES": "0"}


@pytest.mark.parametrize(
    ("variables", "hosts", "slurm", "expected"),
    [
        (FOUR, "ab", True, ["all", "all"]),
        (FOUR, "aaaab", True, ["0", "1", "2", "3", "all"]),
        (FOUR, "abab", True, ["0,2", "0,2", "1,3", "1,3"]),
        (ONE | {"SLURM_GPUS_PER_TASK": "1"}, "aa", True, ["all", "all"]),
        (ONE | {"SLURM_GPUS_PER_TASK": "a100:1"}, "aa", True, ["all", "all"]),
        (ONE | {"SLURM_GPU_BIND": "single:1"}, "aa", True, ["all", "all"]),
        (ONE | {"SLURM_GPUS_ON_NODE": "2"}, "aa", True, ["all", "all"]),
        (FOUR | {"SLURM_GPUS_PER_TASK": "2", "SLURM_GPU_BIND": "none"}, "aa", True, ["0,2", "1,3"]),
        ({}, "aa", False, ["0,2", "1,3"]),
        ({}, "aaa", False, ["0,3", "1", "2"]),
        ({"CUDA_VISIBLE_DEVICES": "{}"}, "aa", False, ["all", "all"]),
        ({"CUDA_VISIBLE_DEVICES": ""}, "aa", False, ["all", "all"]),
        ({"JAX_LOCAL_DEVICE_IDS": "{}"}, "aa", False, ["0", "1"]),
    ],
)
def test_every_gpu_goes_to_one_process(chosen_gpus, variables, hosts, slurm, expected):
    assert chosen_gpus(variables, hosts, slurm) == expected


def test_more_processes_than_gpus_are_refused_on_every_host(chosen_gpus):
    with pytest.raises(InputError, match=r"2 processes on b .* would share 1 GPU"):
        chosen_gpus(ONE, "abb", False)


@pytest.mark.parametrize(
    ("host", "found", "expected"),
    [
        ("node0", ["127.0.1.1"], "0.0.0.0"),
        ("node0", ["127.0.1.1", "2001:db8::1", "192.0.2.1"], "192.0.2.1"),
        ("localhost", ["::1", LOOPBACK], LOOPBACK),
        (LOOPBACK, [LOOPBACK], LOOPBACK),
    ],
)
def test_the_coordinator_would_listen_where_its_peers_can_reach_it(
    monkeypatch, host, found, expected
):
    monkeypatch.delenv("JAX_COORDINATOR_BIND_ADDRESS", raising=False)
    monkeypatch.setattr(socket, "has_dualstack_ipv6", lambda: False)
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: [(0, 0, 0, "", (a, 1)) for a in found])
    assert cluster.listening_address(host, 1, stated=True) == (expected, 1)


@pytest.mark.parametrize(
    ("claims", "message"),
    [
        ([(0, 3), (2, 3)], "Process 1 of 3 did not join within 1 seconds"),
        ([(0, 3), (1, 3), (1, 3)], "Two processes have --process-id 1"),
        ([(0, 2), (1, 3)], "Process 1 has processes 3, but process 0 has 2"),
        ([(1, 2)], "Process 0 did not answer at 127.0.0.1"),
    ],
)
def test_every_process_hears_who_is_missing(port, claims, message):
    def attend(claim):
        own = {"rank": claim[0], "processes": claim[1], "versions": ""}
        with pytest.raises(InputError, match=message):
            (peers.connect_to_leader if claim[0] else peers.accept_peers)((LOOPBACK, port), own, 1)

    with ThreadPoolExecutor(len(claims)) as pool:
        list(pool.map(attend, claims))


def test_a_missing_peer_exits_2(cli, port, monkeypatch):
    monkeypatch.setenv("HMJAX_CONNECT_SECONDS", "1")
    flags = ["--coordinator", f"{LOOPBACK}:{port}", "--processes", 2, "--process-id", 0]
    status, _, errors = cli("grid", "health-prices", *flags)
    assert status == 2
    assert "Process 1 of 2 did not join" in errors


def run_together(commands):
    """Process 0 finds that it has one core, and process 1 has three devices."""
    shared = {name: value for name, value in os.environ.items() if name != "JAX_NUM_CPU_DEVICES"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": ROOT}
    cores = [{"PJRT_NPROC": "2"}, {"JAX_NUM_CPU_DEVICES": "3"}]
    processes = [
        subprocess.Popen([sys.executable, *map(str, command)], env=shared | own, **pipes)
        for command, own in zip(commands, cores, strict=True)
    ]
    try:
        return processes, [process.communicate(timeout=300) for process in processes]
    finally:
        for process in processes:
            process.kill()


@pytest.mark.slow
@pytest.mark.parametrize(("command", "table"), [("estimate", "starts"), ("grid", "grid")])
def test_processes_with_different_cores_give_the_result_of_one(port, tmp_path, command, table):
    job = toy.job_file(tmp_path, estimate={"starts": 22}, batch_size=2)
    words = ["-m", "hmjax", command, job, "--out", tmp_path / "run", "--device", "cpu"]
    words += ["--coordinator", f"{LOOPBACK}:{port}", "--processes", 2, "--process-id"]
    processes, outputs = run_together([[*words, 0], [*words, 1]])
    assert [process.returncode for process in processes] == [0, 0], outputs
    together, alone = hmjax.load_run(tmp_path / "run"), getattr(hmjax, command)(job)
    assert together.record["device"]["count"] == 4
    pd.testing.assert_frame_equal(
        together.tables[table],
        alone.tables[table],
        check_dtype=False,
        rtol=1e-9,
        check_categorical=False,
    )


PROGRAM = """
import os, sys, hmjax
from hmjax.runs.devices import anyone
rank = int(sys.argv[2])
hmjax.use_devices("cpu", coordinator=sys.argv[1], processes=2, process_id=rank)
print(anyone(False), anyone(rank == 0), anyone(rank == 1), flush=True)
if rank == 1:
    {leave}
try:
    anyone(False)
except hmjax.InputError as error:
    sys.exit(str(error))
"""


@pytest.mark.parametrize(
    ("leave", "status", "message"),
    [("sys.exit(2)", 1, "Another process of this run stopped"), ("os._exit(9)", 3, "1 .* lost")],
)
def test_votes_are_shared_and_a_peer_that_leaves_ends_the_run(port, leave, status, message):
    command = ["-c", PROGRAM.format(leave=leave), f"{LOOPBACK}:{port}"]
    processes, outputs = run_together([[*command, "0"], [*command, "1"]])
    assert [output.splitlines()[-1] for output, _ in outputs] == ["False True True"] * 2
    assert processes[0].returncode == status
    assert re.search(message, outputs[0][1])
