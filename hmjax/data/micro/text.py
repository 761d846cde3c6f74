"""The wanted columns of a CSV file of any size, a block of lines at a time.

pandas parses fast, but passes over a stray or lost delimiter. So it gets a block as it stands only
if every line has the header's shape. Other blocks, and the file's end, are checked row by row.
"""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple, TextIO

import numpy as np
import pandas as pd

from hmjax.data import delimited, limits
from hmjax.data.archives import DataFile
from hmjax.data.decimal_mark import marks_in
from hmjax.data.files import open_text, tidied
from hmjax.data.layout import HEADER_ROWS, Table
from hmjax.data.micro import records
from hmjax.data.micro.request import Request
from hmjax.data.sheet import Sheet
from hmjax.data.source import Source

BLOCK = 1 << 22  # characters
END = 1 << 17  # characters, within which the notes at a file's end lie
QUOTED = re.compile(rb'"[^"\n]*"')
QUOTES_UNDONE = 100  # to find where a cell of several lines begins
BLANKS = ["", " ", ".", "NA", "NaN", "nan", "N/A", "#N/A", "null", "NULL"]


class TextColumns(NamedTuple):
    table: Table
    lines: np.ndarray
    values: dict[int, np.ndarray]  # by position: numbers, or text


def read_columns(
    file: DataFile, source: Source, request: Request, notices: list[str]
) -> TextColumns:
    """A column of numbers in which one is not plain is read again, as text."""
    with _opened(file, source, request) as (table, blocks):
        positions = request.positions(table)
        numeric = set(positions) - set(map(table.column, request.labels))
        mark = _decimal_mark(table, request.decimals)
        lines, values = _parse(table, blocks, positions, numeric, mark, notices)
    if again := [each for each in positions if each not in values]:
        with _opened(file, source, request) as (_, blocks):
            values |= _parse(table, blocks, again, set(), None, [])[1]
    return TextColumns(table, lines, values)


@contextlib.contextmanager
def _opened(
    file: DataFile, source: Source, request: Request
) -> Iterator[tuple[Table, Iterator[tuple[str, bool]]]]:
    """The header with the first rows, and the blocks below the header."""
    with open_text(file.path, file.name, source.encoding) as stream:
        blocks = _blocks(stream, file.name)
        text, is_last = next(blocks)
        text, delimiter = delimited.find_delimiter(text, file.name, source.delimiter)
        first = delimited.parse_rows(text, file.name, delimiter, most=HEADER_ROWS + 1)
        sheet = Sheet(file.name, [], delimiter)
        table = records.find_header(sheet, first, source.header, request.names)
        body = text.split("\n", table.body[0].line - 1)[-1] if table.body else ""
        yield table, itertools.chain([(body, is_last)], blocks)


def _blocks(stream: TextIO, name: str) -> Iterator[tuple[str, bool]]:
    """Whole rows, and whether they are the last."""
    text = ""
    while more := stream.read(BLOCK):
        text += more
        if len(text) > 2 * END and (cut := _row_start(text, len(text) - END)):
            yield tidied(text[:cut], name), False
            text = text[cut:]
        if len(text) > BLOCK + 2 * END:
            tidied(f"{text}\n", name)  # which says so if it is no text at all
            limits.enforce(name, len(text), BLOCK, "characters in a row")
    yield tidied(text, name), True


def _row_start(text: str, before: int) -> int:
    """The start of a line that does not lie within quotation marks."""
    cut = line_start = text.rfind("\n", 0, before) + 1
    quotes = text.count('"', 0, cut) if '"' in text else 0
    for _ in range(QUOTES_UNDONE):
        if quotes % 2 == 0:
            return cut or line_start
        earlier = text.rfind("\n", 0, text.rfind('"', 0, cut)) + 1
        cut, quotes = earlier, quotes - text.count('"', earlier, cut)
    return line_start  # the odd one stands for inches, say


def _decimal_mark(table: Table, stated: frozenset[str | None]) -> str | None:
    """None if it is in doubt: then only whole numbers are plain."""
    shown, delimiter = marks_in(table), table.sheet.delimiter
    if delimiter == "," and shown != {","}:
        shown = {"."}
    marks = {mark for each in stated for mark in (each or shown or ".,")}
    return marks.pop() if len(marks) == 1 and delimiter not in marks else None


def _parse(
    table: Table,
    blocks: Iterator[tuple[str, bool]],
    positions: list[int],
    numeric: set[int],
    mark: str | None,
    notices: list[str],
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """The rows' lines, and the columns but those `numeric` ones that are not plain."""
    lines = [np.zeros(0, int)]
    parts = {each: [np.zeros(0, float if each in numeric else object)] for each in positions}
    for own_lines, content in _checked(table, blocks, notices):
        lines.append(own_lines)
        cells = sum(map(len, lines)) * len(positions)
        limits.enforce(str(table.sheet), cells, limits.SURVEY_CELLS, "cells in the columns used")
        block = pd.read_csv(
            io.BytesIO(content),
            sep=table.sheet.delimiter,
            names=range(len(table.header.cells)),
            usecols=positions,
            dtype={each: object for each in positions if each not in numeric},
            na_values=dict.fromkeys(numeric, BLANKS),
            keep_default_na=False,
            decimal=mark or ".",
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
        for position in list(parts):
            values = block[position].to_numpy()
            if position in numeric and values.dtype.kind not in ("if" if mark else "i"):
                del parts[position]
            else:
                parts[position].append(values)
    return np.concatenate(lines), {each: np.concatenate(parts.pop(each)) for each in list(parts)}


def _checked(
    table: Table, blocks: Iterator[tuple[str, bool]], notices: list[str]
) -> Iterator[tuple[np.ndarray, bytes]]:
    """Blocks that have a row of the header's width for each person, with the lines of these."""
    name, delimiter = str(table.sheet), str(table.sheet.delimiter)
    width, line = len(table.header.cells), table.body[0].line if table.body else 1
    for text, is_last in blocks:
        content = text.encode()
        shapes = content.translate(None, bytes(set(range(256)) - set(f'{delimiter}"\n'.encode())))
        count = shapes.count(b"\n")
        limits.enforce(name, line + count - HEADER_ROWS, limits.SURVEY_ROWS, "rows")
        if count and not is_last and _is_regular(table, content, shapes, count):
            yield np.arange(line, line + count), content
        elif rows := records.people(
            table, delimited.parse_rows(text, name, delimiter, line), notices, at_end=is_last
        ):
            written = io.StringIO()
            csv.writer(written, delimiter=delimiter).writerows(
                row.cells[:width] + [""] * (width - len(row.cells)) for row in rows
            )
            yield np.array([row.line for row in rows]), written.getvalue().encode()
        line += count


def _is_regular(table: Table, content: bytes, shapes: bytes, count: int) -> bool:
    """`shapes` is the content without all but its delimiters, quotation marks and line ends."""
    cells = table.header.cells
    blank = (str(table.sheet.delimiter) * (len(cells) - 1) + "\n").encode()
    if b'"' in shapes:
        shapes = QUOTED.sub(b"", shapes.replace(b'""', b""))
    longest_name = max(map(str, cells), key=len).replace('"', '""').encode()
    return (
        shapes == blank * count
        and not content.startswith(blank)
        and b"\n" + blank not in content
        and longest_name not in content  # as it would be in a repeated header
    )
