"""The rows of a table that a source asks for."""

import itertools

from hmjax.data.codes import code_or_label, labelled_as, renumbered
from hmjax.data.conditions import Condition, Range, is_met, is_value, named_values
from hmjax.data.labels import Matcher
from hmjax.data.layout import Table, columns_named, hints_at
from hmjax.data.names import is_named, key, not_found, quoted, unmarked
from hmjax.data.numbers import is_missing, is_number
from hmjax.data.periods import parse_stamp
from hmjax.data.sheet import PLAIN_NUMBER, Cell, Labelled, Row
from hmjax.data.source import Source
from hmjax.errors import InputError, listing


def select_rows(table: Table, source: Source, axes: list[Matcher], notices: list[str]) -> list[Row]:
    """After `section`, `where`, the row label and `occurrence`, in that order."""
    rows = [row for row in table.body if not _repeats_header(table, row)]
    next_header = next((row for row in rows if _starts_table(table, row, source, axes)), None)
    if next_header and source.header is not None:
        rows = [row for row in rows if row.line < next_header.line]
    if not rows:
        raise InputError(
            f"{table.sheet.place(table.header)}: no values follow this header. "
            "Check that the file was saved in full."
        )
    if source.section is not None:
        rows = _section(table, rows, source.section)
    for name, value in (source.where or {}).items():
        rows = _where(table, rows, name, value, source.decimal, notices)
    if table.row_label is not None:
        rows = _labelled(table, rows, table.row_label)
    if table.across is not None and len(axes) == 1:
        rows = [_single(table, rows, source)]
    elif source.occurrence is not None and table.across is not None:
        raise InputError(
            f"{table.sheet}: `occurrence` picks one row, but a whole table is read here. "
            "Use `section`, `where` or `header` instead."
        )
    if next_header and any(row.line > next_header.line and table.has_values(row) for row in rows):
        raise InputError(
            f"{table.sheet.place(next_header)} seems to head a second table. Say which to read "
            f"with `header = {table.header.line}` or `header = {next_header.line}`."
        )
    return rows


def label_of(row: Row) -> str:
    """The first text of a row, with its indentation."""
    cells = (cell for cell in row.cells if isinstance(cell, str) and not is_missing(cell))
    return next((cell for cell in cells if not is_number(cell)), "")


def _repeats_header(table: Table, row: Row) -> bool:
    first = table.value_columns[0]
    if key(row.cell(first)) != key(table.header.cell(first)):
        return False
    columns = {*row.filled, *table.header.filled}
    return all(key(row.cell(each)) == key(table.header.cell(each)) for each in columns)


def _starts_table(table: Table, row: Row, source: Source, axes: list[Matcher]) -> bool:
    """Whether a row heads other columns than the header does."""
    if table.across is None:
        return _renames_columns(table, row, axes)
    axis = axes[table.across]
    first = table.across_columns[0]
    if row.text(first) and not axis.accepts(row.cell(first)):
        return False
    cells = [row.cells[column] for column in row.filled if column >= first]
    if len(cells) < 2 or not all(map(axis.accepts, cells)):
        return False
    if first and all(key(row.cell(each)) == key(table.header.cell(each)) for each in range(first)):
        return True
    if not axis.is_time or source.header is not None:
        return not axis.is_numeric
    years = [stamp.year for stamp in map(parse_stamp, cells) if stamp]
    steps = {later - earlier for earlier, later in itertools.pairwise(years)}
    return len(steps) == 1 and abs(steps.pop()) in (1, 5, 10)


def _renames_columns(table: Table, row: Row, axes: list[Matcher]) -> bool:
    """Whether a row of a long table names its first column, its values or an axis again."""
    header, values = table.header, table.value_columns[0]
    first = next(iter(header.worded), None)
    if first is not None and key(row.cell(first)) == key(header.cell(first)):
        return len(row.filled) > 1
    if PLAIN_NUMBER.fullmatch(row.text(values)) or table.has_values(row) or len(row.filled) < 2:
        return False
    if not is_number(header.cell(values)) and columns_named(table.sheet, row, header.cell(values)):
        return True
    if is_missing(row.cell(values)) or any(map(is_number, row.cells)):
        return False
    # Right under the header, the same words are units.
    hinted = any(hints_at(cell, axis) for cell in row.cells for axis in axes)
    return hinted and row is not table.body[0]


