"""The command line on other people's terminals."""

import os
import subprocess
import sys

from tests.conftest import ROOT


def test_a_terminal_without_greek_gets_the_letters_names(tmp_path):
    (tmp_path / "m.py").write_text('def f(p): return {"λΔ€→": 2 * p["λ"]}', "utf-8")
    job = 'model = "m.py:f"\n[estimate.free]\n"λ" = {start = 3}\n[targets."λΔ€→"]\nvalue = 2'
    (tmp_path / "job.toml").write_text(job, "utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "hmjax", "check", tmp_path / "job.toml"],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        cwd=ROOT,
        capture_output=True,
        encoding="cp1252",
    )
    assert done.returncode == 0, done.stderr
    assert "lambdaDelta€\\u2192" in done.stdout
