"""The cells of the selected rows, each with its label on every axis."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from hmjax.errors import InputError
from hmjax.jobs.data.labels import Matcher
from hmjax.jobs.data.layout import HEADER_ROWS, Table, hints_at, index_names
from hmjax.jobs.data.names import key, listing, quoted
from hmjax.jobs.data.numbers import is_number
from hmjax.jobs.data.periods import EXAMPLES, Period, Stamp, parse_stamp, to_periods
from hmjax.jobs.data.sheet import Cell, Row
from hmjax.jobs.data.source import Source

# Columns that may complete a year, with the letter that their bare numbers lack.
PART_COLUMNS = {"quarter": "Q", "qtr": "Q", "month": "M", "period": ""}


class Entry(NamedTuple):
    row: Row
    column: int
    position: tuple[int, ...]  # on each axis but that of the years
    period: Period | None = None

    @property
    def cell(self) -> Cell:
        return self.row.cell(self.column)


def find_entries(
    table: Table, rows: list[Row], source: Source, axes: list[Matcher], notices: list[str]
) -> list[Entry]:
    down = [axis for number, axis in enumerate(axes) if number != table.across]
    index = _index_columns(table, rows, source, down)
    entries, stamps, used = [], [], []
    heads = dict(_heads(table, axes, notices))
    for row, labels in _row_labels(table, rows, source, down, index, notices):
        used.append(row)
        for column, head in heads.items():
            found = list(labels)
            if table.across is not None and head is not None:
                found.insert(table.across, head)
            entries.append(Entry(row, column, tuple(e for e in found if isinstance(e, int))))
            stamps += [each for each in found if isinstance(each, Stamp)]
    _check_widths(table, used, notices)
    if stamps:
        entries = _dated(table, entries, stamps, source, notices)
    _check_repeats(table, entries, axes, index)
    return entries


def _index_columns(table: Table, rows: list[Row], source: Source, down: list[Matcher]) -> list[int]:
    names = index_names(source)
    if names and not down and table.across is not None:
        return []  # it names the header's own corner, as when a file was transposed
    if names and len(names) != len(down):
        raise InputError(
            f"{table.sheet}: `index` must name one column for each of these axes: "
            f"{listing(axis.name for axis in down) or 'none'}."
        )
    if names:
        return [table.column(name) for name in names]
    sample = [row for row in rows[:HEADER_ROWS] if table.has_values(row)] or rows[:HEADER_ROWS]
    columns: list[int] = []
    for axis in down:
        columns.append(_index_column(table, sample, axis, taken=columns))
    return columns


def _index_column(table: Table, rows: list[Row], axis: Matcher, taken: list[int]) -> int:
    if table.columns_named(axis.name):
        return table.column(axis.name)
    header = table.header
    free = sorted(set(range(len(header.cells))) - {*table.value_columns, *taken})
    needed = len(rows) / 2 if axis.is_time else 0
    fitting = [each for each in free if sum(axis.accepts(row.cell(each)) for row in rows) > needed]
    columns = [each for each in fitting if hints_at(header.cell(each), axis)]
    if not columns and not axis.is_numeric:
        columns = fitting
    # Other numbers may pass for ages or years by chance, so only the leading column is trusted.
    if not columns and rows and (axis.is_time or table.across is not None):
        first = min(min(row.filled()) for row in rows)
        columns = [
            each for each in fitting if each == first and (axis.is_time or fitting == [each])
        ]
    columns = columns or [each for each in free if hints_at(header.cell(each), axis)]
    if len(columns) == 1:
        return columns[0]
    example = EXAMPLES if axis.is_time else listing(axis.axis.labels)
    names = listing(quoted(header.cell(each)) for each in columns or free if header.text(each))
    raise InputError(
        f"{table.sheet.place(header)}: it is not clear which column holds the {axis.name} "
        f"({example}). Name it {axis.name!r} in the file"
        + (f", or set `index` to one of {names}." if names else ".")
    )


def _heads(
    table: Table, axes: list[Matcher], notices: list[str]
) -> Iterator[tuple[int, int | Stamp | None]]:
    """Each column of values, with its label if the table is wide."""
    header = table.header
    if table.across is None:
        yield table.value_columns[0], None
        return
    axis = axes[table.across]
    if not axis.is_time:
        yield from ((each, axis.position(header.cell(each))) for each in table.across_columns)
        return
    first = table.across_columns[0]
    below = table.body[0] if table.body else header
    if _with_part(header.text(first), below.text(first)):  # quarters under their years
        year = ""
        for column in range(first, len(below.cells)):
            year = header.text(column) or year
            if stamp := _with_part(year, below.text(column)):
                yield column, stamp
        return
    for column in range(first, len(header.cells)):
        if stamp := parse_stamp(header.cells[column]):
            yield column, stamp
        elif any(is_number(row.cell(column)) for row in table.body[:HEADER_ROWS]):
            _skip_undated(table, header, column, notices)


def _with_part(year: str, part: str) -> Stamp | None:
    stamp = parse_stamp(f"{year} {part}") if year and part[:1].isalpha() else None
    return stamp if stamp and stamp.months else None


def _row_labels(
    table: Table,
    rows: list[Row],
    source: Source,
    down: list[Matcher],
    index: list[int],
    notices: list[str],
) -> Iterator[tuple[Row, list[int | Stamp]]]:
    """The rows that are on every axis. The rest are notes, or labels that the model lacks."""
    filtered = {key(name) for name in source.where or ()}
    parts = [
        (column, PART_COLUMNS[key(cell)])
        for column, cell in enumerate(table.header.cells)
        if key(cell) in PART_COLUMNS.keys() - filtered
        and column not in (*index, *table.value_columns)
    ]
    for row in rows:
        labels: list[int | Stamp] = []
        for axis, column in zip(down, index, strict=True):
            cell = row.cell(column)
            label = _stamp(row, column, parts) if axis.is_time else axis.position(cell)
            if label is not None:
                labels.append(label)
            elif table.has_values(row) and not row.text(column):
                raise InputError(
                    f"{table.sheet.place(row, column)}: these values have no {axis.name}. "
                    "Fill it in, or delete the row."
                )
            elif table.has_values(row) and axis.is_time:
                _skip_undated(table, row, column, notices)
        if len(labels) == len(down) and (down or table.across is not None or table.has_values(row)):
            yield row, labels


def _stamp(row: Row, column: int, parts: list[tuple[int, str]]) -> Stamp | None:
    stamp = parse_stamp(row.cell(column))
    if stamp is None or stamp.months:
        return stamp
    for part, letter in parts:
        text = key(row.cell(part))
        if whole := _with_part(str(stamp.year), letter + text if text.isdigit() else text):
            return whole
    return stamp


def _skip_undated(table: Table, row: Row, column: int, notices: list[str]) -> None:
    """Leaves out `Total` or `Average`, but refuses what may be a mistyped year."""
    problem = f"{table.sheet.place(row, column)}: {quoted(row.cell(column))} is not a year or date"
    if re.match(r"\d|$|[A-Za-z]{1,3}\W?\d", row.text(column)):
        raise InputError(f"{problem}. Write it in full, like {EXAMPLES}.")
    notices.append(f"{problem}, so its values are left out.")


def _check_widths(table: Table, rows: list[Row], notices: list[str]) -> None:
    """A stray or lost delimiter moves every later cell of its row into another column."""
    if table.sheet.delimiter is None or not rows:
        return
    header = table.header
    named = max(*header.filled(), *table.value_columns) + 1
    if table.body and table.across is not None and not table.has_values(table.body[0]):
        named = max(named, max(table.body[0].filled()) + 1)
    allowed = max(len(header.cells), named, min(len(row.cells) for row in rows))
    for row in rows:
        spills = len(row.cells) > len(header.cells) and max(row.filled()) >= max(
            named, len(header.cells)
        )
        if spills or len(row.cells) > allowed or any(map(is_number, row.cells[named:])):
            raise InputError(
                f"{table.sheet.place(row)} has {len(row.cells)} cells, but the header on line "
                f"{header.line} names {named}. Put quotation marks round each cell that contains "
                f"{table.sheet.delimiter!r}, or name every column."
            )
    short = [row.line for row in rows if 1 < len(row.cells) < named]
    if short:
        notices.append(
            f"{table.sheet}: line {listing(short)} has fewer cells than the header. "
            "The absent cells are taken to be the last ones."
        )


def _dated(
    table: Table, entries: list[Entry], stamps: list[Stamp], source: Source, notices: list[str]
) -> list[Entry]:
    """The entries within `years`, with their periods."""
    periods = to_periods(stamps)
    if periods is None:
        raise InputError(
            f"{table.sheet}: the dates below {table.sheet.position(table.header)} mix years, "
            "quarters and months, or do not show whether the day or the month comes first. "
            f"Write them all in one way, like {EXAMPLES}, or keep one frequency with `where`."
        )
    days = {stamp.months for stamp in stamps if stamp.months}
    if periods[0].per_year == 1 and len(days) > 1:
        notices.append(
            f"{table.sheet} has one date a year, in varying months. Each stands for its year."
        )
    first, last = source.years or (0, 9999)
    kept = [
        entry._replace(period=period)
        for entry, period in zip(entries, periods, strict=True)
        if first <= period.year <= last
    ]
    if not kept:
        raise InputError(
            f"{table.sheet} runs from {min(periods)} to {max(periods)}, so "
            f"`years = [{first}, {last}]` leaves nothing. Change `years`."
        )
    return kept


def _check_repeats(
    table: Table, entries: list[Entry], axes: list[Matcher], index: list[int]
) -> None:
    seen: dict[object, Entry] = {}
    for entry in entries:
        first = seen.setdefault((entry.position, entry.period), entry)
        if first is entry:
            continue
        sheet, header = table.sheet, table.header
        what = describe(entry.position, entry.period, axes) or "a value"
        if first.row is entry.row:
            places = (
                f"{sheet.position(header, first.column)} and {sheet.position(header, entry.column)}"
            )
        else:
            places = f"{sheet.position(first.row)} and {sheet.position(entry.row)}"
        differing = [
            column
            for column in header.filled()
            if column not in (*table.value_columns, *index)
            and key(first.row.cell(column)) != key(entry.row.cell(column))
            and not is_number(first.row.cell(column))
        ]
        filters = ", ".join(f'"{header.text(c)}" = "{first.row.text(c)}"' for c in differing)
        choice = f"`where = {{ {filters} }}`" if filters else "`where` or `section`"
        raise InputError(
            f"{sheet}: {what} is repeated, at {places}. Delete one, or choose rows with {choice}."
        )


def describe(position: tuple[int, ...], period: object, axes: list[Matcher]) -> str:
    """Such as `year 1990, age 65`."""
    places = iter(position)
    labels = [period if axis.is_time else axis.axis.labels[next(places)] for axis in axes]
    return ", ".join(f"{axis.name} {label}" for axis, label in zip(axes, labels, strict=True))
