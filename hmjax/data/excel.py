"""Sheets from Excel workbooks. Importing this module imports openpyxl, which is slow."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any, Self

import openpyxl
from openpyxl.utils import range_boundaries

from hmjax.data import limits
from hmjax.data.names import key
from hmjax.data.sheet import Cell, Formula, Percentage, Row, Sheet
from hmjax.errors import InputError, unknown

LITERALS_IN_FORMAT = re.compile(r'"[^"]*"|[\\_*].')
CALCULATED = "xl/calcChain.xml"  # which Excel writes when it has calculated
RECALCULATE = re.compile(rb"""(?:fullCalcOnLoad=["'](?:1|true)|calcOnSave=["'](?:0|false))""")
# Strict Open XML differs from the usual kind, which openpyxl reads, in these names.
STRICT = b"http://purl.oclc.org/ooxml/"
USUAL_NAMES = {
    b"spreadsheetml/main": b"spreadsheetml/2006/main",
    b"officeDocument/relationships": b"officeDocument/2006/relationships",
}


class _ArrayFormula(Formula):
    """It fills a block of cells, of which only the first shows it."""

    block: tuple[int, int, int, int]

    def __new__(cls, formula: Any) -> Self:
        self = super().__new__(cls, getattr(formula, "text", "=TABLE()"))
        self.block = range_boundaries(formula.ref)
        return self


def parse(content: bytes, name: str, wanted: str | int | None) -> list[Sheet]:
    """The wanted sheet, or else all the visible ones."""
    with _as_input_errors(name):
        parts = _unpack(content, name)
        if STRICT in parts.get("xl/workbook.xml", b""):
            content = _from_strict(parts)
        sheets = _sheets(content, name, wanted, formulas=False)
        if any(b"</f>" in xml or b":f>" in xml for xml in parts.values()):
            _show_uncalculated(sheets, _sheets(content, name, wanted, formulas=True), parts)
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


def _unpack(content: bytes, name: str) -> dict[str, bytes]:
    """Refuses a workbook that is too large before any XML is parsed."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        # zipfile never returns more of a member than the size that the archive declares.
        expanded = sum(member.file_size for member in archive.infolist())
        limits.enforce(name, expanded, limits.EXPANDED_BYTES, "bytes when unpacked")
        parts = {}
        for member in archive.infolist():
            with archive.open(member) as stream:
                parts[member.filename] = stream.read(member.file_size)
    cells, tags = 0, 0
    for part, xml in parts.items():
        if part != CALCULATED:  # it lists the formulas' cells again
            cells += sum(xml.count(tag) for tag in (b"<c ", b"<c>", b":c "))
        tags += xml.count(b"<")
    # A cell takes at most about ten tags, so the second count only stops padded XML.
    limits.enforce(name, max(cells, tags // 10), limits.EXCEL_CELLS, "cells")
    return parts


def _from_strict(parts: dict[str, bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for part, xml in parts.items():
            for strict, usual in USUAL_NAMES.items():
                xml = xml.replace(STRICT + strict, b"http://schemas.openxmlformats.org/" + usual)
            archive.writestr(part, xml)
    return content.getvalue()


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
    if cell.data_type == "f":
        return Formula(value) if isinstance(value, str) else _ArrayFormula(value)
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


def _show_uncalculated(sheets: list[Sheet], written: list[Sheet], parts: dict[str, bytes]) -> None:
    """Puts back formulas that have no stored result, so that they are not taken for blanks or 0.

    Programs that write formulas but cannot calculate them store 0, and most ask for a calculation.
    """
    formulas = [each for pair in zip(sheets, written, strict=True) for each in _formulas(*pair)]
    no_result = not any(row.cells[column] for row, column, _ in formulas)
    uncalculated = RECALCULATE.search(parts.get("xl/workbook.xml", b"")) or no_result
    placeholders = ("", 0) if uncalculated and CALCULATED not in parts else ("",)
    for row, column, formula in formulas:
        if row.cells[column] in placeholders:
            row.cells[column] = formula


def _formulas(sheet: Sheet, written: Sheet) -> Iterator[tuple[Row, int, Formula]]:
    arrays: list[_ArrayFormula] = []
    for row, typed in zip(sheet.rows, written.rows, strict=True):
        for column, cell in enumerate(typed.cells):
            if isinstance(cell, _ArrayFormula):
                arrays.append(cell)
            elif isinstance(cell, Formula):
                yield row, column, cell
        arrays = [array for array in arrays if row.line <= array.block[3]]
        for array in arrays:
            for column in range(array.block[0] - 1, min(array.block[2], len(row.cells))):
                yield row, column, array
