"""Numbers that a job gives inline or in files, as arrays on a model's axes."""

import hashlib
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hmjax import data
from hmjax.errors import InputError, unknown
from hmjax.jobs.sections import parse
from hmjax.jobs.sources import Profile
from hmjax.model import Axis, Domain, Parameters
from hmjax.model.labels import entry_labels
from hmjax.model.parameters import declarations

REACH = 200  # years beyond the model's in which a path's file may have a knot


def source_record(use: str, path: Path, content: bytes, description: str) -> dict[str, str]:
    """The account of a file that is not a table."""
    digest = hashlib.sha256(content).hexdigest()
    return {"use": use, "file": str(path), "sha256": digest, "description": description}


@dataclass
class Inputs:
    """Reads a job's data, and keeps the account of what was read."""

    sources: list[dict[str, str]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    def read(
        self, use: str, source: data.Source, axes: tuple[Axis, ...], domain: Domain
    ) -> np.ndarray:
        return self.note(use, source, data.read(source, axes, domain))

    def note(self, use: str, source: data.Source, reading: data.Reading) -> np.ndarray:
        self.sources.append(
            {
                "use": use,
                "file": str(source.file),
                "sha256": reading.sha256,
                "description": reading.description,
            }
        )
        self.notices.extend(f"{use}: {notice}" for notice in reading.notices)
        return np.array(reading.values)

    def parameter_values(
        self, kind: type[Parameters], given: Mapping[str, Any], section: str
    ) -> dict[str, np.ndarray]:
        """Arrays by label. Whole profiles come first, so that single entries override them."""
        values = {}
        for label in sorted(given, key=lambda label: "[" in label):
            name, position = kind.locate(label)
            declared = declarations(kind)[name]
            axes = declared.axes if position is None else ()
            use = f"{section}.{label}"
            if isinstance(given[label], dict) and axes:
                profile = parse(Profile, given[label], use)
                values[label] = self._profile(use, name, profile, axes, declared.domain)
            else:
                values[label] = as_array(use, given[label], axes)
        return values

    def _profile(
        self, use: str, name: str, profile: Profile, axes: tuple[Axis, ...], domain: Domain
    ) -> np.ndarray:
        if (profile.file is None) == (profile.values is None):
            raise InputError(f"{use}: give either `file` or `values`.")
        given_on = axes
        if profile.values is not None:
            refuse_file_keys(use, profile)
            values = by_label(use, profile.values, axes)
        else:
            if profile.fill and axes[0].name == "year" and profile.align is None:
                # Knots between the model's years, or beyond them, shape the path too.
                years = np.array(axes[0].labels, int)
                given_on = (Axis("year", range(min(years) - REACH, max(years) + REACH)), *axes[1:])
            source = with_default_column(profile, name, axes)
            reading = data.read(source, given_on, domain, sparse=profile.fill is not None)
            values = self.note(use, source, reading)
        if profile.fill:
            values = _fill(use, values, given_on[0], axes[0], profile.fill)
        if np.isnan(values).any():
            label = entry_labels(name, axes)[int(np.argmax(np.isnan(values)))]
            raise InputError(
                f"{use} has no value for {label}. Give every entry, or complete the path with "
                'fill = "linear" or fill = "hold".'
            )
        return values


def refuse_file_keys(use: str, source: data.Source) -> None:
    if unused := sorted(source.model_fields_set & data.Statistic.model_fields.keys()):
        raise InputError(f"{use}: `{unused[0]}` applies only to a `file`. Remove it.")


def with_default_column(source: Any, name: str, axes: tuple[Axis, ...]) -> Any:
    unselected = source.column is None and source.row is None and len(axes) == 1
    return source.model_copy(update={"column": name}) if unselected else source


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


def _fill(use: str, values: np.ndarray, given_on: Axis, axis: Axis, rule: str) -> np.ndarray:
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
