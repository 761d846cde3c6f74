"""Signals, devices and clusters, which need processes of their own."""

import os
import signal
import socket
import subprocess
import sys
import time

import pandas as pd
import pytest

import hmjax
from tests import toy

PATIENCE = 300
STARTS = {"estimate": {"starts": 40}, "batch_size": 1}


@pytest.fixture
def start():
    processes = []

    def begin(*arguments, **environment):
        command = [sys.executable, "-m", "hmjax", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        processes.append(subprocess.Popen(command, env=os.environ | environment, **pipes))
        return processes[-1]

    yield begin
    for process in processes:
        process.kill()
        process.communicate()


def assert_same_search(folder, result, **tolerance):
    for name in ("starts", "estimates"):
        saved = hmjax.load_run(folder).tables[name]
        pd.testing.assert_frame_equal(saved, result.tables[name], check_dtype=False, **tolerance)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_killed_run_resumes_to_the_unbroken_result(start, tmp_path, number):
    job, folder = toy.job_file(tmp_path, **STARTS), tmp_path / "run"
    process = start("estimate", job, "--out", folder, HMJAX_CHECKPOINT_SECONDS="0")
    while not (folder / "checkpoint.npz").exists():
        assert process.poll() is None, process.communicate()
        time.sleep(0.005)
    process.send_signal(number)
    errors = process.communicate(timeout=PATIENCE)[1]
    assert not (folder / "results.json").exists()
    if number != signal.SIGKILL:
        assert process.returncode == 3
        assert f"Stopped on {number.name}" in errors
    hmjax.estimate(job, folder, resume=True)
    assert_same_search(folder, hmjax.estimate(job), check_exact=True)


def test_one_device_gives_the_result_of_two(start, tmp_path):
    job = toy.job_file(tmp_path, **STARTS)
    process = start("estimate", job, "--out", tmp_path / "run", JAX_NUM_CPU_DEVICES="1")
    on_two = hmjax.estimate(job)
    assert process.communicate(timeout=PATIENCE) and process.returncode == 0
    assert hmjax.load_run(tmp_path / "run").record["device"]["count"] == 1
    assert on_two.record["device"]["count"] == 2
    assert_same_search(tmp_path / "run", on_two, rtol=1e-9)


@pytest.mark.parametrize("launcher", ["flags", "slurm"])
def test_two_processes_give_the_result_of_one(start, tmp_path, launcher):
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        pytest.skip("the CPU collectives listen on this host's address, which is not loopback")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    job, folder = toy.job_file(tmp_path, **STARTS), tmp_path / "run"
    processes = []
    for rank in "01":
        environment = {"JAX_NUM_CPU_DEVICES": "1", "JAX_COORDINATOR_BIND_ADDRESS": address}
        flags = ["--coordinator", address, "--processes", 2, "--process-id", rank]
        if launcher == "slurm":
            flags = ["--slurm", "--coordinator", address]
            environment |= {"SLURM_PROCID": rank, "SLURM_LOCALID": rank, "SLURM_NTASKS": "2"}
            environment |= {"SLURM_JOB_ID": "1", "SLURM_STEP_NODELIST": "127.0.0.1"}
        processes.append(
            start("estimate", job, "--out", folder, "--device", "cpu", *flags, **environment)
        )
    outputs = [process.communicate(timeout=PATIENCE) for process in processes]
    assert [process.returncode for process in processes] == [0, 0], outputs
    assert "rate" in outputs[0][0] and "rate" not in outputs[1][0]
    assert hmjax.load_run(folder).record["device"]["processes"] == 2
    assert_same_search(folder, hmjax.estimate(job), rtol=1e-9)
