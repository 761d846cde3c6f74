"""Where the table is on a sheet, and which way its axes run.

In long form each axis has a column of labels and one more column holds the values. In wide form
one axis runs across the header instead. The file decides, so a series is found either way.
"""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from hmjax.data.labels import Matcher
from hmjax.data.names import is_named, key, not_found, quoted
from hmjax.data.numbers import is_missing, is_number
from hmjax.data.sheet import Cell, Formula, Row, Sheet, text_of
from hmjax.data.source import Source
from hmjax.errors import InputError, listing

HEADER_ROWS = 200
SYMBOL_LENGTH = 2
TIME_WORDS = {"year", "years", "yr", "date", "period", "time", "quarter", "month"}


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    header: Row
    body: list[Row]
    value_column: int | None = None  # long form
    across: int | None = None  # wide form: the axis that runs across ...
    across_columns: tuple[int, ...] = ()  # ... and the columns that its labels head
    row_label: Cell | None = None

    @property
    def value_columns(self) -> tuple[int, ...]:
        return self.across_columns if self.value_column is None else (self.value_column,)

    def columns_named(self, name: Cell) -> list[int]:
        return columns_named(self.sheet, self.header, name)

    def column(self, name: Cell) -> int:
        """The one column of this name."""
        return pick_column(self.sheet, self.header, name)

    def has_values(self, row: Row) -> bool:
        return any(is_number(row.cell(column)) for column in self.value_columns)


def find_table(sheet: Sheet, source: Source, axes: Sequence[Matcher]) -> Table:
    rows = _header_candidates(sheet, source)
    name = source.column if source.column is not None else source.row
    named = [row for row in rows if name is not None and columns_named(sheet, row, name)]
    labelled = [row for row in rows if _names_axes(sheet, row, source, axes)]
    both = [row for row in named if row in labelled]
    if not both and (source.column is None or source.row is None):
        wide = _wide(sheet, axes, rows, name)
        if wide and not _is_under_long_header(wide.header, rows, named, axes):
            return wide
    if name is not None and not is_number(name):  # beside numbers, a name labels a row
        named = [row for row in named if not any(map(is_number, row.cells))]
    header = _long_header(rows, both or named or labelled)
    body = _below(sheet, header)
    if name is None:
        return Table(sheet, header, body, _only_values(sheet, header, body, source, axes))
    if source.column is not None and source.row is not None:
        return Table(
            sheet, header, body, pick_column(sheet, header, name, source), row_label=source.row
        )
    if not columns_named(sheet, header, name) and _labels_rows(sheet, body, name):
        column = _only_values(sheet, header, body, source, axes, name)
        return Table(sheet, header, body, column, row_label=name)
    return Table(sheet, header, body, pick_column(sheet, header, name, source))


def columns_named(sheet: Sheet, header: Row, name: Cell) -> list[int]:
    """Letter case counts only between short symbols, such as `c` and `C`."""
    columns = header.filled if is_number(name) else header.worded
    found = [each for each in columns if is_named(header.cells[each], name, sheet.footnotes)]
    exact = [each for each in found if header.text(each) == text_of(name)]
    return exact if exact and len(text_of(name)) <= SYMBOL_LENGTH else found


def pick_column(sheet: Sheet, header: Row, name: Cell, source: Source | None = None) -> int:
    """The one column of this name, or the one that the source's `occurrence` picks."""
    columns = columns_named(sheet, header, name)
    if not columns:
        raise not_found("column", name, map(header.text, header.filled), sheet.place(header))
    occurrence = source.occurrence if source else None
    if occurrence is None and len(columns) == 1:
        return columns[0]
    if occurrence is not None and occurrence <= len(columns):
        return columns[occurrence - 1]
    remedy = f"Choose with `occurrence`, from 1 to {len(columns)}" if source else "Rename one"
    raise InputError(
        f"{sheet.place(header)}: the name {quoted(name)} occurs {len(columns)} time(s), in "
        f"column {listing(column + 1 for column in columns)}. {remedy}."
    )


def index_names(source: Source) -> tuple[str, ...]:
    return (source.index,) if isinstance(source.index, str) else source.index or ()


def hints_at(cell: Cell, axis: Matcher) -> bool:
    """Whether a column name such as `Reference date` or `Age (years)` suggests the axis."""
    words = set(re.findall(r"[^\W\d_]+", text_of(cell).casefold()))
    return bool(words & (TIME_WORDS if axis.is_time else axis.hints))


def _header_candidates(sheet: Sheet, source: Source) -> list[Row]:
    if source.header is None:
        rows = [row for row in sheet.rows[:HEADER_ROWS] if len(row.cells) > 1 and row.filled != [0]]
        if not rows:
            raise InputError(f"{sheet} holds no table. It needs a row of names above its values.")
        return rows
    rows = [row for row in sheet.rows if row.line == source.header]
    if not rows:
        raise InputError(
            f"{sheet}: {sheet.line_word} {source.header} is blank or beyond the end. "
            f"Set `header` to the {sheet.line_word} that holds the column names."
        )
    return rows


