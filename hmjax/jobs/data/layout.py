"""Where the table is on a sheet, and which way its axes run.

In long form each axis has a column of labels and one more column holds the values. In wide form
one axis runs across the header instead. The file decides, so a series is found either way.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from hmjax.errors import InputError, unknown
from hmjax.jobs.data.labels import Matcher
from hmjax.jobs.data.names import is_named, key, listing, quoted
from hmjax.jobs.data.numbers import is_missing, is_number
from hmjax.jobs.data.sheet import Cell, Row, Sheet, text_of
from hmjax.jobs.data.source import Source

HEADER_ROWS = 200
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
        wide = _wide(sheet, source, axes, rows, name)
        # The names of a long table come before its numbers, some of which may look like labels.
        if wide and not any(row.line < wide.header.line for row in named):
            shadowed = any(row.line < wide.header.line for row in labelled)
            if not shadowed or _is_widest(wide.header, labelled):
                return wide
    header = max(both or named or labelled or rows, key=_count_names)
    body = _below(sheet, header)
    if name is None:
        return Table(sheet, header, body, _only_values(sheet, header, body, source, axes))
    if source.column is not None and source.row is not None:
        column = pick_column(sheet, header, name)
        return Table(sheet, header, body, column, row_label=source.row)
    if not columns_named(sheet, header, name) or (_holds_numbers(header) and not both):
        _explain_absence(sheet, header, source, axes, name)
    return Table(sheet, header, body, pick_column(sheet, header, name, source, choosable=True))


def columns_named(sheet: Sheet, header: Row, name: Cell) -> list[int]:
    """Exact spellings win over loose ones, so that `c` and `C` can be told apart."""
    cells = list(enumerate(header.cells))
    exact = [column for column, cell in cells if text_of(cell) == text_of(name)]
    return exact or [column for column, cell in cells if is_named(cell, name, sheet.footnotes)]


def pick_column(
    sheet: Sheet, header: Row, name: Cell, source: Source | None = None, *, choosable: bool = False
) -> int:
    columns = columns_named(sheet, header, name)
    if not columns:
        raise unknown("column", name, map(header.text, header.filled()), sheet.place(header))
    occurrence = source.occurrence if source else None
    if occurrence is None and len(columns) == 1:
        return columns[0]
    if occurrence is not None and occurrence <= len(columns):
        return columns[occurrence - 1]
    remedy = f"Choose with `occurrence`, from 1 to {len(columns)}" if choosable else "Rename one"
    raise InputError(
        f"{sheet.place(header)}: the name {quoted(name)} occurs {len(columns)} time(s), in "
        f"column {listing(column + 1 for column in columns)}. {remedy}."
    )


def index_names(source: Source) -> tuple[str, ...]:
    return (source.index,) if isinstance(source.index, str) else source.index or ()


def hints_at(cell: Cell, axis: Matcher) -> bool:
    """Whether a column name such as `Reference date` or `Age (years)` suggests the axis."""
    words = set(re.findall(r"[^\W\d_]+", text_of(cell).casefold()))
    return bool(words & (TIME_WORDS if axis.is_time else {axis.name.casefold()}))


def _header_candidates(sheet: Sheet, source: Source) -> list[Row]:
    if source.header is None:
        rows = [
            row for row in sheet.rows[:HEADER_ROWS] if len(row.cells) > 1 and row.filled() != [0]
        ]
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
    sheet: Sheet, source: Source, axes: Sequence[Matcher], rows: list[Row], name: Cell | None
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
    columns = tuple(each for each in header.filled() if axes[across].accepts(header.cells[each]))
    if name is not None and columns_named(sheet, header, name):
        return None
    return Table(sheet, header, _below(sheet, header), None, across, columns, name)


def _count_labels(row: Row, axis: Matcher) -> int:
    """How many labels of the axis the row holds, or 0 if it is rather a row of data."""
    cells = [row.cells[column] for column in row.filled()]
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


def _is_widest(header: Row, rivals: list[Row]) -> bool:
    """Tells a header from a row of data under a header, but not from notes such as `Year,2020`."""
    return all(len(row.filled()) < len(header.filled()) - 1 for row in rivals if row != header)


def _count_names(row: Row) -> int:
    return sum(not is_number(cell) and not is_missing(cell) for cell in row.cells)


def _holds_numbers(row: Row) -> bool:
    return sum(map(is_number, row.cells)) > _count_names(row)


def _below(sheet: Sheet, header: Row) -> list[Row]:
    return [row for row in sheet.rows if row.line > header.line]


def _only_values(
    sheet: Sheet, header: Row, body: list[Row], source: Source, axes: Sequence[Matcher]
) -> int:
    """The column of values in a file that has just one."""
    labels = {key(name) for name in (*index_names(source), *(source.where or ()))}
    labels |= {key(axis.name) for axis in axes}
    columns = [
        column
        for column in header.filled()
        if key(header.cells[column]) not in labels
        and any(is_number(row.cell(column)) for row in body[:HEADER_ROWS])
    ]
    if len(columns) == 1 and not is_number(header.cells[columns[0]]):
        return columns[0]
    wide = ""
    if len(axes) > 1:
        wide = f", or head the columns with each {axes[-1].name}: {listing(axes[-1].axis.labels)}"
    raise InputError(
        f"{sheet.place(header)}: it is not clear which values to read. Set `column` to one of "
        f"{listing(quoted(header.cells[each]) for each in columns or header.filled())}{wide}."
    )


def _explain_absence(
    sheet: Sheet, header: Row, source: Source, axes: Sequence[Matcher], name: Cell
) -> None:
    """Raises a better error than an unknown column where the name labels rows instead."""
    for row in sheet.rows:
        found = columns_named(sheet, row, name)
        if not found or is_number(name):
            continue
        above = next(
            (each for each in sheet.rows if each.line < row.line and each.text(found[0])), None
        )
        if above is None:
            return
        above = header if header.line < row.line else above
        wanted = " and ".join(axis.name for axis in axes) or "value"
        raise InputError(
            f"{sheet.place(row, found[0])}: {quoted(name)} labels a row, but no {wanted} was found "
            f"across the columns above it. Head the columns with them, or set `column` to the "
            f'values and `where = {{ "{above.text(found[0])}" = "{name}" }}`.'
        )
