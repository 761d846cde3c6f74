"""Runs the examples of a page of the manual, in order, in the current folder."""

import re
import shlex
from pathlib import Path

import hmjax
from hmjax.cli import app
from tests.conftest import ROOT

BLOCK = re.compile(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_examples(page, languages=("sh", "python", "toml")):
    """Returns how many examples ran."""
    namespace, ran = {"__name__": "example"}, 0
    for language, file, text in BLOCK.findall((ROOT / page).read_text("utf-8")):
        if language not in languages:
            continue
        if language == "python":
            exec(compile(text, page, "exec"), namespace)
            ran += 1
        elif language == "toml" and text.startswith("model ="):
            path = Path(file or "example.toml")
            path.write_text(text)
            hmjax.load(path)
            ran += 1
        elif language == "sh":
            for line in text.splitlines():
                program, *words = shlex.split(line, comments=True) or [""]
                if program == "hmjax":
                    words = [
                        str(ROOT / w) if w.startswith(("docs/", "configs/")) else w for w in words
                    ]
                    assert not app(words, standalone_mode=False)
                    ran += 1
    return ran
