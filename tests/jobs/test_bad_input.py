import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hmjax
from hmjax.jobs.spec import Estimate, Spec, Target
from tests import toy

MODEL = f'model = "{toy.__file__}:Decay"\n'
TARGET = "[targets.level]\nvalues = { 2000 = 3.0, 2005 = 1.5 }\nscale = 0.1\n"
FREE = "[estimate.free]\n"
RATE = FREE + "rate = { start = 0.5, bounds = [0.1, 1] }\n"

FAULTS = {
    'model = "health-prises"': "Did you mean 'health-prices'",
    'model = "absent.py:Model"': "Cannot read the model file",
    f'model = "{toy.__file__}:Dekay"': "Did you mean 'Decay'",
    "seed = 1": "must name its model",
    "model = ": "not valid TOML",
    MODEL + "[paramters]": "Did you mean 'parameters'",
    MODEL + "[parameters]\nrat = 1": "Did you mean 'rate'",
    MODEL + "[parameters]\nsize = -1": "size = -1 is outside its domain. It must be above 0",
    MODEL + "[parameters]\nsize = nan": "finite number",
    MODEL + '[parameters]\nsize = "two"': "finite number",
    MODEL + "[parameters]\nsize = true": "finite number",
    MODEL + "[parameters]\ncycle = [1, 2]": "list of 12 (year)",
    MODEL + "[parameters]\ncycle = { values = { 2000 = 1 } }": "no value for cycle[2001]",
    MODEL + "[parameters]\ncycle = { values = { 2000 = 1 }, factor = 2.0 }": "only to a `file`",
    MODEL + RATE + TARGET + "only = [2001]": "level[2001], which has no data",
    MODEL + "[options]\nspeed = 1": "Unknown option 'speed'",
    MODEL + "batch_size = 10_000_000": "batch_size: Input should be less than or equal to 65536",
    MODEL + '[estimate]\noptimiser = "lm"': "Did you mean 'optimizer'",
    MODEL + '[estimate]\noptimizer = "newton"': "'lm', 'lbfgs' or 'adam'",
    MODEL + FREE + "rate = { start = 0.5, bounds = [1, 0.1] }": "reversed",
    MODEL + FREE + "rate = { start = 5, bounds = [0.1, 1] }": "start 5 is outside the bounds",
    MODEL + FREE + "size = { start = 1, bounds = [-1, 2] }": "leave the domain",
    MODEL + FREE + "rate = { bounds = [-1, 1], log = true }": "positive",
    MODEL + FREE + "cycle = { start = [1, 2] }": "give one `start`, or a list of 12",
    MODEL + FREE + '"cycle[2003:2099]" = {}': "Unknown year '2099'",
    MODEL + FREE + '"cycle[2005:2003]" = {}': "first label of a slice before its last",
    MODEL + FREE + "rate = { smooth = 0.1 }": "profile of 3 or more",
    MODEL + RATE + TARGET + "[estimate.limits]\nlevle = { at_most = 1 }": "Did you mean 'level'",
    MODEL + RATE + TARGET + "[estimate.limits]\nlevel = { equal = 1, at_most = 1 }": "give `equal`",
    MODEL + RATE + TARGET + "[estimate.limits]\nlevel = { at_least = 2, at_most = 1 }": "Swap",
    MODEL + TARGET + FREE + "size = {}\nrate = {}\nfloor = {}": "fewer moments (2)",
    MODEL + TARGET: "No parameter is free",
    MODEL + RATE: "no targets",
    MODEL + RATE + "[targets.levle]\nvalue = 1": "Did you mean 'level'",
    MODEL + RATE + "[targets.level]\nvalues = { 1990 = 1 }": "Unknown year '1990'",
    MODEL + RATE + "[targets.share]\nvalues = { 2000 = 20 }": "20% is 0.2",
    MODEL + RATE + '[targets.level]\nfile = "absent.csv"': "absent.csv",
    MODEL + RATE + TARGET.replace("0.1", "0"): "targets.level.scale: Input should be greater",
    MODEL + '[estimate]\nweighting = "optimal"\n' + RATE + TARGET: "needs sampling errors",
    MODEL + "[estimate]\nstarts = 4\n" + FREE + "rate = {}\n" + TARGET: "finite `bounds`",
}


@pytest.mark.parametrize(("text", "cause"), FAULTS.items(), ids=list(FAULTS.values()))
def test_a_faulty_job_exits_2_with_its_cause_and_leaves_no_folder(cli, tmp_path, text, cause):
    (tmp_path / "job.toml").write_text(text)
    status, output, errors = cli("estimate", tmp_path / "job.toml", "--out", tmp_path / "a" / "b")
    assert (status, output) == (2, "")
    assert cause in errors
    assert errors.count("\n") == 1
    assert not (tmp_path / "a").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--set", "rate"], "NAME=VALUE"),
        (["--set", "rte=1"], "Did you mean 'rate'"),
        (["--set", "rate=fast"], "finite number"),
        (["--from", "absent"], "Name a finished run"),
        (["--device", "gpu"], "No GPU"),
        (["--resume"], "needs --out"),
        (["--processes", "2"], "together"),
    ],
)
def test_a_faulty_flag_exits_2(cli, tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    status, _, errors = cli("estimate", toy.job_file(tmp_path), *flags)
    assert status == 2
    assert cause in errors
    assert not (tmp_path / "runs").exists()


def test_no_solution_exits_3_with_the_equation_and_the_miss(cli, tmp_path):
    job = toy.job_file(tmp_path)
    status, _, errors = cli("solve", job, "--set", "rate=2", "--out", tmp_path / "run")
    assert status == 3
    assert "Decay is too fast: the miss is 0.5. Lower the rate." in errors
    assert not (tmp_path / "run").exists()


def test_help_answers_without_jax():
    program = (
        "import sys, hmjax.cli\n"
        "for words in (['--help'], ['estimate', '--help'], ['models']):\n"
        "    hmjax.cli.app(words, standalone_mode=False)\n"
        "assert 'jax' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "counterfactuals" in done.stdout


def test_a_job_file_from_windows_reads_the_same(tmp_path):
    clean = toy.job_file(tmp_path)
    for encoding in ("utf-8-sig", "utf-16"):
        (tmp_path / "w.toml").write_text(clean.read_text(), encoding, newline="\r\n")
        assert hmjax.load(tmp_path / "w.toml").resolved() == hmjax.load(clean).resolved()


KEYS = st.sampled_from(
    [*Target.model_fields, *toy.FREE, "cycle", "level", "start", "bounds", "2003", "fill", ""]
)
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=4) | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=2),
    max_leaves=4,
)
PLACES = st.sampled_from(
    [(key,) for key in Spec.model_fields]
    + [("estimate", key) for key in Estimate.model_fields]
    + [("targets", "level", key) for key in Target.model_fields]
    + [("parameters", "cycle"), ("parameters", "rate"), ("scenarios", "s", "cycle")] * 5
    + [("estimate", "free", "rate", "bounds"), ("ranges", "rate")] * 5
)


@given(st.lists(st.tuples(PLACES, VALUES), min_size=8, max_size=8))
def test_any_value_anywhere_loads_or_is_refused_by_the_parser(changes):
    for place, value in changes:
        for key in reversed(place):
            value = {key: value}
        try:
            job = hmjax.load(toy.job(), **value)
        except hmjax.InputError as error:
            assert "fails" not in str(error)  # which would blame the model for the parser's fault
        else:
            job.parameters.validate()
            assert (job.free.box.lower <= job.free.start).all()
