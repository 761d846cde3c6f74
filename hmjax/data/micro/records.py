"""Which rows of a sheet or a text are people: not titles, repeated headers, notes or totals."""

from collections.abc import Sequence

from hmjax.data.entries import check_widths
from hmjax.data.layout import HEADER_ROWS, Table, columns_named
from hmjax.data.names import key, quoted
from hmjax.data.numbers import is_missing, is_number
from hmjax.data.sheet import Cell, Row, Sheet, text_of
from hmjax.errors import InputError

TOTALS = {"total", "totals", "sum", "grandtotal", "mean", "average"}


def find_header(sheet: Sheet, rows: list[Row], line: int | None, names: Sequence[Cell]) -> Table:
    """The row with most of the names, and of those the widest: a title may be one of them."""
    candidates = [row for row in rows[:HEADER_ROWS] if line in (None, row.line)]
    if not candidates:
        raise InputError(
            f"{sheet} has no row of column names. Check that it was saved in full, "
            "and `header` if it is set."
        )

    def fit(row: Row) -> tuple[int, int]:
        return sum(bool(columns_named(sheet, row, name)) for name in names), len(row.worded)

    header = max(candidates, key=fit)
    return Table(sheet, header, [row for row in rows if row.line > header.line])


def people(table: Table, rows: list[Row], notices: list[str], *, at_end: bool) -> list[Row]:
    """Notes and totals are sought only `at_end` of the file. Rows of another width are checked."""
    named = max(table.header.filled) + 1
    rows = [row for row in rows if row.cells != table.header.cells]
    while at_end and named > 1 and rows and _is_note(rows[-1]):
        rows.pop()
    shapes = {(len(row.cells), any(row.cells[named:])): row for row in reversed(rows)}
    check_widths(table, sorted(shapes.values(), key=lambda row: row.line), 0, notices)
    if at_end and rows:
        _refuse_total(table, rows)
    return rows


def _refuse_total(table: Table, rows: list[Row]) -> None:
    last, word = rows[-1], rows[-1].cells[0]
    above = (row for row in (*table.body, *rows) if row.line < last.line)
    if key(word) in TOTALS and not any(row.cells[0] == word for row in above):
        raise InputError(
            f"{table.sheet.place(last)}: {quoted(word)} seems to sum up the rows above it, and "
            "would count as one of them. Delete it."
        )


def _is_note(row: Row) -> bool:
    first, *rest = row.cells
    return not (any(map(text_of, rest)) or is_number(first) or is_missing(first))
