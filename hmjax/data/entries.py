"""The cells of the selected rows, each with its label on every axis."""

from typing import NamedTuple

from hmjax.data.headings import column_labels, row_labels
from hmjax.data.index import index_columns
from hmjax.data.labels import Matcher
from hmjax.data.layout import Table
from hmjax.data.names import key, quoted
from hmjax.data.numbers import cleaned_text, is_number
from hmjax.data.periods import EXAMPLES, Period, Stamp, to_periods
from hmjax.data.sheet import Cell, Row, Sheet, text_of
from hmjax.data.source import Source
from hmjax.errors import InputError, listing


class Entry(NamedTuple):
    row: Row
    column: int
    position: tuple[int, ...]  # on each axis but that of the years
    period: Period | None = None

    @property
    def cell(self) -> Cell:
        return self.row.cell(self.column)

    def cite(self, sheet: Sheet) -> str:
        """The place and the content, to begin a message."""
        return f"{sheet.place(self.row, self.column)}: {quoted(self.cell)}"


def find_entries(
    table: Table, rows: list[Row], source: Source, axes: list[Matcher], notices: list[str]
) -> list[Entry]:
    down = [axis for number, axis in enumerate(axes) if number != table.across]
    index = index_columns(table, rows, source, down)
    entries, stamps, used = [], [], []
    heads = dict(column_labels(table, axes, index, notices))
    for row, labels in row_labels(table, rows, source, down, index, notices):
        used.append(row)
        for column, head in heads.items():
            found = list(labels)
            if table.across is not None and head is not None:
                found.insert(table.across, head)
            entries.append(Entry(row, column, tuple(e for e in found if isinstance(e, int))))
            stamps += [each for each in found if isinstance(each, Stamp)]
    check_widths(table, used, max(heads), notices)
    if stamps:
        entries = _dated(table, entries, stamps, source, notices)
    return _without_repeats(table, entries, axes, index, notices)


def check_widths(table: Table, rows: list[Row], last_column: int, notices: list[str]) -> None:
    """A stray or lost delimiter moves every later cell of its row into another column."""
    if table.sheet.delimiter is None or not rows:
        return
    header = table.header
    named = max(*header.filled, last_column) + 1
    width = max(len(header.cells), named)
    padded = max(width, min(len(row.cells) for row in rows))  # every row may end in a delimiter
    for row in rows:
        spills = any(map(text_of, row.cells[width:])) or any(map(is_number, row.cells[named:]))
        if spills or len(row.cells) > padded:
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
    if any(stamp.last_year for stamp in stamps) and any(stamp.months for stamp in stamps):
        raise InputError(
            f"{table.sheet}: the dates below {table.sheet.position(table.header)} mix spans of "
            "years with what may be months, such as 2005-10. Write spans in full, as 2005-2010."
        )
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
    _check_spans(table, entries, stamps, notices)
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


def _check_spans(
    table: Table, entries: list[Entry], stamps: list[Stamp], notices: list[str]
) -> None:
    """A span among its own years is a total or an average of them, not a further observation."""
    spans = {stamp: entry for stamp, entry in zip(stamps, entries, strict=True) if stamp.last_year}
    years = {stamp.year for stamp in stamps if not stamp.last_year}
    for span, entry in spans.items():
        if inside := sorted(years & set(range(span.year + 1, span.last_year or 0))):
            raise InputError(
                f"{table.sheet.place(entry.row, entry.column)} is for {span.year}-{span.last_year}"
                f", but {inside[0]} has a value of its own. Keep either the spans or the years."
            )
    if spans:
        first = min(spans)
        notices.append(
            f"{table.sheet}: a span of years stands at its midpoint, as {first.year}-"
            f"{first.last_year} at {first.midpoint}."
        )


def _without_repeats(
    table: Table, entries: list[Entry], axes: list[Matcher], index: list[int], notices: list[str]
) -> list[Entry]:
    """A row that repeats another in every column used counts once. Other repeats are refused."""
    seen: dict[object, Entry] = {}
    copies, used = set(), (*index, *table.value_columns)
    for entry in entries:
        first = seen.setdefault((entry.position, entry.period), entry)
        if first is entry:
            continue
        if first.row is not entry.row and _content(first.row, used) == _content(entry.row, used):
            copies.add(entry.row.line)
            continue
        sheet, header = table.sheet, table.header
        what = _describe(entry.position, entry.period, axes) or "a value"
        if first.row is entry.row:
            places = (
                f"{sheet.position(header, first.column)} and {sheet.position(header, entry.column)}"
            )
        else:
            places = f"{sheet.position(first.row)} and {sheet.position(entry.row)}"
        differing = [
            column
            for column in header.filled
            if column not in (*table.value_columns, *index)
            and key(first.row.cell(column)) != key(entry.row.cell(column))
            and not is_number(first.row.cell(column))
        ]
        filters = ", ".join(f'"{header.text(c)}" = "{first.row.text(c)}"' for c in differing)
        choice = f"`where = {{ {filters} }}`" if filters else "`where` or `section`"
        if any(axis.is_combined for axis in axes) and filters:
            choice += ". A list of values there combines their rows"
        raise InputError(
            f"{sheet}: {what} is repeated, at {places}. Delete one, or choose rows with {choice}."
        )
    if copies:
        notices.append(
            f"{table.sheet}: {table.sheet.line_word} {listing(sorted(copies))} repeats an earlier "
            "one exactly, in every column used, and counts once."
        )
    return list(seen.values())


def _content(row: Row, columns: tuple[int, ...]) -> list[str]:
    return [cleaned_text(row.cell(column)) for column in columns]


def _describe(position: tuple[int, ...], period: object, axes: list[Matcher]) -> str:
    """Such as `year 1990, age 65`."""
    places = iter(position)
    labels = [period if axis.is_time else axis.axis.labels[next(places)] for axis in axes]
    return ", ".join(f"{axis.name} {label}" for axis, label in zip(axes, labels, strict=True))
