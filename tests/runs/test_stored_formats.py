"""What earlier releases stored still opens. The samples in tests/stored are never regenerated."""

import shutil

import numpy as np
import pytest

import hmjax
from tests import toy
from tests.conftest import ROOT

FORMATS = sorted((ROOT / "tests" / "stored").iterdir())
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
