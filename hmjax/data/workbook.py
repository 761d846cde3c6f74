"""The sheet that a source points at. A file is parsed once, however many series it holds."""

import hashlib
from functools import lru_cache
from pathlib import Path

from hmjax.data import delimited
from hmjax.data.files import decode, read_bytes
from hmjax.data.names import is_named, listing
from hmjax.data.sheet import Sheet
from hmjax.data.source import Source
from hmjax.errors import InputError

ZIP = b"PK\x03\x04"
OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"PAR1": "a Parquet file",
    b"<stata_dta>": "a Stata file",
}


def open_sheet(source: Source) -> tuple[Sheet, str]:
    """The sheet, and the SHA-256 of its file."""
    if source.file is None:
        raise InputError('No data file is named. Add `file = "my_data.csv"`.')
    content = read_bytes(Path(source.file))
    sheets = _parse(content, source.file, source.sheet, source.encoding, source.delimiter)
    return _choose(sheets, source), hashlib.sha256(content).hexdigest()


# The content is part of the key, so an edited file is never served from the cache.
@lru_cache(maxsize=8)
def _parse(
    content: bytes, name: str, sheet: str | int | None, encoding: str | None, delimiter: str | None
) -> list[Sheet]:
    if content.startswith(ZIP):
        from hmjax.data import excel

        return excel.parse(content, name, sheet)
    for signature, kind in OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"{name} is {kind}. Save it as plain CSV or .xlsx.")
    if sheet is not None:
        raise InputError(f"{name} is a text file, which has no sheets. Remove `sheet`.")
    return [delimited.parse(decode(content, name, encoding), name, delimiter)]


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
