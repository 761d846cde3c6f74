"""Reads a series or table from a file onto a model's axes."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hmjax.data.entries import find_entries
from hmjax.data.labels import YEAR, Matcher
from hmjax.data.layout import Table, find_table
from hmjax.data.names import listing, quoted
from hmjax.data.placement import Observation, Placement, place
from hmjax.data.selection import label_of, select_rows
from hmjax.data.source import Source
from hmjax.data.values import read_values
from hmjax.data.workbook import open_sheet
from hmjax.errors import InputError
from hmjax.model import Axis, Domain

ANY_NUMBER = Domain()


@dataclass(frozen=True, eq=False)
class Reading:
    """What was read. `values` has the shape of the axes, and NaN where the file has no value."""

    values: np.ndarray
    notices: tuple[str, ...]
    description: str
    sha256: str


@dataclass(frozen=True)
class _Extract:
    """The selected cells of a file, before they are put on the model's axes."""

    table: Table
    observations: list[Observation]
    notices: list[str]
    sha256: str


def read(source: Source, axes: tuple[Axis, ...], domain: Domain = ANY_NUMBER) -> Reading:
    """The values that `source` points at, matched by label with `axes`."""
    matchers = [Matcher(axis) for axis in axes]
    for later in [each for each in matchers if each.is_time][1:]:
        later.is_time = False  # in a matrix of years by years, only the rows are aligned
    return _finish(_extract(source, matchers), source, matchers, domain)


def read_years(source: Source, domain: Domain = ANY_NUMBER) -> tuple[Axis, Reading]:
    """An annual series, on every year from its first value to its last. Gaps are NaN."""
    extract = _extract(source, [Matcher(Axis(YEAR, ()))])
    years = [entry.period.year for entry, _ in extract.observations if entry.period]
    axis = Axis(YEAR, range(min(years), max(years) + 1) if years else ())
    reading = _finish(extract, source, [Matcher(axis)], domain)
    present = np.flatnonzero(~np.isnan(reading.values))
    span = slice(present[0], present[-1] + 1)
    trimmed = Reading(reading.values[span], reading.notices, reading.description, reading.sha256)
    return Axis(YEAR, axis.labels[span]), trimmed


def _extract(source: Source, axes: list[Matcher]) -> _Extract:
    sheet, sha256 = open_sheet(source)
    notices: list[str] = []
    table = find_table(sheet, source, axes)
    rows = select_rows(table, source, axes, notices)
    entries = find_entries(table, rows, source, axes, notices)
    values = read_values(table, entries, source, notices)
    return _Extract(table, list(zip(entries, values, strict=True)), notices, sha256)


def _finish(extract: _Extract, source: Source, axes: list[Matcher], domain: Domain) -> Reading:
    sheet, series = extract.table.sheet, _series_name(extract, axes)
    placed = place(extract.observations, axes, source, f"{sheet}, {series}")
    if not placed.used:
        raise InputError(_nothing_matched(extract, placed, axes, f"{sheet}, {series}"))
    _check_domain(extract.table, placed, source, domain)
    # Notices and descriptions go into results, which should not depend on the folder.
    short = Path(sheet.file).name
    notices = [each.replace(sheet.file, short) for each in (*extract.notices, *placed.notices)]
    parts = [str(sheet).replace(sheet.file, short), series]
    if source.section is not None:
        parts.append(f"under {source.section!r}")
    parts += [f"{name} = {value}" for name, value in (source.where or {}).items()]
    if source.factor not in (None, 1):
        parts.append(f"times {source.factor:g}")
    description = f"{', '.join(parts)}: {_extent(placed.values, axes)}"
    description += f"; {placed.rule}" if placed.rule else ""
    return Reading(placed.values, tuple(notices), description, extract.sha256)


def _series_name(extract: _Extract, axes: list[Matcher]) -> str:
    table = extract.table
    if table.value_column is not None:
        rows = "" if table.row_label is None else f"rows {quoted(table.row_label)}, "
        return f"{rows}column {quoted(table.header.cell(table.value_column))}"
    if len(axes) == 1 and extract.observations:
        row = extract.observations[0][0].row
        return f"row {quoted(label_of(row) or row.cell(0))} ({table.sheet.position(row)})"
    label = "" if table.row_label is None else f"rows {quoted(table.row_label)}, "
    return f"{label}{axes[table.across or 0].name} across the columns"


def _extent(values: np.ndarray, axes: list[Matcher]) -> str:
    """Such as `12 values from 0.0616 to 0.2062, year 1960 to 2015`."""
    present = np.argwhere(~np.isnan(values))
    low, high = np.nanmin(values), np.nanmax(values)
    parts = [f"{len(present)} values between {low:g} and {high:g}"]
    if len(present) == 1:
        parts = [f"1 value of {low:g}"]
    for axis, places in zip(axes, present.T, strict=True):
        if axis.is_numeric:
            labels = [axis.axis.labels[each] for each in places]
            parts.append(f"{axis.name} {min(labels)} to {max(labels)}")
    return ", ".join(parts)


def _nothing_matched(extract: _Extract, placed: Placement, axes: list[Matcher], name: str) -> str:
    periods = sorted(
        {e.period for e, value in extract.observations if e.period and not math.isnan(value)}
    )
    wanted = "; ".join(
        f"{axis.name} {listing(axis.axis.labels)}" for axis in axes if axis.axis.labels
    )
    if periods:
        return " ".join(
            [
                f"{name} has values for {listing(periods)}, which fill none of the model's periods "
                f"({wanted}).",
                *placed.notices,
                "Check the years, or choose a rule with `align` or `within_year`.",
            ]
        )
    return (
        f"{name} has no value{f' for {wanted}' if wanted else ''}. Check the cells and their "
        f"labels below {extract.table.sheet.position(extract.table.header)}."
    )


def _check_domain(table: Table, placed: Placement, source: Source, domain: Domain) -> None:
    """Checks each cell, since a mean could hide a wrong one, and then what they add up to."""
    cells = np.array([value for _, value in placed.used])
    results = placed.values[~np.isnan(placed.values)]
    summed = source.within_year == "sum"
    wrong = np.flatnonzero(~(ANY_NUMBER if summed else domain).contains(cells))
    if wrong.size:
        entry, value = placed.used[wrong[0]]
        place, checked = table.sheet.place(entry.row, entry.column), cells
    elif summed and not domain.contains(results).all():
        value = results[~domain.contains(results)][0]
        place, checked = f"{table.sheet}, summed over a year", results
    else:
        return
    factor = source.factor or 1.0
    scaled = "" if factor == 1 else f" (after `factor = {factor:g}`)"
    remedy = "Correct it or, if it marks a missing value, list it in `missing`."
    if math.isfinite(value) and domain.contains(checked / 100).all():
        if wrong.size > len(cells) / 2 or summed:
            remedy = f"If the values are in per cent, set `factor = {factor / 100:g}`."
        else:
            remedy = (
                f"If it is in per cent, write {value / factor / 100:g}; "
                f"if all the values are, set `factor = {factor / 100:g}`."
            )
    raise InputError(f"{place}: the value {value:g}{scaled} must be {domain}. {remedy}")
