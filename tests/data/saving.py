"""Ways in which people save a table. Rows are lists of text, the header first."""

import csv
import io
import re
from decimal import Decimal

import openpyxl


def as_text(rows, delimiter=",", newline="\n", quoting=csv.QUOTE_MINIMAL):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=newline, quoting=quoting).writerows(rows)
    return text.getvalue()


def as_workbook(sheets, number_format=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
        for cell in page["B"] if number_format else ():
            cell.number_format = number_format
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def with_numbers(rows):
    """Numbers stored as numbers, as in a spreadsheet."""
    return [[float(c) if re.fullmatch(r"-?[\d.]*\d", c) else c for c in row] for row in rows]


def transposed(rows):
    return [list(column) for column in zip(*rows, strict=True)]


def respelled(rows, spell, columns=None):
    """With `spell` applied below the header: to the values, unless `columns` says otherwise."""
    columns = columns or range(1, len(rows[0]))
    body = [[spell(c) if i in columns and c else c for i, c in enumerate(row)] for row in rows[1:]]
    return [rows[0], *body]


def with_notes(rows):
    title = [["Table 1. Santé, prices; and shares"], ["United States, 2015"], []]
    return [*title, *rows, [], ["1. Revised, 2019; see the notes."], ["Source: BEA"]]


def decimal_comma(text):
    return text.translate(str.maketrans(",.", ".,"))


def per_cent(text):
    return f"{Decimal(text).scaleb(2):f}%"
