"""The code that runs is the code on disk, and stored programs never stand in for other code."""

import os
import subprocess
import sys

import numpy as np
import pytest

import hmjax

MODEL = """
from pathlib import Path
import jax.numpy as jnp
from prices import price
shift = float((Path(__file__).parent / "shift.txt").read_text())
def model(p):
    return {"m": jnp.linalg.solve(jnp.eye(2), jnp.ones(2) * (price(p["a"]) + shift))[0]}
"""
JOB = (
    'model = "m.py:model"\n[estimate.free]\na = { start = 1.0 }\n[targets.m]\nvalue = 9\nscale = 1'
)


def write(folder, slope, shift):
    (folder / "m.py").write_text(MODEL)
    (folder / "job.toml").write_text(JOB)
    (folder / "prices.py").write_text(f"def price(a): return {slope} * a")
    os.utime(folder / "prices.py", (0, 0))  # an edit that Python's bytecode cache cannot see
    (folder / "shift.txt").write_text(str(shift))
    return folder / "job.toml"


def estimate_in(record):
    return record["parameters"]["a"]["estimate"]


def test_edits_to_helpers_and_files_take_effect_and_are_recorded(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    monkeypatch.syspath_prepend(tmp_path)
    write(tmp_path, 1, 0)
    __import__("prices")  # as a notebook would have
    hashes = set()
    for slope, shift in ((2, 1), (4, 1), (4, 5)):
        record = hmjax.estimate(write(tmp_path, slope, shift)).record
        assert estimate_in(record) == pytest.approx((9 - shift) / slope)
        assert [each["file"] for each in record["data"]] == ["m.py", "prices.py", "shift.txt"]
        hashes.add(tuple(each["sha256"] for each in record["data"]))
    assert len(hashes) == 3
    del sys.modules["prices"]


def test_an_edited_helper_refuses_a_resume(tmp_path):
    with pytest.raises(hmjax.SolveError, match="--resume"):
        hmjax.estimate(write(tmp_path, 2, 1), tmp_path / "run", time_limit=0)
    with pytest.raises(hmjax.InputError, match=r"prices\.py changed"):
        hmjax.estimate(write(tmp_path, 3, 1), tmp_path / "run", resume=True)


def command(tmp_path, job, prelude=""):
    program = f"{prelude}\nfrom hmjax.cli import main\nmain()"
    words = [
        sys.executable,
        "-c",
        program,
        "estimate",
        job,
        "--out",
        tmp_path / "run",
        "--overwrite",
    ]
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache")}
    done = subprocess.run(words, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return hmjax.load_run(tmp_path / "run").record


def stored(tmp_path):
    return sorted((tmp_path / "cache").glob("program-*"))


@pytest.mark.slow
def test_a_users_model_has_no_stored_program(tmp_path):
    assert estimate_in(command(tmp_path, write(tmp_path, 2, 1))) == pytest.approx(4)
    assert stored(tmp_path) == []


@pytest.mark.slow
def test_a_patched_process_neither_reads_nor_writes_stored_programs(tmp_path):
    def tax(prelude=""):
        record = command(tmp_path, "fiscal-projection", prelude)
        return record["parameters"]["tax_increase"]["estimate"]

    patch = "import hmjax.models.fiscal_projection.drivers as drivers\ndrivers.WEEKS = 48"
    patched = tax(patch)
    assert stored(tmp_path) == []
    assert tax() == pytest.approx(0.0584344, abs=1e-7)
    assert stored(tmp_path)
    for path in stored(tmp_path):
        path.write_bytes(path.read_bytes()[:-100])
    assert tax() == tax() == pytest.approx(0.0584344, abs=1e-7)
    assert tax(patch) == patched == pytest.approx(0.0586636, abs=1e-7)


def test_draws_made_when_a_file_loads_follow_the_seed(tmp_path):
    (tmp_path / "m.py").write_text(
        "import numpy as np\nz = np.random.default_rng().normal(size=9)\n"
        "def model(p): return {'m': p['a'] + z.mean()}"
    )
    (tmp_path / "job.toml").write_text(JOB)
    first, again, other = (
        hmjax.estimate(hmjax.load(tmp_path / "job.toml", seed=s)).record for s in (1, 1, 2)
    )
    assert estimate_in(first) == estimate_in(again) != estimate_in(other)
    assert "leave out the simulation's noise" in first["warnings"][0]


def test_a_model_that_seeds_numpy_itself_keeps_autodiff_and_its_draws():
    def model(p):
        np.random.seed(5)
        return {"m": p["a"] + np.random.normal()}

    job = hmjax.load(
        model, targets={"m": {"value": 0, "scale": 1}}, estimate={"free": {"a": {"start": 1}}}
    )
    record = hmjax.estimate(job).record
    assert estimate_in(record) == pytest.approx(-np.random.RandomState(5).normal())
    assert record["search"]["derivatives"] == "exact"


def test_draws_that_no_seed_can_fix_are_refused():
    with pytest.raises(hmjax.InputError, match="other numbers on each run"):
        hmjax.load(
            lambda p: {"m": float(p["a"]) + int.from_bytes(os.urandom(4))}, parameters={"a": 1}
        )


@pytest.mark.parametrize("name", ["lambda", "β", "\N{MICRO SIGN}"])
def test_any_name_serves_a_parameter(name, tmp_path):
    job = hmjax.load(
        lambda p: {"m": 1 / p[name]},
        targets={"m": {"value": 4.0, "std_error": 0.1}},
        estimate={"free": {name: {"start": 0.5}}},
    )
    assert hmjax.estimate(job).record["parameters"][name]["estimate"] == pytest.approx(0.25)
    assert job.moments(job.parameters.replace(**{name: 0.1}))[0] == pytest.approx(10)


def test_a_loop_of_jobs_does_not_pile_up_programs(monkeypatch):
    from jax.extend.backend import get_backend

    from estimation.hard_problems import persistent

    monkeypatch.setattr("hmjax.jobs.retracing.KEPT", 2)
    held = []
    for seed in range(8):
        persistent(0.5, seed)
        held.append(len(get_backend().live_executables()))
    assert held[-1] <= held[-5]
