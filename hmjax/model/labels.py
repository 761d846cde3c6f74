"""Names for the entries of arrays, and the values that those entries may take."""

import itertools
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hmjax.errors import InputError, unknown

Label = int | float | str


@dataclass(frozen=True, init=False)
class Axis:
    """A named dimension, such as `Axis("year", range(1950, 2051, 5))`."""

    name: str
    labels: tuple[Label, ...]

    def __init__(self, name: str, labels: Iterable[Label]) -> None:
        plain = tuple(each.item() if hasattr(each, "item") else each for each in labels)
        if len(set(plain)) != len(plain):
            raise InputError(f"Axis {name!r} repeats a label. Give each entry its own.")
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "labels", plain)

    def __len__(self) -> int:
        return len(self.labels)


def entry_labels(name: str, axes: Sequence[Axis]) -> list[str]:
    """Labels such as `theta[25]` or `health[1990, 65]`, in the order of `ravel`."""
    if not axes:
        return [name]
    entries = itertools.product(*(axis.labels for axis in axes))
    return [f"{name}[{', '.join(map(str, entry))}]" for entry in entries]


def select(label: str, axes: Sequence[Axis], use: str) -> dict[str, int]:
    """The entries that a label names, with their flat positions.

    It names them all as `theta`, one as `theta[25]`, or some as `health[1990:2000, :]`. Both ends
    of a slice are included.
    """
    name, entries = base_name(label), entry_labels(base_name(label), axes)
    if label == name or label in entries:
        return {each: i for i, each in enumerate(entries) if label in (name, each)}
    parts = label.removeprefix(f"{name}[").removesuffix("]").split(",")
    if len(parts) != len(axes) or not label.endswith("]"):
        raise unknown("entry", label, entries, use)
    chosen = []
    for part, axis in zip(parts, axes, strict=True):
        names = [str(each) for each in axis.labels]
        first, colon, last = (each.strip() for each in part.partition(":"))
        ends = (first or names[0], last or names[-1]) if colon else (first, first)
        for end in ends:
            if end not in names:
                raise unknown(axis.name, end, names, use)
        chosen.append(range(names.index(ends[0]), names.index(ends[1]) + 1))
    shape = tuple(map(len, axes))
    places = [int(np.ravel_multi_index(each, shape)) for each in itertools.product(*chosen)]
    if not places:
        raise InputError(f"{use} names no entry. Put the first label of a slice before its last.")
    return {entries[place]: place for place in places}


def base_name(label: str) -> str:
    """`theta` for `theta[25]`."""
    return label.partition("[")[0]


def is_among(label: str, names: Collection[str]) -> bool:
    """Whether `names` holds this entry, or the whole profile that it belongs to."""
    return label in names or base_name(label) in names


@dataclass(frozen=True)
class Domain:
    """An interval of finite numbers. `above` and `below` exclude their ends."""

    above: float = -math.inf
    at_least: float = -math.inf
    below: float = math.inf
    at_most: float = math.inf

    def contains(self, values: Any) -> Any:
        """Entry by entry, for NumPy and JAX arrays alike. NaN is never contained."""
        inside = (values > self.above) & (values < self.below)
        return inside & (values >= self.at_least) & (values <= self.at_most)

    @property
    def ends(self) -> tuple[Any, Any]:
        return np.maximum(self.above, self.at_least), np.minimum(self.below, self.at_most)

    def __str__(self) -> str:
        limits = [
            f"{word.replace('_', ' ')} {limit:g}"
            for word, limit in vars(self).items()
            if math.isfinite(limit)
        ]
        return " and ".join(limits) or "finite"
