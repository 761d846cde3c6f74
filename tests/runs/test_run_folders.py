import contextlib
import errno
import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import hmjax
from hmjax.runs import csv_files
from hmjax.runs.folder import RunFolder
from tests import toy


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def disk_is_full(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("hmjax.report.page.write_report", lambda result, folder: None)


def test_an_estimate_writes_the_contract_and_loads_back(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, output, _ = cli("estimate", toy.job_file(tmp_path))
    (folder,) = (tmp_path / "runs").iterdir()
    assert status == 0
    assert "rate" in output

    record = json.loads((folder / "results.json").read_text(), parse_constant=pytest.fail)
    assert {"estimates.csv", "fit.csv", "paths.csv", "history.csv", "report.html"} < {
        *record["files"]
    }
    assert {str(path.relative_to(folder)) for path in contents(folder)} == {*record["files"]}
    assert {"warnings", "job", "data", "seed", "versions", "device", "loss"} < record.keys()
    assert (record["status"], set(record["seconds"])) == ("converged", {"compile", "run"})
    loaded, fresh = hmjax.load_run(folder), hmjax.estimate(toy.job())
    for name, table in fresh.tables.items():
        pd.testing.assert_frame_equal(
            loaded.tables[name], table, check_exact=True, check_dtype=False
        )
    assert (
        hmjax.load(toy.job_file(tmp_path), from_run=folder).parameters.rate
        == toy.estimates(fresh)["rate"]
    )


def test_earlier_results_are_replaced_only_when_asked(no_report, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    hmjax.estimate(toy.job(), tmp_path)
    before = contents(tmp_path)
    with pytest.raises(hmjax.InputError, match="already holds a finished run"):
        hmjax.solve(toy.job(), tmp_path)
    with pytest.raises(hmjax.SolveError):
        hmjax.solve(toy.job(parameters={"rate": 2}), tmp_path, overwrite=True)
    assert contents(tmp_path) == before
    hmjax.solve(toy.job(), tmp_path, overwrite=True)
    assert not (tmp_path / "estimates.csv").exists()
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("resume", [False, True])
def test_a_users_file_of_the_same_name_is_kept(no_report, tmp_path, resume):
    (tmp_path / "data.csv").write_text("mine")
    with pytest.raises(hmjax.InputError, match=r"data\.csv exists"):
        hmjax.estimate(toy.job(), tmp_path, resume=resume)
    assert (tmp_path / "data.csv").read_text() == "mine"


def test_overwriting_never_replaces_the_jobs_own_data(no_report, tmp_path):
    (tmp_path / "data.csv").write_text("year,level\n2000,3\n")
    job = toy.job(targets={"level": {"file": tmp_path / "data.csv"}})
    with pytest.raises(hmjax.InputError, match=r"data\.csv is read by this job"):
        hmjax.solve(job, tmp_path, overwrite=True)


def test_two_runs_cannot_share_a_folder(tmp_path):
    with (
        RunFolder(tmp_path, False, False).held(),
        pytest.raises(hmjax.InputError, match="Another run is writing"),
    ):
        hmjax.solve(toy.job(), tmp_path, overwrite=True)


def test_an_unconverged_search_shows_no_estimates_and_can_go_on(no_report, tmp_path):
    with pytest.raises(hmjax.SolveError, match="limit of 3 steps"):
        hmjax.estimate(toy.job(estimate={"max_steps": 3}), tmp_path)
    stopped = hmjax.load_run(tmp_path)
    assert (stopped.record["status"], list(stopped.tables)) == ("not_converged", ["history"])
    with pytest.raises(hmjax.InputError, match="no converged estimate"):
        hmjax.load(toy.job(), from_run=tmp_path)
    resumed = hmjax.estimate(toy.job(), tmp_path, resume=True)
    assert resumed.record["parameters"] == hmjax.estimate(toy.job()).record["parameters"]


@pytest.mark.parametrize(
    ("command", "job"),
    [
        ("estimate", toy.job()),
        ("estimate", toy.job(estimate={"optimizer": "lbfgs"})),
        ("estimate", toy.job(target={"std_error": 0.1}, estimate={"weighting": "optimal"})),
        ("estimate", toy.job(estimate={"starts": 3, "bootstrap": 3}, batch_size=1)),
        ("grid", toy.job(grid={"method": "refine", "rounds": 2}, batch_size=5)),
    ],
)
def test_a_run_stopped_after_every_step_gives_the_unbroken_result(
    no_report, tmp_path, command, job
):
    run, job, stops = getattr(hmjax, command), hmjax.load(job), 0
    while not (tmp_path / "results.json").exists():
        try:
            resumed = run(job, tmp_path, resume=True, time_limit=0)
        except hmjax.SolveError as stop:
            assert "Stopped at the time limit" in str(stop)
            stops += 1
    assert stops > 5
    assert not (tmp_path / "checkpoint.npz").exists()
    for name, table in run(job).tables.items():
        pd.testing.assert_frame_equal(resumed.tables[name], table, check_exact=True)


@pytest.fixture
def stopped(no_report, tmp_path):
    (tmp_path / "level.csv").write_text("year,level\n2000,3\n2002,2\n2005,1.4\n2009,1.2\n")
    job = toy.job(targets={"level": {"file": tmp_path / "level.csv", "scale": 0.1}})
    with pytest.raises(hmjax.SolveError, match="--resume"):
        hmjax.estimate(job, tmp_path / "run", time_limit=0)
    return job, tmp_path / "run"


@pytest.mark.parametrize(("change", "resumes"), [(3e-16, True), (1e-11, False)])
def test_a_change_in_the_last_digit_is_no_change(no_report, tmp_path, change, resumes):
    with pytest.raises(hmjax.SolveError, match="--resume"):
        hmjax.estimate(toy.job(), tmp_path, time_limit=0)
    with contextlib.nullcontext() if resumes else pytest.raises(hmjax.InputError, match="changed"):
        hmjax.estimate(toy.job(toy.NOISY * (1 + change)), tmp_path, resume=True)


def test_resuming_a_changed_job_or_changed_data_is_refused_saying_what(stopped):
    job, folder = stopped
    with pytest.raises(hmjax.InputError, match="unfinished run"):
        hmjax.estimate(job, folder)
    with pytest.raises(hmjax.InputError, match=r"parameters\.gain was 1\.0 and is 2\.0"):
        hmjax.estimate(hmjax.load(job, set={"gain": 2}), folder, resume=True)
    with pytest.raises(hmjax.InputError, match="the command was estimate and is grid"):
        hmjax.grid(job, folder, resume=True)
    (folder.parent / "level.csv").write_text("year,level\n2000,3\n2002,2\n2005,1.5\n2009,1.2\n")
    with pytest.raises(hmjax.InputError, match=r"the file for targets\.level changed"):
        hmjax.estimate(job, folder, resume=True)


@pytest.mark.parametrize("damage", ["cut", "flipped", "empty", "pickled"])
def test_a_damaged_checkpoint_is_refused_and_left(stopped, damage):
    job, folder = stopped
    path = folder / "checkpoint.npz"
    whole = path.read_bytes()
    if damage == "pickled":
        np.savez(path, header=np.array([{}], object))
    else:
        flipped = whole.replace(b"identity", b"identitx")
        path.write_bytes({"cut": whole[:-99], "flipped": flipped, "empty": b""}[damage])
    before = contents(folder)
    with pytest.raises(hmjax.InputError, match="is damaged"):
        hmjax.estimate(job, folder, resume=True)
    assert contents(folder) == before


@pytest.mark.parametrize("writer", ["numpy.savez", "pandas.DataFrame.to_csv"])
def test_a_full_disk_leaves_the_last_good_state(stopped, monkeypatch, writer):
    job, folder = stopped
    with monkeypatch.context() as patch:
        patch.setattr(writer, disk_is_full)
        with pytest.raises(hmjax.InputError, match=r"No space left.*checkpoint is intact"):
            hmjax.estimate(job, folder, resume=True)
    assert [path.name for path in folder.iterdir()] == ["checkpoint.npz"]
    resumed = hmjax.estimate(job, folder, resume=True)
    assert resumed.record["loss"] == hmjax.estimate(job).record["loss"]


def test_labels_are_no_formulas_in_a_spreadsheet_and_read_back_unchanged(tmp_path):
    labels = ["=1+1", "+cmd", "-x", "@SUM(A1)", " =1", "'quoted", "NA", "007", 'a,"b"\nc']
    table = pd.DataFrame({"=name": labels, "value": -1.5})
    csv_files.write_csv(table, tmp_path / "t.csv")
    raw = pd.read_csv(tmp_path / "t.csv", keep_default_na=False)
    assert not any(cell.lstrip()[0] in "=+-@" for cell in [*raw.columns, *raw.iloc[:, 0]])
    assert (raw["value"] == -1.5).all()
    pd.testing.assert_frame_equal(csv_files.read_csv(tmp_path / "t.csv", ["=name"]), table)


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "results.json").write_text('{"format_version": 99, "command": "solve"}')
    with pytest.raises(hmjax.InputError, match="Upgrade"):
        hmjax.load_run(tmp_path)


def test_the_run_that_a_job_reads_is_recorded_and_kept(no_report, tmp_path):
    hmjax.estimate(toy.job(), tmp_path)
    job = hmjax.load(toy.job(), from_run=tmp_path)
    assert [source["use"] for source in job.sources] == ["--from"]
    with pytest.raises(hmjax.InputError, match="is read by this job"):
        hmjax.solve(job, tmp_path, overwrite=True)


def test_a_start_without_a_solution_leaves_no_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setenv("HMJAX_CHECKPOINT_SECONDS", "0")
    with pytest.raises(hmjax.SolveError, match="No solution at the start values"):
        hmjax.estimate(toy.job(free=toy.FREE | {"rate": {"start": 2}}), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_multistart_resumed_with_more_steps_gives_the_unbroken_result(no_report, tmp_path):
    with pytest.raises(hmjax.SolveError, match="None of 3 starts"):
        hmjax.estimate(toy.job(estimate={"starts": 3, "max_steps": 3}, batch_size=1), tmp_path)
    job = toy.job(estimate={"starts": 3}, batch_size=1)
    resumed = hmjax.estimate(job, tmp_path, resume=True)
    pd.testing.assert_frame_equal(resumed.tables["starts"], hmjax.estimate(job).tables["starts"])


@pytest.mark.parametrize("error", [ZeroDivisionError, PermissionError])
def test_a_failure_while_drawing_keeps_the_estimates(error, tmp_path, monkeypatch):
    def draw(result):
        raise error

    monkeypatch.setattr("hmjax.report.worker.draw", draw)
    hmjax.estimate(toy.job(), tmp_path)
    saved = hmjax.load_run(tmp_path / "results.json")
    assert list(toy.estimates(saved)) == list(toy.estimates(hmjax.estimate(toy.job())))
    assert f"could not be drawn ({error.__name__}" in saved.record["warnings"][0]


def test_running_out_of_memory_names_the_remedy():
    def huge(p):
        return {"m": jnp.sort(p["a"] * jnp.arange(2.0**45))[7]}

    with pytest.raises(hmjax.InputError, match=r"Out of memory.*--batch-size"):
        hmjax.solve(hmjax.load(huge, parameters={"a": 1.0}))


def test_the_record_names_no_folder_of_this_machine(no_report, tmp_path):
    (tmp_path / "level.csv").write_text("year,level\n2000,3\n")
    job = toy.job_file(tmp_path, targets={"level": {"file": "level.csv"}})
    record = hmjax.solve(job).record
    assert record["job"]["targets"]["level"]["file"] == record["data"][-1]["file"] == "level.csv"
    assert '"/' not in json.dumps(record)
    bundled = hmjax.solve("fiscal-projection").record["data"][0]["file"]
    assert bundled.startswith("hmjax/models/fiscal_projection/data/")


def test_a_release_may_add_keys_to_a_stopped_job_but_a_user_may_not(stopped):
    job, folder = stopped
    with np.load(folder / "checkpoint.npz") as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].tobytes())
    del header["identity"]["parameters.gain"], header["identity"]["estimate.derivatives"]
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(folder / "checkpoint.npz", **arrays)
    with pytest.raises(hmjax.InputError, match=r"parameters\.gain was None"):
        hmjax.estimate(hmjax.load(job, set={"gain": 2}), folder, resume=True)
    assert hmjax.estimate(job, folder, resume=True).record["status"] == "converged"
