"""The numbers in the selected cells, under one decimal mark and in the model's units."""

import math
import re

from hmjax.data.decimal_mark import Found, decimal_mark
from hmjax.data.entries import Entry
from hmjax.data.layout import Table
from hmjax.data.names import key, quoted
from hmjax.data.numbers import Number, is_missing, parse_number
from hmjax.data.selection import label_of
from hmjax.data.sheet import Labelled
from hmjax.data.source import Source
from hmjax.errors import InputError

PER_CENT = re.compile(r"%|\bper ?cent(?:age)?\b", re.IGNORECASE)


def read_values(
    table: Table, entries: list[Entry], source: Source, notices: list[str]
) -> list[float]:
    """One value for each entry, NaN where it is missing."""
    marks = {key(mark) for mark in source.marks}
    numbers = [_number(table, entry, marks) for entry in entries]
    found = [(entry, number) for entry, number in zip(entries, numbers, strict=True) if number]
    decimal = source.decimal or decimal_mark(table, found, notices)
    for entry, number in found:
        if decimal not in number.values:
            raise InputError(
                f"{entry.cite(table.sheet)} does not have {decimal!r} as its decimal mark. "
                "Write all the numbers in one way, and check `decimal` if it is set."
            )
    _check_percentages(table, found, source, notices)
    for trait, treatment in (
        ("flagged", "Its footnote mark is ignored"),
        ("bracketed", "Its parentheses are read as a minus sign"),
    ):
        first = next((entry for entry, number in found if getattr(number, trait)), None)
        if first:
            notices.append(f"{first.cite(table.sheet)}. {treatment}, here and in any cell like it.")
    factor = source.factor or 1.0
    codes = {each.under(".") for each in map(parse_number, source.marks) if each}
    stored = {column: set(map(own, codes)) for column, own in table.sheet.roundings.items()}
    values = [number.values[decimal] if number else math.nan for number in numbers]
    return [
        math.nan if value in stored.get(entry.column, codes) else value * factor
        for entry, value in zip(entries, values, strict=True)
    ]


def _number(table: Table, entry: Entry, marks: set[str]) -> Number | None:
    code = entry.cell.code if isinstance(entry.cell, Labelled) else entry.cell
    if marks and (key(entry.cell) in marks or key(code) in marks):
        return None
    number = parse_number(entry.cell)
    if number or is_missing(entry.cell):
        return number
    table.sheet.refuse_formula(entry.row, entry.column)
    raise InputError(
        f"{entry.cite(table.sheet)} is not a number. Correct it or, if it marks a missing value, "
        f"set `missing = [{quoted(entry.cell)}]`."
    )


def refuse_second_division(place: str, source: Source) -> None:
    if source.factor == 0.01:
        raise InputError(
            f"{place} has a per cent sign, so it is divided by 100 already. Remove `factor = 0.01`."
        )


def _check_percentages(table: Table, found: Found, source: Source, notices: list[str]) -> None:
    signed = [entry for entry, number in found if number.percent]
    if not signed:
        if found and source.factor is None:
            _notice_unit(table, found[0][0], notices)
        return
    refuse_second_division(table.sheet.place(signed[0].row, signed[0].column), source)
    if not isinstance(signed[0].cell, str):
        return  # Excel stores the fraction itself
    bare = (entry for entry, number in found if not number.percent and any(number.values.values()))
    if (entry := next(bare, None)) is not None:
        raise InputError(
            f"{entry.cite(table.sheet)} has no per cent sign, but {quoted(signed[0].cell)} at "
            f"{table.sheet.position(signed[0].row, signed[0].column)} has. Write all in one way."
        )
    notices.append(f"{signed[0].cite(table.sheet)} and the other percentages are divided by 100.")


def _notice_unit(table: Table, entry: Entry, notices: list[str]) -> None:
    """A growth rate has no bounds that would expose a factor of 100, but its name may."""
    name = table.header.text(entry.column) if table.across is None else label_of(entry.row)
    if PER_CENT.search(name):
        notices.append(
            f"{table.sheet}: {quoted(name)} seems to be in per cent, and is used as it stands. "
            "Set `factor = 0.01` for fractions, or `factor = 1` to confirm."
        )
