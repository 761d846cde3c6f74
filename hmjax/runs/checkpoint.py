"""Checkpoints: named arrays and a JSON header in one .npz file. Loading one runs no code."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import jax
import numpy as np

from hmjax.errors import InputError
from hmjax.files import atomic, writing
from hmjax.runs.record import FORMAT_VERSION, require_known_format

HEADER = "header"
CHANGES_LISTED = 5


def _is_rows(node: Any) -> bool:
    return isinstance(node, list)


def _named(stage: str, state: Any) -> dict[str, Any]:
    leaves = jax.tree_util.tree_leaves_with_path(state, is_leaf=_is_rows)
    return {stage + jax.tree_util.keystr(path): leaf for path, leaf in leaves}


class Checkpoint:
    """The latest state of every stage of a run. A list in a state is stored as rows."""

    def __init__(self, path: Path, command: str, identity: dict[str, Any]) -> None:
        self.path = path
        self._header = {"format_version": FORMAT_VERSION, "command": command, "identity": identity}
        self._loaded: dict[str, np.ndarray] = {}
        self._states: dict[str, Any] = {}

    def load(self) -> None:
        try:
            with np.load(self.path, allow_pickle=False) as archive:
                self._loaded = {name: archive[name] for name in archive.files}
            header = json.loads(self._loaded.pop(HEADER).tobytes())
            saved = dict(header["identity"])
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
            raise self._damaged() from None
        require_known_format(header, self.path)
        self._refuse_changes(saved, self._header["identity"])

    def _damaged(self) -> InputError:
        return InputError(
            f"The checkpoint {self.path} is damaged, and was left as it is. "
            "Restore a copy, or start again with --overwrite in place of --resume."
        )

    def _refuse_changes(self, saved: dict[str, Any], current: Any) -> None:
        changes = []
        for key in saved | current:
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

    def restore(self, stage: str, fresh: Any) -> Any:
        named = _named(stage, fresh)
        if not named.keys() & self._loaded.keys():
            return fresh
        if not named.keys() <= self._loaded.keys():
            raise self._damaged()
        leaves = [
            list(self._loaded[name]) if _is_rows(leaf) else self._loaded[name]
            for name, leaf in named.items()
        ]
        return jax.tree.unflatten(jax.tree.structure(fresh, is_leaf=_is_rows), leaves)

    def keep(self, stage: str, state: Any) -> None:
        self._states[stage] = state

    def save(self) -> None:
        arrays: dict[str, Any] = dict(self._loaded)
        for stage, state in self._states.items():
            arrays |= {name: np.asarray(leaf) for name, leaf in _named(stage, state).items()}
        arrays[HEADER] = np.frombuffer(json.dumps(self._header).encode(), np.uint8)
        intact = "The last checkpoint is intact: add --resume." if self.path.exists() else ""
        with writing(self.path, intact), atomic(self.path) as file:
            np.savez(file, **arrays)
