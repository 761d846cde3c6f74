"""Sheets from CSV and TSV text."""

import csv
import itertools
import re
from collections.abc import Iterator

from hmjax.data import limits
from hmjax.data.numbers import is_number
from hmjax.data.sheet import Cell, Row, Sheet
from hmjax.errors import InputError

# The comma is tried last, because it also occurs inside numbers.
DELIMITERS = "\t;|,"
DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
QUOTED = re.compile(r'"([^"]*)"')
PADDING_TAB = re.compile(r"[,;] *\t|\t *[,;]")
PROSE_VOTE = 0.25
SAMPLE_LINES = 300
SAMPLE_WIDTH = 500


class QuoteError(InputError):
    """Read again, less strictly: padding after a closing quote is harmless."""


def parse(text: str, name: str, delimiter: str | None) -> Sheet:
    limits.enforce(name, text.count("\n"), limits.ROWS, "rows")
    text, delimiter = find_delimiter(text, name, delimiter)
    limits.enforce(name, text.count(delimiter) + text.count("\n"), limits.CELLS, "cells")
    rows = parse_rows(text, name, delimiter)
    if rows and all(len(row.cells) == 1 for row in rows):
        raise InputError(
            f"{name} has only one column. It needs one of labels, such as years, and one of "
            "values, separated by commas, semicolons or tabs."
        )
    return Sheet(name, rows, delimiter)


def parse_rows(
    text: str, name: str, delimiter: str, first: int = 1, most: int | None = None
) -> list[Row]:
    """The rows that are not blank, of a text that begins on line `first`."""

    def read(strict: bool) -> list[Row]:
        found = _records(text, name, delimiter, strict=strict, first=first)
        return [Row(*each) for each in itertools.islice(found, most)]

    try:
        return read(strict=True)
    except QuoteError:
        return read(strict=False)


def find_delimiter(text: str, name: str, delimiter: str | None) -> tuple[str, str]:
    """The text without Excel's `sep=;`, and the delimiter: as given, as declared or as it seems."""
    if re.match(r"\s*(<[!?a-zA-Z]|\{\s*\"|\[\s*[{\[]|%PDF)", text):
        raise InputError(f"{name} holds HTML, XML, JSON or PDF. Save the table as CSV or .xlsx.")
    declared = DECLARATION.match(text)
    if declared and declared[1] in DELIMITERS:
        return text[declared.end() - 1 :], delimiter or declared[1]
    return text, delimiter or _detect(text)


def _lines(text: str) -> Iterator[str]:
    """One at a time: a StringIO would take four bytes a character."""
    return (line[0] for line in re.finditer(r".*\n|.+", text))


def _detect(text: str) -> str:
    """The delimiter that sets a number apart on the most lines."""
    lines = [
        each[:SAMPLE_WIDTH].rstrip("\n") for each in itertools.islice(_lines(text), SAMPLE_LINES)
    ]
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


def _records(
    text: str, name: str, delimiter: str, *, strict: bool, first: int
) -> Iterator[tuple[int, list[Cell]]]:
    """The line and the cells of each row that is not blank."""
    # Leading spaces are kept where possible, because indentation marks sections.
    padded = f'{delimiter} "' in text or f'{delimiter}  "' in text
    reader = csv.reader(_lines(text), delimiter=delimiter, strict=strict, skipinitialspace=padded)
    line = first
    try:
        for cells in reader:
            if not strict and any("\n" in cell for cell in cells):  # a quote has swallowed lines
                raise csv.Error
            if any(map(str.strip, cells)):
                yield line, list(cells)
            line = reader.line_num + first
    except csv.Error:
        raise QuoteError(
            f"{name}, line {line}: a quotation mark is not closed, or a cell is too long. "
            "Correct that line."
        ) from None
