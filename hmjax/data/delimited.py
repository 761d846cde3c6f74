"""Sheets from CSV and TSV text."""

import csv
import io
import re

from hmjax.data import limits
from hmjax.data.numbers import is_number
from hmjax.data.sheet import Row, Sheet
from hmjax.errors import InputError

# The comma is tried last, because it also occurs inside numbers.
DELIMITERS = "\t;|,"
DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
QUOTED = re.compile(r'"([^"]*)"')
PADDING_TAB = re.compile(r"[,;] *\t|\t *[,;]")
PROSE_VOTE = 0.25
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
    lines = [QUOTED.sub(lambda cell: "0" if is_number(cell[1]) else "x", line) for line in lines]
    votes = dict.fromkeys(DELIMITERS, 0.0)
    for line in lines:
        if found := next((each for each in DELIMITERS if _sets_apart(line, each)), None):
            is_prose = line.count(f"{found} ") == line.count(found)  # as in `United States, 2015`
            votes[found] += PROSE_VOTE if is_prose else 1
    sample = "".join(lines)
    return max(DELIMITERS, key=lambda each: (votes[each], sample.count(each)))


def _sets_apart(line: str, delimiter: str) -> bool:
    if delimiter not in line or (delimiter == "\t" and PADDING_TAB.search(line)):
        return False
    return any(map(is_number, line.split(delimiter)))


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
