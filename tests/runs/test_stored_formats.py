"""What earlier releases stored still opens. The samples in tests/stored are never regenerated."""

import shutil

import numpy as np
import pytest

import hmjax
from tests import toy
from tests.conftest import ROOT

STORED = ROOT / "tests" / "stored"
FORMATS = sorted(STORED.glob("format-?"))
STOPPED = {
    "estimate": ("estimate", toy.job()),
    "lbfgs": ("estimate", toy.job(estimate={"optimizer": "lbfgs"})),
    "multistart": ("estimate", toy.job(estimate={"starts": 3}, batch_size=1)),
    "grid": ("grid", toy.job(batch_size=5)),
}


@pytest.mark.parametrize("stored", FORMATS, ids=lambda path: path.name)
def test_a_run_folder_opens_whole(stored):
    run = hmjax.load_run(stored / "run")
    assert set(run.tables) == {path.stem for path in (stored / "run").glob("*.csv")}
    assert "rate" in repr(run)
    assert "fit" in run.figures()
    job = hmjax.load(toy.job(), from_run=stored / "run")
    assert job.loss(job.parameters) == pytest.approx(run.record["loss"])


@pytest.mark.parametrize("stored", FORMATS, ids=lambda path: path.name)
@pytest.mark.parametrize("name", STOPPED)
def test_a_checkpoint_resumes(stored, name, tmp_path, monkeypatch):
    monkeypatch.setattr("hmjax.report.page.write_report", lambda result, folder: None)
    shutil.copy(stored / f"{name}.npz", tmp_path / "checkpoint.npz")
    command, job = STOPPED[name]
    run = getattr(hmjax, command)
    resumed, unbroken = run(job, tmp_path, resume=True).tables["fit"], run(job).tables["fit"]
    np.testing.assert_allclose(resumed["model"], unbroken["model"], rtol=1e-6)


@pytest.mark.parametrize("stored", FORMATS, ids=lambda path: path.name)
def test_a_stopped_search_keeps_its_history_and_its_best_point(stored, tmp_path, monkeypatch):
    monkeypatch.setattr("hmjax.report.page.write_report", lambda result, folder: None)
    shutil.copy(stored / "estimate.npz", tmp_path / "checkpoint.npz")
    with np.load(stored / "estimate.npz") as saved:
        (rows,) = (saved[name] for name in saved.files if "history" in name)
    losses = hmjax.estimate(toy.job(), tmp_path, resume=True).tables["history"]["loss"]
    np.testing.assert_array_equal(losses[: len(rows)], rows[:, 0])
    assert losses[len(rows)] <= losses[len(rows) - 1] * (1 + 1e-12) < losses[0]


def short(path):
    return "-".join(path.relative_to(STORED).with_suffix("").parts)


@pytest.mark.parametrize("path", sorted(STORED.glob("*-models/*/*/results.json")), ids=short)
def test_a_built_in_models_run_folder_opens_whole(path):
    run = hmjax.load_run(path.parent)
    assert set(run.tables) == {each.stem for each in path.parent.glob("*.csv")}
    assert run.record["model"] in repr(run)
    assert run.figures()


SECTIONS = {
    "estimate": {},
    "lbfgs": {"estimate": {"optimizer": "lbfgs"}},
    "multistart": {"estimate": {"starts": 3}, "batch_size": 1},
}
GRID_POINTS = {"health-prices": 2, "fiscal-projection": 9}


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(STORED.glob("*-models/*/*.npz")), ids=short)
def test_a_built_in_models_checkpoint_resumes(path, tmp_path, monkeypatch):
    monkeypatch.setattr("hmjax.report.page.write_report", lambda result, folder: None)
    shutil.copy(path, tmp_path / "checkpoint.npz")
    model = path.parent.name
    if path.stem == "grid":
        job = hmjax.load(model, grid={"points": GRID_POINTS[model]})
        resumed, unbroken = hmjax.grid(job, tmp_path, resume=True), hmjax.grid(job)
        losses = (each.tables["grid"]["loss"] for each in (resumed, unbroken))
        np.testing.assert_allclose(*losses, rtol=1e-6)
        return
    resumed = hmjax.estimate(hmjax.load(model, **SECTIONS[path.stem]), tmp_path, resume=True)
    released = hmjax.load_run(path.parent / "run")
    np.testing.assert_allclose(toy.estimates(resumed), toy.estimates(released), rtol=1e-4)
    job = hmjax.load(model, from_run=path.parent / "run")
    assert [job.parameters.entries()[name] for name in job.free.names] == list(
        toy.estimates(released)
    )
