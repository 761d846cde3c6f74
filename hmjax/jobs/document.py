"""Reading job files, and laying one job over another."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hmjax.data import Source, read_text
from hmjax.errors import InputError

Document = dict[str, Any]

REPLACED_WHOLE = {
    ("estimate", "free"),
    ("estimate", "covariance"),
    ("estimate", "matrix"),
    ("ranges",),
}
ORIGINS = {"file", "value", "values", "sample"}
SELECTORS = {"column", "row"}


def read(path: Path) -> Document:
    try:
        document = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Quote text, write decimals with a point and "
            "paths with forward slashes; `hmjax init MODEL` writes an example."
        ) from None
    return plain(document, path.parent)


def plain(value: Any, folder: Path, key: str = "") -> Any:
    """Built-in types only, with each `file` made absolute."""
    if key == "file" and isinstance(value, str | Path):
        return str((folder / Path(value).expanduser()).absolute())
    if hasattr(value, "items"):  # a pandas Series too, so that its labels are kept
        return {str(name): plain(each, folder, str(name)) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each, folder) for each in value]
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
    if ORIGINS & new.keys():
        stale = ORIGINS | Source.model_fields.keys() | {"fill", "only"}
        if "file" in new and new.keys() <= {"file", "scale", "std_error", "weight"}:
            stale -= SELECTORS | {"index"}  # a file in the same layout
    elif SELECTORS & new.keys():
        stale = SELECTORS
    return {key: value for key, value in old.items() if key not in stale} | new
