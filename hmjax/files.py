"""Whose a file is, and writing one so that it is either whole or unchanged."""

import contextlib
import functools
import os
import site
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from hmjax.errors import InputError

PACKAGE = Path(__file__).resolve().parent
SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/usr/share", "/usr/lib")


@functools.cache
def _libraries() -> tuple[str, ...]:
    installed = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    roots = [*installed, *site.getsitepackages(), site.getusersitepackages(), str(PACKAGE), *SYSTEM]
    return tuple(f"{Path(root).resolve()}{os.sep}" for root in roots)


def is_users(path: str | Path) -> bool:
    return not str(Path(path).resolve()).startswith(_libraries())


@contextlib.contextmanager
def writing(path: Path, reassurance: str = "") -> Iterator[None]:
    """Turn a failure to write under `path` into a message."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write to {path}: {error.strerror or error}. "
            f"Free some space or choose another place. {reassurance}".strip()
        ) from None


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
