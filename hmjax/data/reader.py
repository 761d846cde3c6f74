"""Reads a series or table from a file onto a model's axes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hmjax.data.combining import Combiner
from hmjax.data.entries import Entry, find_entries
from hmjax.data.labels import UNLABELLED, YEAR, Matcher
from hmjax.data.layout import Table, find_table
from hmjax.data.names import quoted
from hmjax.data.placement import Observation, Placement, place
from hmjax.data.selection import label_of, select_rows
from hmjax.data.source import Source
from hmjax.data.values import read_values
from hmjax.data.workbook import open_sheet
from hmjax.errors import InputError, listing
from hmjax.model import Axis, Domain

ANY_NUMBER = Domain()


@dataclass(frozen=True, eq=False)
class Reading:
    """What was read. `values` has the shape of the axes, and NaN where the file has no value."""

    values: np.ndarray
    notices: tuple[str, ...]
    description: str
    sha256: str
    aggregated: bool = False  # whether a value is made of several cells
    unmatched: tuple[str, ...] = ()  # the file's numbers that are not on the first axis


@dataclass(frozen=True)
class _Extract:
    """The selected cells of a file, before they are put on the model's axes."""

    table: Table
    series: str
    observations: list[Observation]
    notices: list[str]
    sha256: str


def read(
    source: Source, axes: tuple[Axis, ...], domain: Domain = ANY_NUMBER, *, sparse: bool = False
) -> Reading:
    """The values that `source` points at, matched by label with `axes`.

    Gaps get a notice, unless the values are meant to be `sparse`.
    """
    matchers = [Matcher(axis) for axis in axes]
    for later in [each for each in matchers if each.is_time][1:]:
        later.is_time = False  # in a matrix of years by years, only the rows are aligned
    extract = _combined(source, matchers, domain) if source.combine else _extract(source, matchers)
    return _finish(extract, source, matchers, domain, sparse)


def read_years(source: Source, domain: Domain = ANY_NUMBER) -> tuple[Axis, Reading]:
    """An annual series, on every year from its first value to its last. Gaps are NaN."""
    any_year = [Matcher(Axis(YEAR, ()))]
    extract = _combined(source, any_year, domain) if source.combine else _extract(source, any_year)
    years = [int(entry.period.year) for entry, _ in extract.observations if entry.period]
    axis = Axis(YEAR, range(min(years), max(years) + 1) if years else ())
    reading = _finish(extract, source, [Matcher(axis)], domain, sparse=False)
    present = np.flatnonzero(~np.isnan(reading.values))
    span = slice(present[0], present[-1] + 1)
    return Axis(YEAR, axis.labels[span]), replace(reading, values=reading.values[span])


def _extract(source: Source, axes: list[Matcher]) -> _Extract:
    sheet, sha256 = open_sheet(source)
    notices: list[str] = []
    table = find_table(sheet, source, axes)
    rows = select_rows(table, source, axes, notices)
    entries = find_entries(table, rows, source, axes, notices)
    observations = list(zip(entries, read_values(table, entries, source, notices), strict=True))
    return _Extract(table, _series_name(table, entries, axes), observations, notices, sha256)


def _combined(source: Source, axes: list[Matcher], domain: Domain) -> _Extract:
    """Read on the file's finer labels, then gathered into the model's groups."""
    combiner = Combiner(source, axes)
    fine = _extract(combiner.source, combiner.fine_axes)
    cells = [each for each in fine.observations if not math.isnan(each[1])]
    if source.combine == "sum":  # its parts may be smaller than it must be
        domain = Domain(at_least=0) if max(domain.above, domain.at_least) >= 0 else ANY_NUMBER
    gathered = combiner.gather(cells, f"{fine.table.sheet}, {fine.series}", fine.notices)
    _check_domain(fine.table, Placement(np.zeros(0), combiner.used), source, domain)
    return replace(fine, observations=gathered)


def _finish(
    extract: _Extract, source: Source, axes: list[Matcher], domain: Domain, sparse: bool
) -> Reading:
    name = f"{extract.table.sheet}, {extract.series}"
    placed = place(extract.observations, axes, source, name)
    if not placed.used:
        raise InputError(_nothing_matched(extract, placed, axes, name))
    _check_domain(extract.table, placed, source, domain)
    notices = [*extract.notices, *placed.notices, *_check_counting(extract, axes, name)]
    if placed.gaps and not sparse:
        notices.append(f"{name} is missing {placed.gaps}.")
    rules = [placed.rule, source.combine and f"each group takes the {source.combine} of its rows"]
    description = "; ".join(
        filter(None, [f"{source.selection(name)}: {_extent(placed.values, axes)}", *rules])
    )
    return Reading(
        placed.values,
        tuple(source.shortened(each) for each in notices),
        source.shortened(description),
        extract.sha256,
        placed.aggregated or source.combine is not None,
        tuple(axes[0].unmatched_labels) if axes else (),
    )


def _check_counting(extract: _Extract, axes: list[Matcher], name: str) -> Iterator[str]:
    """Rows that count from 1 match most of an axis that counts from 0, each one place too far."""
    for number, axis in enumerate(each for each in axes if not each.is_time):
        labels = axis.axis.labels
        absent = sorted(
            set(range(len(labels))) - {e.position[number] for e, _ in extract.observations}
        )
        if not absent or labels != tuple(range(len(labels))):
            continue
        unlabelled = UNLABELLED.fullmatch(axis.name)
        problem = (
            f"{name}: the model counts its {axis.name} from 0 to {labels[-1]}, and the file lacks "
            f"{listing(absent)}"
        )
        if axis.unmatched_labels:
            problem += f" but has {listing(dict.fromkeys(axis.unmatched_labels))}"
        remedy = (
            "Count from 0 in the file, or give the model's array an Axis with the file's labels."
        )
        if unlabelled and axis.unmatched_labels:
            raise InputError(f"{problem}. {remedy}")
        if absent[0] == 0 and (unlabelled or axis.unmatched_labels):
            yield f"{problem}. Check that the file does not count from 1."


def _series_name(table: Table, entries: list[Entry], axes: list[Matcher]) -> str:
    if table.value_column is not None:
        rows = "" if table.row_label is None else f"rows {quoted(table.row_label)}, "
        return f"{rows}column {quoted(table.header.cell(table.value_column))}"
    if len(axes) == 1 and entries:
        row = entries[0].row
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
        + "".join(f" {notice}" for notice in extract.notices)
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
        place += ", with the rest of its group" * (bool(source.combine) and results.size > 0)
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
