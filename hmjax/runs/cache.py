"""The folder of compiled programs. It heals itself, keeps to a size, and never stops a run."""

import atexit
import contextlib
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import jax
from jax._src import compilation_cache
from jax._src.lru_cache import LRUCache
from platformdirs import user_cache_path

from hmjax.errors import number_setting

MEGABYTES = 2_000
# A folder that the user names may hold their own work, so only files with a hash in their name go.
PROGRAM_FILE = re.compile(r"\.?program-.*[0-9a-f]{16}.*|.+-[0-9a-f]{64}-(cache|traced)")


class _Programs(LRUCache):
    """JAX's store, which by itself never replaces a damaged entry and warns of each failure."""

    def get(self, key: str) -> bytes | None:
        program = super().get(key)
        if program is not None:
            with contextlib.suppress(OSError):
                os.utime(self.path / f"{key}-cache")
        return program

    def put(self, key: str, value: bytes) -> None:
        with contextlib.suppress(OSError):  # a read-only or full disk only makes runs slower
            (self.path / f"{key}-cache").unlink(missing_ok=True)  # it could not be loaded
            super().put(key, value)


def own_folder() -> Path:
    return user_cache_path("hmjax") / "compiled"


def enable() -> None:
    """Keep every compiled program, in JAX's cache folder if one is set and otherwise in ours."""
    limit = 1e6 * number_setting("HMJAX_CACHE_MEGABYTES", MEGABYTES)
    named = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if "://" in str(named):
        return
    folder = Path(named or own_folder()).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        changed = folder.stat().st_mtime_ns
    except OSError:
        jax.config.update("jax_compilation_cache_dir", None)
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    compilation_cache.LRUCache = _Programs  # type: ignore[misc]
    compilation_cache.reset_cache()
    warnings.filterwarnings("ignore", "Error reading persistent compilation cache entry")
    atexit.register(_trim_if_changed, folder, changed, limit)


@contextlib.contextmanager
def switched_off() -> Iterator[None]:
    before = jax.config.values["jax_enable_compilation_cache"]
    jax.config.update("jax_enable_compilation_cache", False)
    compilation_cache.reset_cache()
    try:
        yield
    finally:
        jax.config.update("jax_enable_compilation_cache", before)
        compilation_cache.reset_cache()


def _trim_if_changed(folder: Path, changed: int, limit: float) -> None:
    """Only a run that added a file pays for listing the folder."""
    with contextlib.suppress(OSError):
        if folder.stat().st_mtime_ns != changed:
            trim(folder, limit)


def trim(folder: Path, limit: float) -> None:
    """Delete the programs that were used longest ago, until the rest fit in `limit` bytes."""
    all_ours, files = folder == own_folder(), []
    for entry in os.scandir(folder):
        with contextlib.suppress(OSError):  # another run may be trimming too
            if entry.is_file() and (all_ours or PROGRAM_FILE.fullmatch(entry.name)):
                files.append((entry.stat().st_mtime_ns, entry.stat().st_size, entry.name))
    kept = 0
    for _, size, name in sorted(files, reverse=True):
        kept += size
        if kept > limit:
            with contextlib.suppress(OSError):
                (folder / name).unlink()
