"""The sheet that a source points at. A file is parsed once, however many series it holds."""

import hashlib
from functools import lru_cache
from pathlib import Path

from hmjax.data import delimited, frames
from hmjax.data.files import decode, read_bytes
from hmjax.data.names import is_named
from hmjax.data.sheet import Sheet
from hmjax.data.source import Source
from hmjax.errors import InputError, listing

ZIP = b"PK\x03\x04"
OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"\x1f\x8b": "compressed with gzip",
}


def open_sheet(source: Source) -> tuple[Sheet, str]:
    """The sheet, and the SHA-256 of its file."""
    if source.file is None:
        raise InputError('No data file is named. Add `file = "my_data.csv"`.')
    if isinstance(source.file, frames.Frame):
        return frames.as_sheet(source.file.table, str(source.file)), source.file.sha256
    content = read_bytes(Path(source.file))
    sheets = _parse(content, source.file, source.sheet, source.encoding, source.delimiter)
    return _choose(sheets, source), hashlib.sha256(content).hexdigest()


def file_format(content: bytes, name: str, sheet: str | int | None) -> str:
    """Excel, Stata, Parquet or text."""
    if content.startswith(ZIP):
        return "Excel"
    for signature, kind in OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"{name} is {kind}. Save it as plain CSV or .xlsx.")
    kind = "Parquet" if content.startswith(b"PAR1") else "text"
    if content.startswith(b"<stata_dta>") or name.lower().endswith(".dta"):  # old ones are unmarked
        kind = "Stata"
    if sheet is not None:
        raise InputError(f"{name} is a {kind} file, which has no sheets. Remove `sheet`.")
    return kind


# The content is part of the key, so an edited file is never served from the cache.
@lru_cache(maxsize=8)
def _parse(
    content: bytes, name: str, sheet: str | int | None, encoding: str | None, delimiter: str | None
) -> list[Sheet]:
    kind = file_format(content, name, sheet)
    if kind == "Excel":
        from hmjax.data import excel

        return excel.parse(content, name, sheet)
    if kind == "text":
        return [delimited.parse(decode(content, name, encoding), name, delimiter)]
    stored = frames.BinaryTable(content, name, kind)
    table = stored.read()
    return [frames.as_sheet(table.assign(**stored.value_labels(table)), name)]


def _choose(sheets: list[Sheet], source: Source) -> Sheet:
    """The only sheet with anything on it, or the only one that has the series."""
    sheets = [sheet for sheet in sheets if sheet.rows]
    if not sheets:
        raise InputError(f"{source.file} is empty. Check that it was saved in full.")
    name = source.column if source.column is not None else source.row
    if len(sheets) > 1:
        sheets = [sheet for sheet in sheets if _has_series(sheet, name)] or sheets
    if len(sheets) > 1:
        titles = listing(repr(sheet.title) for sheet in sheets)
        raise InputError(f"{source.file} has several sheets. Set `sheet` to one of {titles}.")
    return sheets[0]


def _has_series(sheet: Sheet, name: str | float | None) -> bool:
    rows = (row for row in sheet.rows if len(row.filled) > 1)
    cells = (cell for row in rows for cell in row.cells)
    return any(name is None or is_named(cell, name, sheet.footnotes) for cell in cells)
