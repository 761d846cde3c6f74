"""The labels along the top and down the side of a table."""

import re
from collections.abc import Iterator

from hmjax.data.labels import Matcher
from hmjax.data.layout import HEADER_ROWS, Table
from hmjax.data.names import key, quoted
from hmjax.data.numbers import is_number
from hmjax.data.periods import EXAMPLES, Stamp, parse_stamp
from hmjax.data.sheet import Row
from hmjax.data.source import Source
from hmjax.errors import InputError

Label = int | Stamp  # a position on an axis, or a date that is yet to be aligned
# Columns that may complete a year, with the letter that their bare numbers lack.
PART_COLUMNS = {"quarter": "Q", "qtr": "Q", "month": "M", "period": ""}
MISTYPED_DATE = re.compile(r"$|\d\w?\w?\d|\d+$|\d+\W\w+\W\d|\d+\W\d|[A-Za-z]{1,3}\W?\d")
SKIPPED_SHOWN = 3


def column_labels(
    table: Table, axes: list[Matcher], index: list[int], notices: list[str]
) -> Iterator[tuple[int, Label | None]]:
    """Each column of values, with its label if the table is wide."""
    if table.across is None:
        yield table.value_columns[0], None
        return
    header, axis, first = table.header, axes[table.across], table.across_columns[0]
    below = table.body[0]
    if axis.is_time and _with_part(header.text(first), below.text(first)):
        year = ""  # it stands once over its quarters or months
        for column in range(first, len(below.cells)):
            year = header.text(column) or year
            if stamp := _with_part(year, below.text(column)):
                yield column, stamp
        return
    skipped = []
    for column, cell in enumerate(header.cells):
        label = parse_stamp(cell) if axis.is_time else axis.position(cell)
        if label is not None:
            yield column, label
        elif (
            column not in index
            and (column > first or re.search(r"\b\d", header.text(column)))
            and any(is_number(row.cell(column)) for row in table.body[:HEADER_ROWS])
        ):
            skipped += _skipped(table, header, column, axis)
    notices += skipped[:SKIPPED_SHOWN]


def row_labels(
    table: Table,
    rows: list[Row],
    source: Source,
    down: list[Matcher],
    index: list[int],
    notices: list[str],
) -> Iterator[tuple[Row, list[Label]]]:
    """The rows that are on every axis. The rest are notes, or have labels that the model lacks."""
    filtered = {key(name) for name in source.where or ()}
    parts = [
        (column, PART_COLUMNS[key(cell)])
        for column, cell in enumerate(table.header.cells)
        if key(cell) in PART_COLUMNS.keys() - filtered
        and column not in (*index, *table.value_columns)
    ]
    skipped = []
    for row in rows:
        labels: list[Label] = []
        for axis, column in zip(down, index, strict=True):
            label = _stamp(row, column, parts) if axis.is_time else axis.position(row.cell(column))
            if label is not None:
                labels.append(label)
            elif table.has_values(row):
                if not row.text(column):
                    raise InputError(
                        f"{table.sheet.place(row, column)}: these values have no {axis.name}. "
                        "Fill it in, or delete the row."
                    )
                skipped += _skipped(table, row, column, axis)
        if len(labels) == len(down) and (down or table.across is not None or table.has_values(row)):
            yield row, labels
    notices += skipped[:SKIPPED_SHOWN]


def _stamp(row: Row, column: int, parts: list[tuple[int, str]]) -> Stamp | None:
    stamp = parse_stamp(row.cell(column))
    if stamp is None or stamp.months:
        return stamp
    for part, letter in parts:
        text = key(row.cell(part))
        if whole := _with_part(str(stamp.year), letter + text if text.isdigit() else text):
            return whole
    return stamp


def _with_part(year: str, part: str) -> Stamp | None:
    stamp = parse_stamp(f"{year} {part}") if year and part[:1].isalpha() else None
    return stamp if stamp and stamp.months else None


def _skipped(table: Table, row: Row, column: int, axis: Matcher) -> list[str]:
    """The notice for a label such as `Total`. What may be a mistyped year is refused instead."""
    cell = row.cell(column)
    table.sheet.refuse_formula(row, column)
    if not axis.is_time and (not axis.is_numeric or is_number(cell)):
        axis.unmatched_labels.append(row.text(column))
        return []  # the file simply has more labels than the model
    kind = "a year or date" if axis.is_time else f"on the model's {axis.name} axis"
    problem = f"{table.sheet.place(row, column)}: {quoted(cell)} is not {kind}"
    if axis.is_time and MISTYPED_DATE.match(row.text(column)):
        raise InputError(f"{problem}. Write it in full, like {EXAMPLES}.")
    return [f"{problem}, so its values are left out."]
