"""Watches a running job: shows progress, saves checkpoints, and stops on a signal or time limit."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from hmjax.errors import SolveError, number_setting
from hmjax.runs import devices
from hmjax.runs.checkpoint import Checkpoint
from hmjax.smm.monitor import Monitor, State

SAVE_SECONDS = 5.0
LOG_SECONDS = 10.0


class Stopped(SolveError):
    """The run was stopped before its end."""


class Supervisor(Monitor):
    def __init__(self, checkpoint: Checkpoint | None, time_limit: float | None, show: bool) -> None:
        self._checkpoint = checkpoint
        self._deadline = time.monotonic() + (float("inf") if time_limit is None else time_limit)
        self._save_seconds = number_setting("HMJAX_CHECKPOINT_SECONDS", SAVE_SECONDS)
        self._saved = time.monotonic()
        self._logged = -LOG_SECONDS
        self._signal: str | None = None
        self._console = Console(stderr=True, quiet=not show, markup=False, highlight=False)
        self._display = Progress(
            SpinnerColumn(),
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TimeElapsedColumn(),
            console=self._console,
            transient=True,
            disable=not (show and self._console.is_terminal),
        )
        self._task = self._display.add_task("Solving", total=None)
        self._previous: dict[int, Any] = {}

    def watching(self) -> contextlib.AbstractContextManager[Any]:
        return contextlib.nullcontext() if self._display.disable else self._display

    @contextlib.contextmanager
    def doing(self, activity: str) -> Iterator[None]:
        """A terminal shows it with a clock. A log gets a line for every 10 seconds of it."""
        self._display.update(self._task, description=activity)
        began, ended = time.monotonic(), threading.Event()

        def log() -> None:
            while not ended.wait(LOG_SECONDS):
                self._console.print(f"{activity}: {time.monotonic() - began:.0f} s so far")

        if self._display.disable and not self._console.quiet:
            threading.Thread(target=log, daemon=True).start()
        try:
            yield
        finally:
            ended.set()
            self._display.update(self._task, description="Solving")

    @contextlib.contextmanager
    def catching_signals(self) -> Iterator[None]:
        """While there is a checkpoint to save, a signal stops the run after the current step."""
        if self._checkpoint and threading.current_thread() is threading.main_thread():
            numbers = (signal.SIGINT, signal.SIGTERM)
            self._previous = {number: signal.signal(number, self._note) for number in numbers}
        try:
            yield
        finally:
            self._release_signals()

    def _note(self, number: int, _: object) -> None:
        self._signal = signal.Signals(number).name
        if number == signal.SIGINT:
            self._release_signals()  # a second Ctrl-C ends the run at once

    def _release_signals(self) -> None:
        while self._previous:
            signal.signal(*self._previous.popitem())

    def restore(self, stage: str) -> State:
        return self._checkpoint.restore(stage) if self._checkpoint else {}

    def update(
        self, stage: str, state: Callable[[], State], done: int, total: int | None, note: str
    ) -> None:
        now = time.monotonic()
        text = f"{stage}: " + (f"{done:,} of {total:,}" if total else f"step {done}, {note}")
        if not self._display.disable:
            self._display.update(self._task, description=text, completed=done, total=total)
        elif now - self._logged >= LOG_SECONDS:
            self._console.print(text, soft_wrap=True)
            self._logged = now

        stop = devices.anyone(self._signal is not None or now >= self._deadline)
        if self._checkpoint:
            self._checkpoint.keep(stage, state)
            if stop or now - self._saved >= self._save_seconds:
                self.save()
        if stop:
            cause = "at the time limit" if now >= self._deadline else "with another process"
            cause = f"on {self._signal}" if self._signal else cause
            remedy = "Nothing was saved, since the run has no folder."
            if self._checkpoint:
                folder = self._checkpoint.path.parent
                remedy = f"The state is saved: repeat the command with --out {folder} --resume."
            raise Stopped(f"Stopped {cause} ({text}). {remedy}")

    def save(self) -> None:
        if self._checkpoint and devices.is_leader():
            self._checkpoint.save()
        self._saved = time.monotonic()
