"""Runs the manual's examples, each page in a new folder, and compares what they print with it.

    python -m docs.tools.examples [--update] [PAGE ...]

In a page, `sh` blocks are commands and `python` blocks are one script. A block marked `file=NAME`
is saved under that name, and any other whole job file is loaded. A `text output` block holds what
the block before it printed. An image whose title is a path is that file of the page's runs.
`--update` writes the outputs and images into the manual.
"""

import argparse
import contextlib
import io
import math
import multiprocessing
import os
import re
import shlex
import shutil
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path
from typing import Any

import hmjax
from hmjax.cli import app

ROOT = Path(__file__).parent.parent.parent
BLOCK = re.compile(r"^```(\w+)(?: (output)| file=(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)
IMAGE = re.compile(r'!\[[^]]*\]\((\S+) "(\S+)"\)')
NUMBER = re.compile(r"(-?\d[\d.]*(?:e[-+]?\d+)?)")
# These depend on the machine.
UNSTEADY = re.compile(
    r"^(Time|Folder|Report|  Projected gradient|  Further starts)\b.*\n", re.MULTILINE
)


def _printed(language: str, file: str | None, code: str, names: dict[str, Any]) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if file:
            Path(file).write_text(code)
        elif language == "python":
            exec(code, names)
        elif language == "toml" and code.startswith("model ="):
            Path("example.toml").write_text(code)
            hmjax.load("example.toml")
        for line in code.splitlines() * (language == "sh"):
            program, *words = shlex.split(line, comments=True) or [""]
            words = [str(ROOT / w) if w.startswith(("docs/", "configs/")) else w for w in words]
            if program == "hmjax" and app(words, standalone_mode=False):
                raise RuntimeError(f"`{line}` failed.")
    return UNSTEADY.sub("", printed.getvalue()).strip("\n") + "\n"


def agree(shown: str, printed: str) -> bool:
    """Up to spacing, and the last digits of numbers."""
    ours, theirs = (
        NUMBER.split(re.sub(r"-{2,}|\s+", "", re.sub(r"(?<=\d)\s+(?=[-\d])", ";", each)))
        for each in (shown, printed)
    )
    numbers = zip(ours[1::2], theirs[1::2], strict=False)
    return ours[::2] == theirs[::2] and all(
        a == b or math.isclose(float(a.rstrip(".")), float(b.rstrip(".")), rel_tol=0.01)
        for a, b in numbers
    )


def run_page(page: Path, update: bool) -> list[str]:
    """What is wrong with it."""
    text, faults, last = page.read_text("utf-8"), [], ""
    names: dict[str, Any] = {"__name__": "example"}

    def block(found: re.Match[str]) -> str:
        nonlocal last
        language, output, file, code = found.groups()
        if not output:
            last = _printed(language, file, code, names)
        elif not (update or agree(code, last)):
            faults.append(f"{page.name} shows\n{code}but the example prints\n{last}")
        return f"```text output\n{last}```" if output else found[0]

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = BLOCK.sub(block, text)
        for image, source in IMAGE.findall(text):
            if not Path(source).exists():
                faults.append(f"{page.name} shows {source}, which its examples do not write.")
            elif update:
                shutil.copyfile(source, page.parent / image)
    if update:
        page.write_text(text, "utf-8")
    return faults


def run_notebook(path: Path, update: bool) -> list[str]:
    import nbclient
    import nbformat

    notebook = nbformat.read(path, 4)
    with tempfile.TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        nbclient.NotebookClient(notebook, resources=resources, record_timing=False).execute()
    if update:
        nbformat.write(notebook, path)
    return []


def _run(path: Path, update: bool) -> list[str]:
    return (run_notebook if path.suffix == ".ipynb" else run_page)(path, update)


def main() -> int:
    parser = argparse.ArgumentParser(description="Run the manual's examples.")
    parser.add_argument("--update", action="store_true", help="write their outputs and images")
    parser.add_argument("pages", nargs="*", type=Path)
    arguments = parser.parse_args()
    pages = arguments.pages or [
        ROOT / "README.md",
        *ROOT.glob("docs/**/*.md"),
        *ROOT.glob("docs/*.ipynb"),
    ]
    pages = sorted((each.absolute() for each in pages), key=lambda each: each.stem != "gallery")
    os.environ["COLUMNS"] = "90"
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        faults = [fault for own in pool.map(_run, pages, repeat(arguments.update)) for fault in own]
    print("\n".join(faults) or f"The examples of {len(pages)} pages ran.")
    return int(bool(faults))


if __name__ == "__main__":
    raise SystemExit(main())
