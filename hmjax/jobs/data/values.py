"""The numbers in the selected cells, under one decimal mark and in the model's units."""

import math

from hmjax.errors import InputError
from hmjax.jobs.data.entries import Entry
from hmjax.jobs.data.layout import HEADER_ROWS, Table
from hmjax.jobs.data.names import key, quoted
from hmjax.jobs.data.numbers import Number, is_missing, parse_number
from hmjax.jobs.data.source import Source

Found = list[tuple[Entry, Number]]


def read_values(
    table: Table, entries: list[Entry], source: Source, notices: list[str]
) -> list[float]:
    """One value for each entry, NaN where it is missing."""
    marks = {key(mark) for mark in source.missing or ()}
    numbers = [_number(table, entry, marks) for entry in entries]
    found = [(entry, number) for entry, number in zip(entries, numbers, strict=True) if number]
    decimal = source.decimal or _decimal_mark(table, found, notices)
    for entry, number in found:
        if decimal not in number.values:
            raise InputError(
                f"{_cite(table, entry)} does not have {decimal!r} as its decimal mark. "
                "Write all the numbers in one way, and check `decimal` if it is set."
            )
    _check_percentages(table, found, source, notices)
    for trait, treatment in (
        ("flagged", "Its footnote mark is ignored"),
        ("bracketed", "Its parentheses are read as a minus sign"),
    ):
        first = next((entry for entry, number in found if getattr(number, trait)), None)
        if first:
            notices.append(f"{_cite(table, first)}. {treatment}, here and in any cell like it.")
    factor = source.factor or 1.0
    return [number.values[decimal] * factor if number else math.nan for number in numbers]


def _number(table: Table, entry: Entry, marks: set[str]) -> Number | None:
    if marks and key(entry.cell) in marks:
        return None
    number = parse_number(entry.cell)
    if number or is_missing(entry.cell):
        return number
    if entry.row.text(entry.column).startswith("="):
        raise InputError(
            f"{_cite(table, entry)} is a formula without a stored result. "
            "Open the file in a spreadsheet program and save it."
        )
    raise InputError(
        f"{_cite(table, entry)} is not a number. Correct it or, if it marks a missing value, "
        f"set `missing = [{quoted(entry.cell)}]`."
    )


def _decimal_mark(table: Table, found: Found, notices: list[str]) -> str:
    """As the series shows it, or else the rest of the table, or else the delimiter."""
    shown = [number.shown_mark for _, number in found if number.shown_mark]
    if shown:
        return max(".,", key=shown.count)
    doubtful = next((entry for entry, number in found if number.ambiguous), None)
    if doubtful is None:
        return "."
    cells = (cell for row in table.body[:HEADER_ROWS] for cell in row.cells)
    elsewhere = {number.shown_mark for number in map(parse_number, cells) if number} - {None}
    delimiter = table.sheet.delimiter
    written = "." if "." in str(doubtful.cell) else ","
    if elsewhere == {written} or (elsewhere == {"."} and delimiter != ";"):
        return written if elsewhere == {written} else "."
    if written == "." and delimiter == "," and elsewhere != {","}:
        return "."
    likely = None
    if len(elsewhere) == 1 and delimiter != ",":
        likely = elsewhere.pop()
    elif not elsewhere and (delimiter == "," or (written == "." and delimiter != ";")):
        likely = "."
    values = next(number.values for entry, number in found if entry is doubtful)
    if likely:
        other = ",."[likely == ","]
        notices.append(
            f"{_cite(table, doubtful)} is read as {values[likely]:g}. If it means "
            f'{values[other]:g}, set `decimal = "{other}"`.'
        )
        return likely
    raise InputError(
        f"{_cite(table, doubtful)} is ambiguous. "
        f'Set `decimal = "."` if it means {values["."]:g}, or `decimal = ","` for {values[","]:g}.'
    )


def _check_percentages(table: Table, found: Found, source: Source, notices: list[str]) -> None:
    signed = [entry for entry, number in found if number.percent]
    if not signed:
        return
    if source.factor == 0.01:
        raise InputError(
            f"{table.sheet.place(signed[0].row, signed[0].column)} has a per cent sign, so it is "
            "divided by 100 already. Remove `factor = 0.01`."
        )
    if not isinstance(signed[0].cell, str):
        return  # Excel stores the fraction itself
    bare = (entry for entry, number in found if not number.percent and any(number.values.values()))
    if (entry := next(bare, None)) is not None:
        raise InputError(
            f"{_cite(table, entry)} has no per cent sign, but {quoted(signed[0].cell)} at "
            f"{table.sheet.position(signed[0].row, signed[0].column)} has. Write all in one way."
        )
    notices.append(
        f"{_cite(table, signed[0])} and the other values with a per cent sign are divided by 100."
    )


def _cite(table: Table, entry: Entry) -> str:
    return f"{table.sheet.place(entry.row, entry.column)}: {quoted(entry.cell)}"
