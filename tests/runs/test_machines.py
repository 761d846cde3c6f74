"""Other people's JAX versions, containers and cache folders."""

import os
import subprocess
import sys
import time

import pytest

from hmjax.runs import cache, cores
from hmjax.runs.environment import with_our_flags
from tests.conftest import ROOT

HASH = "0123456789abcdef" * 4
COMPILE = "import hmjax, jax; hmjax.use_devices('cpu'); print(jax.jit(lambda x: 2 * x + 1)(1.0))"


def run(program, **environment):
    done = subprocess.run(
        [sys.executable, "-c", program],
        env=os.environ | {name: str(value) for name, value in environment.items()},
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


@pytest.mark.parametrize(
    ("version", "known"),
    [("0.10.2", True), ("0.11.0", True), ("0.11.1", False), ("0.12.0.1", False), ("1.0rc1", False)],
)
def test_a_flag_is_set_only_where_xla_knows_it(version, known):
    assert ("fusion_emitters" in with_our_flags("", version)) == known


def test_the_users_flags_win_and_may_be_in_a_file(tmp_path):
    theirs = "--xla_cpu_use_fusion_emitters=true"
    assert "emitters=false" not in with_our_flags(theirs, "0.10.2")
    (tmp_path / "flags").write_text("--xla_force_host_platform_device_count=3\n")
    program = (
        "import os; del os.environ['JAX_NUM_CPU_DEVICES']; import hmjax, jax\n"
        "hmjax.use_devices('cpu'); print(jax.device_count(), os.environ['PJRT_NPROC'])"
    )
    assert run(program, XLA_FLAGS=tmp_path / "flags", PJRT_NPROC=2) == "3 6"


@pytest.fixture
def large_host(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(128), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    monkeypatch.setattr(cores, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(cores, "GROUPS", tmp_path)
    monkeypatch.setattr(os, "environ", {})


VERSION_1 = {"own": "3:memory:/x\n2:cpu,cpuacct:/docker/1", "cpu,cpuacct/cpu.cfs_period_us": "1000"}


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 128),
        ({"own": "0::/", "cpu.max": "max 100000"}, 128),
        ({"own": "0::/", "cpu.max": "250000 100000"}, 3),
        ({"own": "0::/", "cpu.max": "10000 100000"}, 1),
        ({"own": "0::/a/b", "a/cpu.max": "400000 100000", "a/b/cpu.max": "max 100000"}, 4),
        (VERSION_1 | {"cpu,cpuacct/cpu.cfs_quota_us": "2000"}, 2),
        (VERSION_1 | {"cpu,cpuacct/cpu.cfs_quota_us": "-1"}, 128),
    ],
)
def test_a_containers_quota_limits_the_cores(large_host, tmp_path, files, expected):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert cores.usable_cores() == expected
    cores.limit_blas_threads()
    assert os.environ.get("OPENBLAS_NUM_THREADS", "128") == str(expected)


@pytest.mark.parametrize(("cap", "devices", "threads"), [(1, 1, 2), (2, 1, 2), (9, 4, 9)])
def test_a_cap_on_threads_leaves_spares_for_each_device(large_host, cap, devices, threads):
    os.environ["PJRT_NPROC"] = str(cap)
    cores.reserve_threads(0)
    assert (cores.usable_cores(), os.environ["PJRT_NPROC"]) == (devices, str(threads))


@pytest.mark.slow
def test_batched_inverses_end_under_a_cap_on_threads():
    program = """
import hmjax, jax.numpy as jnp
model = lambda p: {"trace": jnp.trace(jnp.linalg.inv(p["x"] * jnp.eye(160) + 0.001))}
free = {"x": {"start": 1, "bounds": [0.5, 1.5]}}
job = hmjax.load(model, targets={"trace": {"value": 160.0}}, estimate={"free": free},
                 batch_size=8, grid={"points": 1601})
print(len(hmjax.grid(job).tables["grid"]))
"""
    assert run(program, PJRT_NPROC=2) == "1601"


def test_a_truncated_program_is_replaced_and_the_oldest_make_room(tmp_path):
    assert run(COMPILE, JAX_COMPILATION_CACHE_DIR=tmp_path) == "3.0"
    (entry,) = tmp_path.glob("*-cache")
    size = entry.stat().st_size
    entry.write_bytes(entry.read_bytes()[: size // 2])
    (old := tmp_path / f"program-{HASH}").write_bytes(bytes(1_000_000))
    assert run(COMPILE, JAX_COMPILATION_CACHE_DIR=tmp_path, HMJAX_CACHE_MEGABYTES=1) == "3.0"
    assert entry.stat().st_size > 0.9 * size
    assert not old.exists()


def test_a_cache_that_cannot_be_written_is_silent(tmp_path):
    refuse = (
        "import pathlib\n"
        "def refuse(*_): raise PermissionError(13, 'Read-only')\n"
        "pathlib.Path.write_bytes = refuse\n"  # permissions would not stop a test run as root
    )
    assert run(refuse + COMPILE, JAX_COMPILATION_CACHE_DIR=tmp_path) == "3.0"
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("own", [True, False])
def test_trimming_goes_by_last_use_and_spares_the_users_files(tmp_path, monkeypatch, own):
    monkeypatch.setattr(cache, "own_folder", lambda: tmp_path if own else None)
    names = ["program-notes.txt", f"jit_f-{HASH}-cache", f"program-{HASH}", f"jit_g-{HASH}-cache"]
    for age, name in enumerate(reversed(names), start=1):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (0, time.time() - 100 * age))
    assert cache._Programs(str(tmp_path), max_size=-1).get(f"jit_f-{HASH}") == bytes(100)
    cache.trim(tmp_path, 250)
    kept = {names[1], names[3]} | (set() if own else {names[0]})
    assert {each.name for each in tmp_path.iterdir()} == kept
