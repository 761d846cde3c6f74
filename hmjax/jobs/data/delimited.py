"""Sheets from CSV and TSV text."""

import csv
import io
import re

from hmjax.errors import InputError
from hmjax.jobs.data import limits
from hmjax.jobs.data.numbers import is_number
from hmjax.jobs.data.sheet import Row, Sheet

# The comma is last and so loses ties: it also occurs inside numbers.
DELIMITERS = "\t;|,"
DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
SAMPLE_LINES = 300
SAMPLE_WIDTH = 500


def parse(text: str, name: str, delimiter: str | None) -> Sheet:
    limits.enforce(name, text.count("\n"), limits.ROWS, "rows")
    if re.match(r"\s*(<[!?a-zA-Z]|\{\s*\"|\[\s*[{\[]|%PDF)", text):
        raise InputError(f"{name} holds HTML, XML, JSON or PDF. Save the table as CSV or .xlsx.")
    declared = DECLARATION.match(text)
    if declared and declared[1] in DELIMITERS:
        delimiter = delimiter or declared[1]
        text = text[declared.end() - 1 :]
    delimiter = delimiter or _detect(text)
    limits.enforce(name, text.count(delimiter) + text.count("\n"), limits.CELLS, "cells")
    try:
        rows = _split(text, name, delimiter, strict=True)
    except InputError:
        # Padding after a closing quote is harmless, unlike a quote that swallows lines.
        rows = _split(text, name, delimiter, strict=False)
    if rows and all(len(row.cells) == 1 for row in rows):
        raise InputError(
            f"{name} has only one column. It needs one of labels, such as years, and one of "
            "values, separated by commas, semicolons or tabs."
        )
    return Sheet(name, rows, delimiter)


def _detect(text: str) -> str:
    """The delimiter that sets a number apart on the most lines."""
    lines = [line[:SAMPLE_WIDTH] for line in text.split("\n", SAMPLE_LINES)[:SAMPLE_LINES]]

    def score(delimiter: str) -> tuple[int, int]:
        rows = [next(csv.reader([line], delimiter=delimiter), []) for line in lines]
        rows = [row for row in rows if len(row) > 1]
        if delimiter == "\t":  # tabs may merely pad the cells of a file with another delimiter
            rows = [row for row in rows if not _pads(row)]
        numeric = sum(any(map(is_number, row)) for row in rows)
        return numeric, 0 if numeric else len(rows)

    return max(DELIMITERS, key=score)


def _pads(row: list[str]) -> bool:
    return any(cell.strip()[:1] in {",", ";"} or cell.strip()[-1:] in {",", ";"} for cell in row)


def _split(text: str, name: str, delimiter: str, *, strict: bool) -> list[Row]:
    # Leading spaces are kept where possible, because indentation marks sections.
    padded = f'{delimiter} "' in text or f'{delimiter}  "' in text
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, strict=strict, skipinitialspace=padded
    )
    rows, line = [], 1
    try:
        for cells in reader:
            if not strict and any("\n" in cell for cell in cells):
                raise csv.Error
            if any(map(str.strip, cells)):
                rows.append(Row(line, list(cells)))
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{name}, line {line}: a quotation mark is not closed, or a cell is too long. "
            "Correct that line."
        ) from None
    return rows
