"""The wanted columns of a CSV file of any size, a block of lines at a time."""

import collections
import contextlib
import io
import itertools
import warnings
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd

from hmjax.data import delimited, limits
from hmjax.data.archives import DataFile
from hmjax.data.decimal_mark import marks_in
from hmjax.data.files import utf8_parts
from hmjax.data.layout import HEADER_ROWS, Table
from hmjax.data.micro import blocks, records
from hmjax.data.micro.request import Request
from hmjax.data.sheet import Sheet
from hmjax.data.source import Source

PARSERS = 3  # threads: pandas parses without the interpreter's lock
BLANKS = ["", " ", ".", "NA", "NaN", "nan", "N/A", "#N/A", "null", "NULL"]


class TextColumns(NamedTuple):
    table: Table
    lines: np.ndarray
    values: dict[int, np.ndarray]  # by position: numbers, or text


def read_columns(
    file: DataFile, source: Source, request: Request, notices: list[str]
) -> TextColumns:
    """A column of numbers in which one is not plain is read again, as text."""
    with _opened(file, source, request) as (table, body):
        positions = request.positions(table)
        numeric = set(positions) - set(map(table.column, request.labels))
        mark = _decimal_mark(table, request.decimals)
        lines, values = _parse(table, body, positions, numeric, mark, notices)
    if again := [each for each in positions if each not in values]:
        with _opened(file, source, request) as (_, body):
            values |= _parse(table, body, again, set(), None, [])[1]
    return TextColumns(table, lines, values)


@contextlib.contextmanager
def _opened(
    file: DataFile, source: Source, request: Request
) -> Iterator[tuple[Table, Iterator[tuple[bytes, bool]]]]:
    """The header with the first rows, and the blocks below the header."""
    with contextlib.closing(
        utf8_parts(file.path, file.name, source.encoding, blocks.BLOCK)
    ) as parts:
        rest = blocks.split(parts, file.name)
        start, is_last = next(rest)
        text, delimiter = delimited.find_delimiter(start.decode(), file.name, source.delimiter)
        first = delimited.parse_rows(text, file.name, delimiter, most=HEADER_ROWS + 1)
        sheet = Sheet(file.name, [], delimiter)
        table = records.find_header(sheet, first, source.header, request.names)
        body = start.split(b"\n", table.body[0].line - 1)[-1] if table.body else b""
        yield table, itertools.chain([(body, is_last)], rest)


def _decimal_mark(table: Table, stated: frozenset[str | None]) -> str | None:
    """None if it is in doubt: then only whole numbers are plain."""
    shown, delimiter = marks_in(table), table.sheet.delimiter
    if delimiter == "," and shown != {","}:
        shown = {"."}
    marks = {mark for each in stated for mark in (each or shown or ".,")}
    return marks.pop() if len(marks) == 1 and delimiter not in marks else None


def _parse(
    table: Table,
    body: Iterator[tuple[bytes, bool]],
    positions: list[int],
    numeric: set[int],
    mark: str | None,
    notices: list[str],
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """The rows' lines, and the columns but those `numeric` ones that are not plain."""
    lines = [np.zeros(0, int)]
    numbers = {each: bytearray() for each in numeric}  # which grow without being copied
    texts = {each: [np.zeros(0, object)] for each in positions if each not in numeric}

    def parse(content: bytes) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(content),
            sep=table.sheet.delimiter,
            names=range(len(table.header.cells)),
            usecols=positions,
            dtype=dict.fromkeys(texts, object),
            na_values=dict.fromkeys(numeric, BLANKS),
            keep_default_na=False,
            decimal=mark or ".",
            skipinitialspace=True,
            skip_blank_lines=False,
        )

    def keep(block: pd.DataFrame) -> None:
        for position, (_, column) in zip(positions, block.items(), strict=True):
            if position in texts:
                texts[position].append(column.to_numpy())
            elif position in numbers and column.dtype.kind in ("if" if mark else "i"):
                numbers[position] += np.ascontiguousarray(column.to_numpy(float)).data
            else:
                numbers.pop(position, None)

    parsing = collections.deque[Future[pd.DataFrame]]()
    mixed = warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning)
    with mixed, ThreadPoolExecutor(PARSERS) as pool:
        for own_lines, content in blocks.checked(table, body, notices):
            lines.append(own_lines)
            cells = sum(map(len, lines)) * len(positions)
            limits.enforce(
                str(table.sheet), cells, limits.SURVEY_CELLS, "cells in the columns used"
            )
            parsing.append(pool.submit(parse, content))
            if len(parsing) > PARSERS:
                keep(parsing.popleft().result())
        for each in parsing:
            keep(each.result())
    columns = {position: np.concatenate(parts) for position, parts in texts.items()}
    return np.concatenate(lines), columns | {p: np.frombuffer(own) for p, own in numbers.items()}
