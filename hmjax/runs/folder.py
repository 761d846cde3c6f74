"""A run folder: held by one run at a time, and filled all at once or not at all."""

import contextlib
import itertools
import shutil
import time
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from hmjax.errors import InputError
from hmjax.files import writing
from hmjax.runs.record import RECORD_FILE, read_record

CHECKPOINT_FILE = "checkpoint.npz"
LOCK_FILE = ".lock"
STAGING = ".staging"


def new_folder(parent: Path, name: str) -> Path:
    """Create a folder that no other run has."""
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    with writing(parent):
        parent.mkdir(parents=True, exist_ok=True)
        for copy in itertools.count(1):
            with contextlib.suppress(FileExistsError):
                path = parent / (stem if copy == 1 else f"{stem}-{copy}")
                path.mkdir()
                break
    return path


class RunFolder:
    def __init__(self, path: Path, overwrite: bool, resume: bool) -> None:
        self.path = path
        self.checkpoint = path / CHECKPOINT_FILE
        self._overwrite = overwrite
        self._resume = resume

    @contextlib.contextmanager
    def held(self, *, ours: bool = False) -> Iterator[None]:
        """Lock the folder. One that we made (or is `ours`) is removed if it stays empty."""
        made = [each for each in (self.path, *self.path.parents) if not each.exists()]
        lock = FileLock(self.path / LOCK_FILE, blocking=False)
        try:
            with writing(self.path):
                self.path.mkdir(parents=True, exist_ok=True)
                try:
                    lock.acquire()
                except Timeout:
                    raise InputError(
                        f"Another run is writing into {self.path}. Wait, or choose another --out."
                    ) from None
            self._refuse_used()
            yield
        finally:
            if lock.is_locked:
                with contextlib.suppress(OSError):
                    (self.path / LOCK_FILE).unlink()
                lock.release()
                for each in [self.path] if ours else made:
                    with contextlib.suppress(OSError):
                        each.rmdir()

    def _refuse_used(self) -> None:
        if self._overwrite:
            return
        if self.checkpoint.exists():
            if not self._resume:
                raise InputError(
                    f"{self.path} holds an unfinished run. Continue it with --resume, "
                    "start again with --overwrite, or choose another --out."
                )
        elif (self.path / RECORD_FILE).exists():
            raise InputError(
                f"{self.path} already holds a finished run. "
                "Choose another --out, or replace it with --overwrite."
            )

    def _earlier_files(self) -> set[Path]:
        try:
            listed = read_record(self.path).get("files", [])
        except InputError:
            return set()
        # The list comes from a file, so it is trusted only for names inside the folder.
        inside = self.path.resolve()
        return {
            self.path / name for name in listed if inside in (self.path / name).resolve().parents
        }

    def publish(self, write: Callable[[Path], None], inputs: Collection[Path]) -> None:
        """Let `write` fill a staging folder, then move its files in, results.json last."""
        staging = self.path / STAGING
        kept = "The checkpoint is intact: add --resume." if self.checkpoint.exists() else ""
        shutil.rmtree(staging, ignore_errors=True)
        try:
            with writing(self.path, kept):
                staging.mkdir()
                write(staging)
                drafts = sorted(each for each in staging.rglob("*") if each.is_file())
                drafts.sort(key=lambda draft: draft.name == RECORD_FILE)
                moves = {draft: self.path / draft.relative_to(staging) for draft in drafts}
                earlier = self._earlier_files()
                self._refuse_foreign([each for each in moves.values() if each not in earlier])
                _refuse_inputs([*moves.values(), *earlier], inputs)
                for stale in (self.path / RECORD_FILE, *earlier):
                    stale.unlink(missing_ok=True)
                for draft, final in moves.items():
                    final.parent.mkdir(exist_ok=True)
                    draft.replace(final)
        finally:
            shutil.rmtree(staging, ignore_errors=True)

    def _refuse_foreign(self, paths: list[Path]) -> None:
        taken = [path for path in paths if path.exists()]
        if taken and not self._overwrite:
            raise InputError(
                f"{taken[0]} exists and is not from an earlier run. "
                "Move it, choose another --out, or replace it with --overwrite."
            )


def _refuse_inputs(paths: list[Path], inputs: Collection[Path]) -> None:
    read = {path.resolve() for path in inputs}
    for path in paths:
        if path.resolve() in read:
            raise InputError(f"{path} is read by this job and would be lost. Choose another --out.")
