"""Sheets from Excel workbooks. Importing this module imports openpyxl, which is slow."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import openpyxl

from hmjax.data import limits
from hmjax.data.names import key
from hmjax.data.sheet import Cell, Percentage, Row, Sheet
from hmjax.errors import InputError, unknown

LITERALS_IN_FORMAT = re.compile(r'"[^"]*"|[\\_*].')


def parse(content: bytes, name: str, wanted: str | int | None) -> list[Sheet]:
    """The wanted sheet, or else all the visible ones."""
    with _as_input_errors(name):
        has_formulas = _inspect(content, name)
        sheets = _sheets(content, name, wanted, formulas=False)
        if has_formulas:
            for sheet, written in zip(
                sheets, _sheets(content, name, wanted, formulas=True), strict=True
            ):
                _show_uncalculated(sheet, written)
    for sheet in sheets:
        sheet.rows[:] = [row for row in sheet.rows if row.filled]
    return sheets


@contextmanager
def _as_input_errors(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            yield
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl each raise their own
        raise InputError(
            f"{name} is damaged or is not an Excel workbook ({error}). "
            "Unpack it if it is an archive, or save it again as .xlsx or CSV."
        ) from None


def _inspect(content: bytes, name: str) -> bool:
    """Refuses a workbook that is too large before any XML is parsed. Has it any formulas?"""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        # zipfile never returns more of a member than the size that the archive declares.
        expanded = sum(member.file_size for member in archive.infolist())
        limits.enforce(name, expanded, limits.EXPANDED_BYTES, "bytes when unpacked")
        cells, tags, has_formulas = 0, 0, False
        for member in archive.infolist():
            with archive.open(member) as stream:
                xml = stream.read(member.file_size)
            if member.filename != "xl/calcChain.xml":  # it lists the formulas' cells again
                cells += sum(xml.count(tag) for tag in (b"<c ", b"<c>", b":c "))
            tags += xml.count(b"<")
            has_formulas |= b"</f>" in xml or b":f>" in xml
    # A cell takes at most about ten tags, so the second count only stops padded XML.
    limits.enforce(name, max(cells, tags // 10), limits.EXCEL_CELLS, "cells")
    return has_formulas


def _sheets(content: bytes, name: str, wanted: str | int | None, *, formulas: bool) -> list[Sheet]:
    book = openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=not formulas, keep_links=False
    )
    with closing(book):
        sheets, cells = [], 0
        for page in _choose(book.worksheets, name, wanted):
            page.reset_dimensions()  # the declared size is often wrong
            rows = []
            for line, row in enumerate(page.iter_rows(), start=1):
                cells += len(row)
                limits.enforce(name, line, limits.ROWS, "rows")
                limits.enforce(name, cells, limits.EXCEL_CELLS, "cells")
                if row:
                    rows.append(Row(line, [_cell(each) for each in row]))
            sheets.append(Sheet(name, rows, title=page.title))
        return sheets


def _choose(pages: list[Any], name: str, wanted: str | int | None) -> list[Any]:
    if wanted is None:
        return [page for page in pages if page.sheet_state == "visible"]
    named = [page for page in pages if page.title == str(wanted)]
    named = named or [page for page in pages if key(page.title) == key(str(wanted))]
    if named:
        return named
    if isinstance(wanted, int) and 1 <= wanted <= len(pages):
        return [pages[wanted - 1]]
    raise unknown("sheet", wanted, [page.title for page in pages], name)


def _cell(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        # A formula that gave empty text is blank, but unlike "" it has been calculated.
        return " " if cell.data_type == "str" else ""
    if isinstance(value, datetime.date):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if "%" in LITERALS_IN_FORMAT.sub("", cell.number_format):
        return Percentage(value)
    return float(value)


def _show_uncalculated(sheet: Sheet, written: Sheet) -> None:
    """Puts back formulas that have no stored result, so that they are not taken for blanks."""
    for row, formulas in zip(sheet.rows, written.rows, strict=True):
        for column, formula in enumerate(formulas.cells):
            if row.cells[column] == "":
                row.cells[column] = formula
