"""Series and DataFrames in a job given from Python, put in a job file's terms."""

from typing import Any

import numpy as np
import pandas as pd

from hmjax.data.frames import Frame
from hmjax.errors import InputError
from hmjax.jobs.sources import Target


def in_job_terms(value: pd.Series | pd.DataFrame, path: tuple[str, ...]) -> Any:
    """What `value` means at this place in a job. Elsewhere it is a table like any mapping."""
    match path:
        case ("targets" | "parameters" | "sample", _, "file") | (_, _, _, "file"):
            return Frame(value)
        case ("estimate", "covariance" | "matrix", "file"):
            return Frame(_as_matrix(value))
        case ("sample", name) if isinstance(value, pd.Series):
            return {"file": value.rename(name)}
        case ("estimate", "covariance" | "matrix") | ("sample", _):
            return {"file": value}
        case (*_, _, _, "values" | "scale" | "std_error" | "weight"):
            return _by_label(value, path)
        case ("targets", _) if not set(value.keys()) <= Target.model_fields.keys():
            return {"values": value}
        case ("parameters", _) | ("scenarios", _, _):
            return {"values": value}
        case ("targets",) if isinstance(value, pd.Series) and value.dtype != object:
            return _by_moment(_by_label(value, path))
    return dict(value.items())


def _as_matrix(value: pd.Series | pd.DataFrame) -> pd.DataFrame:
    if isinstance(value, pd.Series):
        value = pd.DataFrame(np.diag(value), value.index, value.index)
    return value


def _by_label(value: pd.Series | pd.DataFrame, path: tuple[str, ...]) -> dict[str, Any]:
    """A DataFrame's rows are the first axis, and its columns the second."""

    def label(*keys: Any) -> str:
        parts = (part for key in keys for part in (key if isinstance(key, tuple) else [key]))
        return ", ".join(map(str, parts))

    if isinstance(value, pd.Series):
        pairs = [(label(row), each) for row, each in value.items()]
    else:
        pairs = [(label(r, c), each) for c, own in value.items() for r, each in own.items()]
    labels = pd.Index([name for name, _ in pairs])
    if labels.has_duplicates:
        raise InputError(
            f"{'.'.join(path)} gives {labels[labels.duplicated()][0]} twice. Remove one."
        )
    return dict(pairs)


def _by_moment(values: dict[str, Any]) -> dict[str, Any]:
    """From labels such as `wapr[1990]`, which a covariance has too."""
    targets: dict[str, Any] = {}
    for moment, value in values.items():
        name, bracket, label = moment.partition("[")
        if bracket:
            targets.setdefault(name, {}).setdefault("values", {})[label.removesuffix("]")] = value
        else:
            targets.setdefault(name, {})["value"] = value
    return targets
