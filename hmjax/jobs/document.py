"""Reading job files, and laying one job over another."""

import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from hmjax.data import Statistic, read_text
from hmjax.data.source import STATISTIC_KEYS
from hmjax.errors import InputError
from hmjax.jobs.pandas_objects import in_job_terms

Document = dict[str, Any]

REPLACED_WHOLE = {
    ("estimate", "free"),
    ("optimize", "free"),
    ("estimate", "covariance"),
    ("estimate", "matrix"),
    ("ranges",),
    ("specifications",),
}
ORIGINS = {"file", "value", "values", "sample", "from_run"}
SELECTORS = {"column", "row"}


def read(path: Path) -> Document:
    text = read_text(path)
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. {_remedy(text, error)}") from None
    return to_builtin_types(document, path.parent)


def _remedy(text: str, error: Exception) -> str:
    """Text pasted from a page may hold spaces, quotes and dashes that only look like TOML's."""
    if place := re.search(r"line (\d+), column (\d+)", str(error)):
        character = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
        if not (character.isascii() or character.isalnum()):
            name = unicodedata.name(character, "special character").lower()
            return f"A {name} stands there: type the plain character in its place."
    return (
        "Quote text, write decimals with a point and paths with forward slashes; "
        "`hmjax init MODEL` writes an example."
    )


def to_builtin_types(value: Any, folder: Path, path: tuple[str, ...] = ()) -> Any:
    """Built-in types only, with each `file` made absolute. `path` is the place in the job."""
    if path[:1] == ("specifications",) and len(path) == 2:
        path = ()  # each has the keys of a job
    if isinstance(value, pd.Series | pd.DataFrame):
        value = in_job_terms(value, path)
    if path[-1:] == ("file",) and isinstance(value, str | Path):
        return str((folder / Path(value).expanduser()).absolute())
    if hasattr(value, "items"):
        return {
            str(name): to_builtin_types(each, folder, (*path, str(name)))
            for name, each in value.items()
        }
    if isinstance(value, list | tuple):
        return [to_builtin_types(each, folder) for each in value]
    return value.tolist() if hasattr(value, "tolist") else value


def merge(base: Document, changes: Mapping[str, Any], path: tuple[str, ...] = ()) -> Document:
    """What `changes` leaves out comes from `base`."""
    merged = dict(base)
    for key, value in changes.items():
        here, old = (*path, key), base.get(key)
        if not (isinstance(value, dict) and isinstance(old, dict)) or here in REPLACED_WHOLE:
            merged[key] = value
        elif path in {("targets",), ("sample",), ("parameters",)}:
            merged[key] = _merge_source(old, value)
        else:
            merged[key] = value if path == ("scenarios",) else merge(old, value, here)
    return merged


def _merge_source(old: Document, new: Document) -> Document:
    """A new origin of the numbers must not inherit the old one's filters or unit factor."""
    stale: set[str] = set()
    same_layout = "file" in new and new.keys() <= {"file", "scale", "std_error", "weight"}
    if ORIGINS & new.keys():
        stale = ORIGINS | Statistic.model_fields.keys() | {"fill", "only"}
        if same_layout:
            stale -= SELECTORS | STATISTIC_KEYS | {"index"}
            if "statistic" in old:  # another wave of the same survey
                stale -= {"where", "missing", "factor", "only"}
    elif SELECTORS & new.keys():
        stale = set(SELECTORS)
    errors_were_beside = isinstance(old.get("std_error"), str) and stale and not same_layout
    if errors_were_beside or new.keys() & {"statistic", "from_run"}:
        stale.add("std_error")
    return {key: value for key, value in old.items() if key not in stale} | new
