"""Running a user's model file afresh, with an account of every file that it reads."""

import contextlib
import functools
import hashlib
import importlib.machinery
import inspect
import os
import sys
import types
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import jax

from hmjax import startup
from hmjax.files import PACKAGE, is_users

_opened: ContextVar[dict[Path, None] | None] = ContextVar("opened", default=None)


def relative(path: str | Path, folder: Path) -> str:
    """A file's name from the package or the job's folder, which tells nothing of the machine."""
    if (whole := Path(path).resolve()).is_relative_to(PACKAGE):
        return whole.relative_to(PACKAGE.parent).as_posix()
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return whole.name


def source_hash(code: Any) -> str | None:
    """Of a function or a class, if Python can find its text."""
    try:
        return hashlib.sha256(inspect.getsource(code).encode()).hexdigest()
    except (OSError, TypeError):
        return None


def _note_opening(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and (opened := _opened.get()) is not None:
        file, _, flags = arguments
        if isinstance(file, str | bytes | os.PathLike) and not flags & (os.O_WRONLY | os.O_CREAT):
            opened[Path(os.fsdecode(file)).absolute()] = None


@functools.cache
def _listen() -> None:
    sys.addaudithook(_note_opening)  # once, since a hook cannot be removed


@contextlib.contextmanager
def files_read(found: list[Path]) -> Iterator[None]:
    """Add to `found` the user's own files that Python opens within."""
    _listen()
    opened: dict[Path, None] = {}
    token = _opened.set(opened)
    try:
        yield
    finally:
        _opened.reset(token)
    caches = (str(jax.config.values["jax_compilation_cache_dir"]), str(Path.home() / ".cache"))
    for path in opened:
        own = is_users(path) and path.suffix != ".pyc" and not str(path).startswith(caches)
        if own and path.is_file() and path not in found:
            found.append(path)


class _SourceLoader(importlib.machinery.SourceFileLoader):
    """Python's cached bytecode misses an edit that keeps a file's size within one second."""

    def get_code(self, fullname: str) -> types.CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class _Finder:
    """Finds the user's modules as Python would, and remembers their names."""

    def __init__(self) -> None:
        self.names: list[str] = []

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> Any:
        if name.partition(".")[0] in sys.builtin_module_names:
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path, target)
        places = spec and ([spec.origin] if spec.origin else spec.submodule_search_locations)
        if not (spec and places and all(map(is_users, places))):
            return None
        if isinstance(spec.loader, importlib.machinery.SourceFileLoader):
            spec.loader = _SourceLoader(name, str(spec.origin))
        elif spec.origin:  # a compiled extension cannot be loaded twice
            return None
        self.names.append(name)
        return spec


def _neighbours(folder: Path) -> dict[str, types.ModuleType]:
    """Modules imported earlier, as in a notebook, that would stand in for this folder's."""
    tops = {each.stem for each in folder.iterdir() if each.suffix == ".py" or each.is_dir()}
    tops -= {"__main__", PACKAGE.name}
    return {
        name: module
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] in tops
        and (file := getattr(module, "__file__", None))
        and is_users(file)
    }


def run_file(path: Path, code: bytes) -> types.ModuleType:
    """The file's module, with the modules that it imports as they are on disk now."""
    module = types.ModuleType(f"hmjax_user_model_{hashlib.sha256(code).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    startup.code_matches_disk = False  # the file may patch anything
    finder, earlier = _Finder(), _neighbours(path.parent)
    for name in earlier:
        del sys.modules[name]
    importlib.invalidate_caches()
    sys.path.insert(0, str(path.parent))
    place = sys.meta_path.index(importlib.machinery.PathFinder)
    sys.meta_path.insert(place, finder)
    try:
        exec(compile(code, path, "exec"), vars(module))
    finally:
        sys.meta_path.remove(finder)
        sys.path.remove(str(path.parent))
        for name in finder.names:  # another model's folder may hold modules of the same names
            sys.modules.pop(name, None)
        sys.modules.update(earlier)
    return module
