"""Numbers by label, as arrays on a model's axes."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hmjax.errors import InputError, unknown
from hmjax.model import Axis


def as_array(use: str, given: Any, axes: tuple[Axis, ...]) -> np.ndarray:
    """One number, or nested lists in the shape of the axes."""
    shape = tuple(map(len, axes))
    cells = np.array(given, dtype=object)
    numeric = all(type(cell) in (int, float) and abs(cell) < 1e308 for cell in cells.flat)
    if not numeric or cells.shape not in {(), shape}:
        wanted = " by ".join(f"{len(axis)} ({axis.name})" for axis in axes)
        either = f", or a list of {wanted}" if axes else ""
        raise InputError(f"{use}: give one finite number{either}; found {given!r:.80}.")
    return np.broadcast_to(cells.astype(float), shape).copy()


def label_key(label: object) -> str:
    """1960, 1960.0 and " 1960" are one label."""
    parts = []
    for part in str(label).split(","):
        try:
            parts.append(f"{float(part):.12g}")
        except ValueError:
            parts.append(part.strip())
    return ", ".join(parts)


def label_positions(axes: tuple[Axis, ...]) -> dict[str, int]:
    entries = itertools.product(*(axis.labels for axis in axes))
    return {label_key(",".join(map(str, entry))): place for place, entry in enumerate(entries)}


def by_label(use: str, given: Mapping[str, float], axes: tuple[Axis, ...]) -> np.ndarray:
    """An array with NaN where `given` is silent. Two axes take keys such as "1990, 65"."""
    positions = label_positions(axes)
    values = np.full(tuple(map(len, axes)), np.nan)
    for label, value in given.items():
        if label_key(label) not in positions:
            raise unknown(
                " and ".join(axis.name for axis in axes) or "label", label, positions, use
            )
        if not np.isnan(values.flat[positions[label_key(label)]]):
            raise InputError(f"{use} gives {label} twice. Remove one.")
        values.flat[positions[label_key(label)]] = value
    return values


def chosen_entries(use: str, only: Sequence[object] | None, axes: tuple[Axis, ...]) -> np.ndarray:
    """For each entry, in the order of `ravel`, whether `only` keeps it."""
    asked = ~np.isnan(by_label(use, {label_key(each): 1 for each in only or ()}, axes).ravel())
    return asked | (only is None)


def fill_gaps(use: str, values: np.ndarray, given_on: Axis, axis: Axis, rule: str) -> np.ndarray:
    """Complete each path along the first axis. Past its ends, it keeps its end values."""
    if any(isinstance(label, str) for label in axis.labels):
        raise InputError(f"{use}: `fill` needs years or ages, but {axis.name} holds names.")
    knots, at = np.array(given_on.labels, float), np.array(axis.labels, float)

    def complete(path: np.ndarray) -> np.ndarray:
        known = np.flatnonzero(~np.isnan(path))
        if not known.size:
            return at * np.nan
        if rule == "linear":
            return np.interp(at, knots[known], path[known])
        return path[known[np.maximum(np.searchsorted(knots[known], at, side="right") - 1, 0)]]

    return np.apply_along_axis(complete, 0, values)
