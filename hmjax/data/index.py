"""Which columns hold the labels of the axes that run down the rows."""

from hmjax.data.labels import Matcher
from hmjax.data.layout import HEADER_ROWS, Table, hints_at, index_names
from hmjax.data.names import quoted
from hmjax.data.periods import EXAMPLES
from hmjax.data.sheet import Row
from hmjax.data.source import Source
from hmjax.errors import InputError, listing


def index_columns(table: Table, rows: list[Row], source: Source, down: list[Matcher]) -> list[int]:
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
        first = min(min(row.filled) for row in rows)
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
