"""Figures from a second process, which loads matplotlib while the first is still solving.

It only saves time: whatever goes wrong in it, the figures are drawn in this process instead.
Pickles pass only through the pipes between the two, never through a file.
"""

import contextlib
import gc
import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from hmjax.report.pictures import Picture, draw, picture
from hmjax.runs.cores import usable_cores

if TYPE_CHECKING:  # pandas can wait until the worker is on its way
    from hmjax.report.figures.layout import Drawing
    from hmjax.runs.stored import Run

MOST_FORKS = 4
_waiting: ContextVar["subprocess.Popen[bytes] | None"] = ContextVar("worker", default=None)
_drawing: ContextVar[tuple[Any, "Run | None"]] = ContextVar("drawing", default=(None, None))
_drawings: list["Drawing"] = []  # forks inherit these, which cannot be pickled


@contextlib.contextmanager
def drawing_ahead() -> Iterator[None]:
    """Have a worker ready for the first report written within, if there is a core for it."""
    worker = None
    if usable_cores() > 1:
        with contextlib.suppress(OSError):
            worker = subprocess.Popen(
                [sys.executable, "-P", "-c", f"import {__name__} as worker; worker.serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # so that it can fork safely
            )
    token = _waiting.set(worker)
    try:
        yield
    finally:
        _waiting.reset(token)
        if worker:
            with contextlib.suppress(OSError), worker:
                worker.kill()


def start_pictures(result: "Run") -> None:
    """Hand the result to the worker, if there is one."""
    worker = _waiting.get()
    _waiting.set(None)
    if worker and worker.stdin:
        with contextlib.suppress(OSError):
            pickle.dump(result, worker.stdin, pickle.HIGHEST_PROTOCOL)
            worker.stdin.flush()
            _drawing.set((worker, result))


def pictures_of(result: "Run") -> list[Picture]:
    """From the worker if it was given this result, or else drawn here."""
    worker, given = _drawing.get()
    _drawing.set((None, None))
    if given is result and worker.stdout:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            return list(pickle.load(worker.stdout))
    return draw(result)


def _picture_at(position: int) -> Picture:
    return picture(_drawings[position])


def serve() -> None:
    """Draw one result. If the parent dies first, its pipe closes and this ends too."""
    answer, sys.stdout = sys.stdout.buffer, sys.stderr
    gc.disable()
    from hmjax.report.figures import drawings
    from hmjax.report.figures.layout import Drawing, Panel

    picture(Drawing("", "", "", [Panel(lambda axes: None)]))  # loads the backends and the font
    _drawings.extend(drawings(pickle.load(sys.stdin.buffer)))
    largest_first = sorted(range(len(_drawings)), key=lambda at: -len(_drawings[at].panels))
    forks = min(usable_cores(), MOST_FORKS, len(_drawings))
    if forks > 1 and sys.platform == "linux":
        with ProcessPoolExecutor(
            forks, multiprocessing.get_context("fork"), _die_with_parent
        ) as pool:
            drawn = dict(zip(largest_first, pool.map(_picture_at, largest_first), strict=True))
    else:
        drawn = {position: _picture_at(position) for position in largest_first}
    pickle.dump([drawn[position] for position in sorted(drawn)], answer)
    answer.flush()


def _die_with_parent() -> None:
    """A fork would otherwise wait for ever on the queue of a worker that was killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