def _section(table: Table, rows: list[Row], name: str) -> list[Row]:
    """The rows from a heading to the next, or a row of values with those indented under it."""
    footnotes = table.sheet.footnotes
    starts = [row for row in rows if is_named(label_of(row), name, footnotes)]
    if not starts:
        headings = [label_of(row).strip() for row in rows]
        raise not_found("section", name, filter(None, headings), str(table.sheet))
    if len(starts) > 1:
        raise InputError(
            f"{table.sheet}: the heading {name!r} occurs on {_lines(table, starts)}. "
            "Name a heading that occurs once, or use `occurrence` in place of `section`."
        )
    start = starts[0]
    below = (row for row in rows if row.line > start.line)
    if _is_heading(table, start):
        return [start, *itertools.takewhile(lambda row: not _is_heading(table, row), below)]
    depth = _indent(start)
    return [start, *itertools.takewhile(lambda row: _indent(row) > depth, below)]


def _is_heading(table: Table, row: Row) -> bool:
    cells = [row.cell(column) for column in table.value_columns if row.text(column)]
    if table.across is None and len(row.filled) > 1:
        return False
    return not any(is_number(cell) or is_missing(cell) for cell in cells)


def _indent(row: Row) -> int:
    label = label_of(row)
    return len(label) - len(label.lstrip())


def _where(
    table: Table,
    rows: list[Row],
    name: str,
    condition: Condition,
    decimal: str | None,
    notices: list[str],
) -> list[Row]:
    column, footnotes = table.column(name), table.sheet.footnotes
    for row in rows:
        table.sheet.refuse_formula(row, column)
    cells = [row.cell(column) for row in rows]
    labels: dict[Cell, str] = {c.code: c for c in cells if isinstance(c, Labelled)}
    if isinstance(condition, Range) and (numbers := renumbered(labels)):
        raise code_or_label(f"{table.sheet}: a {name} {condition}", name, numbers)
    for value in named_values(condition):
        if labels:
            is_code = any(isinstance(cell, float) and is_value(cell, value) for cell in cells)
            labelled_as(value, labels, is_code, str(table.sheet), name)
        if not any(is_value(cell, value, footnotes) for cell in cells):
            known = filter(None, (row.text(column) for row in rows if table.has_values(row)))
            raise not_found("value", value, known, f"column {name!r} of {table.sheet}")
    kept = [row for row in rows if is_met(condition, row.cell(column), footnotes, decimal)]
    if not kept:
        raise InputError(f"{table.sheet}: no row has a {name} {condition}. Change `where`.")
    lines = {row.line for row in kept}
    for above, row in itertools.pairwise(rows):
        value = above.text(column)
        if above.line in lines and value and not row.text(column) and table.has_values(row):
            notices.append(
                f"{table.sheet.place(row, column)}: rows whose {name} is blank are left out. "
                f"If they continue {quoted(value)}, as under a merged cell, fill it in."
            )
            break
    return kept


def _labelled(table: Table, rows: list[Row], name: Cell) -> list[Row]:
    footnotes = table.sheet.footnotes
    # Numbers to the right of the first values are data, even where they equal the label.
    stub = range(table.value_columns[0] or len(table.header.cells))
    cells = [(row, row.cell(column)) for row in rows for column in stub]
    kept = list({row.line: row for row, cell in cells if is_named(cell, name, footnotes)}.values())
    if not kept:
        known = (label_of(row).strip() for row in rows if table.has_values(row))
        raise not_found("row", name, filter(None, known), str(table.sheet))
    if not any(key(cell) == key(name) for _, cell in cells):
        # "GDP" may match "GDP2", a growth rate, where "GDP2 (billions)" was meant.
        fuller = [
            cell
            for row, cell in cells
            if key(unmarked(cell, footnotes)).startswith(f"{key(name)}(") and row not in kept
        ]
        if fuller:
            labels = listing(map(quoted, [label_of(kept[0]), *fuller]))
            raise InputError(
                f"{table.sheet}: the row {quoted(name)} could be any of {labels}. "
                "Write the label in full."
            )
    return kept


def _single(table: Table, rows: list[Row], source: Source) -> Row:
    rows = [row for row in rows if not _is_heading(table, row)] or rows
    if source.occurrence is None and len(rows) == 1:
        return rows[0]
    if source.occurrence is not None and source.occurrence <= len(rows):
        return rows[source.occurrence - 1]
    if table.row_label is None:
        labels = listing(quoted(label_of(row) or row.cell(0)) for row in rows)
        raise InputError(
            f"{table.sheet} has {len(rows)} rows of values. Choose one with `row` or `where`: "
            f"{labels}."
        )
    raise InputError(
        f"{table.sheet}: the label {quoted(table.row_label)} occurs on {_lines(table, rows)}. "
        f"Choose with `occurrence`, from 1 to {len(rows)}, with `where`, or with `section`, "
        "the heading above it."
    )


def _lines(table: Table, rows: list[Row]) -> str:
    plural = "s" if len(rows) > 1 else ""
    return f"{table.sheet.line_word}{plural} {listing(row.line for row in rows)}"