def _names_axes(sheet: Sheet, row: Row, source: Source, axes: Sequence[Matcher]) -> bool:
    names = index_names(source) or [axis.name for axis in axes]
    return bool(names) and all(columns_named(sheet, row, name) for name in names)


def _wide(
    sheet: Sheet, axes: Sequence[Matcher], rows: list[Row], name: Cell | None
) -> Table | None:
    """The table whose header holds the labels of an axis: by choice those of the last."""
    found = []
    for across, axis in reversed(list(enumerate(axes))):
        header = max(rows, key=lambda row: _count_labels(row, axis))
        if _count_labels(header, axis):
            found.append((across, header))
    if not found:
        return None

    def rank(candidate: tuple[int, Row]) -> tuple[int, bool]:
        across, header = candidate
        others = [axis for axis in axes if axis.name != axes[across].name]
        return header.line, not any(columns_named(sheet, header, axis.name) for axis in others)

    across, header = min(found, key=rank)
    columns = tuple(each for each in header.filled if axes[across].accepts(header.cells[each]))
    if name is not None and columns_named(sheet, header, name):
        return None
    return Table(sheet, header, _below(sheet, header), None, across, columns, name)


def _count_labels(row: Row, axis: Matcher) -> int:
    """How many labels of the axis the row holds, or 0 if it is rather a row of data."""
    cells = [row.cells[column] for column in row.filled]
    accepted = [axis.accepts(cell) for cell in cells]
    count = sum(accepted)
    if not count:
        return 0
    others = [cell for cell, label in zip(cells, accepted, strict=True) if not label]
    if axis.is_time:
        return (
            count if sum(map(is_number, others)) < count and (count > 1 or not accepted[0]) else 0
        )
    if not axis.is_numeric:
        return 0 if count == 1 and any(map(is_number, others)) else count
    distinct = {axis.position(cell) for cell in cells} - {None}
    return len(distinct) if len(distinct) >= min(2, len(axis.axis)) else 0


def _is_under_long_header(
    wide: Row, rows: list[Row], named: list[Row], axes: Sequence[Matcher]
) -> bool:
    """Numbers in a long table may look like labels, but then its names stand above them."""
    above = [row for row in rows if row.line < wide.line]
    # A note such as `Last year, 2020` also hints at an axis, but it is narrower than the table.
    broad = [row for row in above if len(row.filled) >= len(wide.filled) - 1]
    hinted = any(hints_at(cell, axis) for row in broad for cell in row.cells for axis in axes)
    return hinted or any(row in named for row in above)


def _long_header(rows: list[Row], candidates: list[Row]) -> Row:
    """The first candidate that has numbers under it, or else the row with the most names."""
    if not candidates:
        heading = [
            row for row, below in itertools.pairwise(rows) if any(map(is_number, below.cells))
        ]
        return max(heading or rows, key=_count_names)
    for header, following in itertools.pairwise(candidates):
        between = (row for row in rows if header.line < row.line < following.line)
        if any(is_number(cell) for row in between for cell in row.cells):
            return header
    return candidates[-1]


def _labels_rows(sheet: Sheet, body: list[Row], name: Cell) -> bool:
    rows = (row for row in body if columns_named(sheet, row, name))
    return not is_number(name) and any(is_number(cell) for row in rows for cell in row.cells)


def _count_names(row: Row) -> int:
    return sum(not is_number(cell) and not is_missing(cell) for cell in row.cells)


def _below(sheet: Sheet, header: Row) -> list[Row]:
    return [row for row in sheet.rows if row.line > header.line]


def _is_value(cell: Cell) -> bool:
    return is_number(cell) or isinstance(cell, Formula)


def _only_values(
    sheet: Sheet,
    header: Row,
    body: list[Row],
    source: Source,
    axes: Sequence[Matcher],
    row_label: Cell | None = None,
) -> int:
    """The column of values in a table that has just one."""
    labels = {key(name) for name in (*index_names(source), *(source.where or ()))}
    labels |= {key(axis.name) for axis in axes}
    columns = [
        column
        for column in header.filled
        if key(header.cells[column]) not in labels
        and any(_is_value(row.cell(column)) for row in body[:HEADER_ROWS])
    ]
    if len(axes) == 1 and len(columns) == 2 and not _names_axes(sheet, header, source, axes):
        first = header.cells[columns[0]]
        columns = columns[1:] if hints_at(first, axes[0]) else columns
    if len(columns) == 1 and not is_number(header.cells[columns[0]]):
        return columns[0]
    names = listing(quoted(header.cells[each]) for each in columns or header.filled)
    remedy = f"Set `column` to one of {names}"
    if row_label is not None:
        remedy += f" and `row` to {quoted(row_label)}"
    if axes and (row_label is not None or len(axes) > 1):
        remedy += f", or head the columns with each {axes[-1].name}"
    raise InputError(f"{sheet.place(header)}: it is not clear which values to read. {remedy}.")
