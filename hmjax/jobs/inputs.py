"""Reads the numbers that a job gives inline or in files, and keeps the account of them."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hmjax import data
from hmjax.errors import InputError
from hmjax.jobs.arrays import as_array, by_label, fill_gaps
from hmjax.jobs.sections import parse
from hmjax.jobs.sources import Profile
from hmjax.model import Axis, Domain, Parameters
from hmjax.model.labels import entry_labels
from hmjax.model.parameters import declarations

KNOT_MARGIN_YEARS = 200  # years beyond the model's in which a path's file may have a knot


def source_record(use: str, path: object, content: bytes | str, description: str) -> dict[str, str]:
    """The account of a file, from its content or from the hash of that."""
    digest = content if isinstance(content, str) else hashlib.sha256(content).hexdigest()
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
        self.sources.append(source_record(use, source.file, reading.sha256, reading.description))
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
                given_on = (
                    Axis(
                        "year",
                        range(min(years) - KNOT_MARGIN_YEARS, max(years) + KNOT_MARGIN_YEARS),
                    ),
                    *axes[1:],
                )
            source = with_default_column(profile, name, len(axes))
            reading = data.read(source, given_on, domain, sparse=profile.fill is not None)
            between = {int(each) for each in reading.unmatched if each.isdecimal()}
            if profile.fill and between and np.isnan(reading.values).any():  # and so do other ages
                labels: Any = between | set(given_on[0].labels)
                given_on = (Axis(axes[0].name, sorted(labels)), *axes[1:])
                reading = data.read(source, given_on, domain, sparse=True)
            values = self.note(use, source, reading)
        if profile.fill:
            values = fill_gaps(use, values, given_on[0], axes[0], profile.fill)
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


def with_default_column(source: Any, name: str, dimensions: int = 1) -> Any:
    unselected = source.column is None and source.row is None and dimensions == 1
    return source.model_copy(update={"column": name}) if unselected else source
