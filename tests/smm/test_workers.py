"""Slow models in plain Python run in worker processes, which must solve the same model."""

import contextlib
import importlib
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import hmjax
from hmjax.runs.cores import usable_cores

pytestmark = [pytest.mark.slow, pytest.mark.skipif(usable_cores() < 2, reason="needs two cores")]

MODEL = """
import math, os, pathlib, time
import rates
HERE = pathlib.Path(__file__).parent
def model(p):
    (HERE / f"{{os.getpid()}}.pid").touch()
    time.sleep({seconds})
    return {{"m": {rate} * float(p["a"])}}
"""
JOB = (
    'model = "m.py:model"\n[estimate.free]\na = { start = 1 }\n[targets.m]\nvalue = 8\nscale = 0.1'
)


def write(folder, rate="rates.RATE", seconds=0.06):
    (folder / "m.py").write_text(MODEL.format(rate=rate, seconds=seconds))
    (folder / "rates.py").write_text("RATE = 1.0")
    (folder / "job.toml").write_text(JOB)


def solvers(folder):
    return {int(path.stem) for path in folder.glob("*.pid")}


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """Estimates with the model's module imported, as in a notebook."""
    monkeypatch.syspath_prepend(tmp_path)

    def estimate():
        sections = {"targets": {"m": {"value": 8, "scale": 0.1}}}
        model = importlib.import_module("m").model
        job = hmjax.load(model, estimate={"free": {"a": {"start": 1}}}, **sections)
        found = hmjax.estimate(job).record["parameters"]["a"]
        return found["estimate"], found["std_error"]

    yield estimate
    del sys.modules["m"], sys.modules["rates"]


def test_workers_see_what_the_script_has_set_since(tmp_path, imported):
    write(tmp_path)
    for runs, rate in enumerate((2.0, 4.0), 1):
        importlib.import_module("rates").RATE = rate
        assert imported() == pytest.approx((8 / rate, 0.1 / rate))
        assert len(solvers(tmp_path)) == 1 + 2 * runs


def test_workers_that_solve_another_model_are_not_used(tmp_path, imported, monkeypatch):
    write(tmp_path, "math.tau")
    monkeypatch.setattr(math, "tau", 2.0)  # a library's state does not travel
    assert imported() == pytest.approx((4, 0.05))


def is_running(pid):
    with contextlib.suppress(OSError):
        return ") Z " not in Path(f"/proc/{pid}/stat").read_text()
    return False


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("ending", ["ctrl-c", "kill"])
def test_workers_end_with_their_parent_and_run_no_stray_file(tmp_path, ending):
    write(tmp_path, "math.exp(p['a']) / 1e3", 0.3)
    (tmp_path / "numbers.py").write_text("open('ran', 'w')")
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "hmjax", "estimate", "job.toml", "--out", "run"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as parent:
        try:
            wait_until(lambda: len(solvers(tmp_path)) == 3)
            if ending == "ctrl-c":
                os.killpg(parent.pid, signal.SIGINT)  # a terminal signals the whole group
                assert "The state is saved" in parent.communicate(timeout=120)[1]
                assert parent.returncode == 3
        finally:
            parent.kill()
    wait_until(lambda: not any(map(is_running, solvers(tmp_path))))
    assert not (tmp_path / "ran").exists()
