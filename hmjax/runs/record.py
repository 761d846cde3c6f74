"""The format of results.json, which jobs write and reports read."""

import json
import math
from pathlib import Path
from typing import Any

from hmjax.errors import InputError

FORMAT_VERSION = 1
RECORD_FILE = "results.json"
UNDECLARED = "a parameter of the function"  # its meaning, where a model is a plain function
PAPER = "Paper"  # in data.csv, the kind of target that is a paper's own result


def json_safe(value: Any) -> Any:
    """Built-in types only, with None for every number that is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): json_safe(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [json_safe(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def require_known_format(header: Any, path: Path, latest: int = FORMAT_VERSION) -> None:
    version = header.get("format_version") if isinstance(header, dict) else None
    if not isinstance(version, int) or "command" not in header:
        raise InputError(f"{path} was not written by hmjax. Name a run folder.")
    if version > latest:
        raise InputError(
            f"{path} has format {version}, and this hmjax reads up to {latest}. Upgrade it."
        )


def record_path(run: Path) -> Path:
    """A run may be named by its folder or by its record."""
    return run if run.name == RECORD_FILE else run / RECORD_FILE


def read_record(folder: Path) -> dict[str, Any]:
    path = record_path(folder)
    try:
        record = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Name a finished run's folder."
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged ({error}). Restore it, or run the job again."
        ) from None
    require_known_format(record, path)
    record.setdefault("status", "damaged")
    return dict(record)
