"""Checkpoints: named arrays and a JSON header in one .npz file. Loading one runs no code."""

import json
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hmjax.errors import InputError
from hmjax.files import atomic, writing
from hmjax.runs.migrations import REVISED, from_format_1, from_format_2
from hmjax.runs.record import require_known_format
from hmjax.smm.monitor import State

CHECKPOINT_FORMAT = 3
HEADER = "header"
CHANGES_LISTED = 5


class Identity(NamedTuple):
    """All that a resumed run must share with the saved one, as flat keys and values."""

    values: dict[str, Any]
    stated: frozenset[str] = frozenset()  # the keys that the user gave
    ignored: frozenset[str] = frozenset()  # keys of earlier releases that others now stand for


class Checkpoint:
    """The latest state of every stage of a run, as arrays named `STAGE: NAME`."""

    def __init__(self, path: Path, command: str, identity: Identity) -> None:
        self.path, self._command, self._identity = path, command, identity
        self._loaded: State = {}
        self._states: dict[str, Callable[[], State]] = {}

    def load(self) -> None:
        try:
            with np.load(self.path, allow_pickle=False) as archive:
                self._loaded = {name: archive[name] for name in archive.files}
            header = json.loads(self._loaded.pop(HEADER).tobytes())
            saved = dict(header["identity"])
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
            raise self._damaged() from None
        require_known_format(header, self.path, CHECKPOINT_FORMAT)
        self._refuse_changes(saved)
        if header["format_version"] == 1:
            self._loaded = from_format_1(self._loaded)
        elif header["format_version"] == 2:
            self._loaded = from_format_2(self._loaded)

    def _damaged(self) -> InputError:
        return InputError(
            f"The checkpoint {self.path} is damaged, and was left as it is. "
            "Restore a copy, or start again with --overwrite in place of --resume."
        )

    def _refuse_changes(self, saved: dict[str, Any]) -> None:
        current, stated, ignored = self._identity
        # A release may add keys, and retire parameters and options. Neither changes the job.
        added = current.keys() - saved.keys() - stated
        retired = {
            k for k in saved.keys() - current.keys() if k.startswith(("parameters.", "options."))
        }
        for key, digest in REVISED.items():
            if saved.get(f"the file for {key}", "").startswith(digest):
                ignored |= {key} - stated
        changes = []
        for key in (key for key in saved | current if key not in added | retired | ignored):
            before, now = saved.get(key), current.get(key)
            if before != now:
                short = len(f"{before}{now}") < 80
                changes.append(f"{key} was {before} and is {now}" if short else f"{key} changed")
        if changes:
            more = len(changes) - CHANGES_LISTED
            listed = "; ".join(changes[:CHANGES_LISTED]) + f"; and {more} more" * (more > 0)
            raise InputError(
                f"Cannot resume {self.path.parent}, because the job changed: {listed}. "
                "Undo the change, or start a new run."
            )

    def restore(self, stage: str) -> State:
        prefix = f"{stage}: "
        return {k.removeprefix(prefix): v for k, v in self._loaded.items() if k.startswith(prefix)}

    def keep(self, stage: str, state: Callable[[], State]) -> None:
        self._states[stage] = state

    def save(self) -> None:
        arrays: dict[str, Any] = {
            k: v for k, v in self._loaded.items() if k.partition(": ")[0] not in self._states
        }
        for stage, state in self._states.items():
            arrays |= {f"{stage}: {name}": array for name, array in state().items()}
        header = {"format_version": CHECKPOINT_FORMAT, "command": self._command}
        text = json.dumps(header | {"identity": self._identity.values})
        arrays[HEADER] = np.frombuffer(text.encode(), np.uint8)
        intact = "The last checkpoint is intact: add --resume." if self.path.exists() else ""
        with writing(self.path, intact), atomic(self.path) as file:
            np.savez(file, **arrays)
