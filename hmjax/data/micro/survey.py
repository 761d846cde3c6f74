"""The columns that are needed of a survey file. The rest are never kept in memory."""

import array
import hashlib
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from hmjax.data import delimited, frames, limits
from hmjax.data.entries import check_widths
from hmjax.data.files import decode, read_bytes
from hmjax.data.layout import HEADER_ROWS, Table, columns_named, pick_column
from hmjax.data.micro.column import Column
from hmjax.data.names import key, quoted
from hmjax.data.numbers import is_missing, is_number
from hmjax.data.sheet import Cell, Row, Sheet, text_of
from hmjax.data.source import Source
from hmjax.data.workbook import file_format, open_sheet
from hmjax.errors import InputError

Records = Iterator[tuple[int, Sequence[Cell]]]
TOTALS = {"total", "totals", "sum", "grandtotal", "mean", "average"}


@dataclass(frozen=True, eq=False)
class Survey:
    name: str
    sha256: str
    columns: dict[Cell, Column]  # by the names that were asked for
    notices: list[str]

    @property
    def size(self) -> int:
        return len(next(iter(self.columns.values())).codes)


def read_survey(source: Source, names: Sequence[Cell]) -> Survey:
    notices: list[str] = []
    if isinstance(source.file, frames.Frame):
        name, sha256 = str(source.file), source.file.sha256
        columns = _from_frame(name, source.file.table, names)
    else:
        name = str(source.file)
        content = read_bytes(Path(name), limits.SURVEY_BYTES)
        sha256 = hashlib.sha256(content).hexdigest()
        kind = file_format(content, name, source.sheet)
        if kind == "Excel":
            sheet, _ = open_sheet(source)
            records = ((row.line, row.cells) for row in sheet.rows)
            columns = _from_records(sheet, records, source, names, notices)
        elif kind == "text":
            text = decode(content, name, source.encoding, limits.SURVEY_ROWS)
            del content
            columns = _from_text(name, text, source, names, notices)
        else:
            columns = _from_stored(frames.BinaryTable(content, name, kind), names)
    survey = Survey(
        str(columns[0].table.sheet), sha256, dict(zip(names, columns, strict=True)), notices
    )
    limits.enforce(name, survey.size, limits.SURVEY_ROWS, "rows")
    if not survey.size:
        raise InputError(f"{survey.name} has no rows. Check that it was saved in full.")
    return survey


def _find(name: str, heads: Sequence[Cell], names: Sequence[Cell]) -> tuple[Table, list[int]]:
    header = Row(0, [frames.as_cell(each) for each in heads])
    table = Table(Sheet(name, []), header, [])
    return table, [table.column(each) for each in names]


def _from_stored(stored: frames.BinaryTable, names: Sequence[Cell]) -> list[Column]:
    heads = stored.column_names()
    table, positions = _find(stored.name, heads, names)
    frame = stored.read([heads[each] for each in dict.fromkeys(positions)])
    labels, lines = stored.value_labels(frame), np.arange(1, len(frame) + 1)
    return [
        Column.of(table, at, lines, frame[heads[at]], labels.get(heads[at])) for at in positions
    ]


def _from_frame(name: str, frame: pd.DataFrame, names: Sequence[Cell]) -> list[Column]:
    table, positions = _find(name, list(frame.columns), names)
    lines = np.arange(1, len(frame) + 1)
    return [Column.of(table, at, lines, frame.iloc[:, at]) for at in positions]


def _from_text(
    name: str, text: str, source: Source, names: Sequence[Cell], notices: list[str]
) -> list[Column]:
    limits.enforce(name, text.count("\n") - HEADER_ROWS, limits.SURVEY_ROWS, "rows")
    text, delimiter = delimited.find_delimiter(text, name, source.delimiter)

    def read(strict: bool) -> list[Column]:
        records = delimited.records(text, name, delimiter, strict=strict)
        return _from_records(Sheet(name, [], delimiter), records, source, names, notices)

    try:
        return read(strict=True)
    except delimited.QuoteError:
        return read(strict=False)


def _from_records(
    sheet: Sheet, records: Records, source: Source, names: Sequence[Cell], notices: list[str]
) -> list[Column]:
    first = [Row(line, list(cells)) for line, cells in itertools.islice(records, HEADER_ROWS)]
    header = _header(sheet, first, source, names)
    table = Table(sheet, header, [row for row in first if row.line > header.line])
    positions = [pick_column(sheet, header, name) for name in names]
    body = itertools.chain(((row.line, row.cells) for row in table.body), records)
    lines, kept = array.array("q"), {at: list[Cell]() for at in positions}
    for line, cells in _data_rows(table, body, notices):
        lines.append(line)
        for at, column in kept.items():
            column.append(cells[at] if at < len(cells) else "")
    numbered = np.array(lines)
    columns = {
        at: Column.of(table, at, numbered, pd.Series(kept.pop(at), dtype=object))
        for at in list(kept)
    }
    return [columns[at] for at in positions]


def _header(sheet: Sheet, rows: list[Row], source: Source, names: Sequence[Cell]) -> Row:
    """The row with most of the names, and of those the widest: a title may be one of them."""
    if source.header is not None:
        rows = [row for row in rows if row.line == source.header]
    if not rows:
        raise InputError(
            f"{sheet} has no row of column names. Check that it was saved in full, "
            "and `header` if it is set."
        )

    def fit(row: Row) -> tuple[int, int]:
        return sum(bool(columns_named(sheet, row, name)) for name in names), len(row.worded)

    return max(rows, key=fit)


def _data_rows(table: Table, records: Records, notices: list[str]) -> Records:
    """Without repeated headers and the notes at the end. Rows of another width are checked."""
    header, named = table.header.cells, max(table.header.filled) + 1
    shapes: dict[tuple[int, bool], Row] = {}  # the first row of each
    notes: list[tuple[int, Sequence[Cell]]] = []
    last, first_cells = None, Counter[Cell]()
    for record in records:
        line, cells = record
        if cells == header:
            continue
        if named > 1 and (len(cells) < 2 or not cells[1]) and _is_note(cells):
            notes.append(record)
            continue
        if notes:  # since data follow them, they were rows with little in them
            yield from notes
            notes.clear()
        if (shape := (len(cells), any(cells[named:]))) not in shapes:
            shapes[shape] = Row(line, list(cells))
        if isinstance(cells[0], str) and cells[0][:1].isalpha():
            first_cells[cells[0]] += 1
        yield (last := record)
    check_widths(table, list(shapes.values()), 0, notices)
    if last and key(last[1][0]) in TOTALS and first_cells[last[1][0]] < 2:
        raise InputError(
            f"{table.sheet.place(Row(last[0], []))}: {quoted(last[1][0])} seems to sum up the rows "
            "above it, and would count as one of them. Delete it."
        )


def _is_note(cells: Sequence[Cell]) -> bool:
    return not (any(map(text_of, cells[1:])) or is_number(cells[0]) or is_missing(cells[0]))
