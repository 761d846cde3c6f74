"""The sheet that a source points at. A file is parsed once, however many series it holds."""

import json
from functools import lru_cache
from pathlib import Path

from hmjax.data import delimited, frames, limits
from hmjax.data.archives import opened
from hmjax.data.binary import BinaryTable
from hmjax.data.files import check_size, decode, sha256_of
from hmjax.data.names import is_named
from hmjax.data.sheet import Sheet
from hmjax.data.source import Source
from hmjax.errors import InputError, listing

PARSING_KEYS = ("file", "member", "sheet", "encoding", "delimiter", "read_as")


def open_sheet(source: Source) -> tuple[Sheet, str]:
    """The sheet, and the SHA-256 of its file."""
    if source.file is None:
        raise InputError('No data file is named. Add `file = "my_data.csv"`.')
    if isinstance(frame := source.file, frames.Frame):
        variables = [frame.variable(each) for each in range(frame.table.shape[1])]
        return frames.as_sheet(variables, str(frame)), frame.sha256
    check_size(path := Path(str(source.file)), limits.FILE_BYTES)
    sha256 = sha256_of(path)
    keys = json.dumps({key: getattr(source, key) for key in PARSING_KEYS})
    return _choose(_parse(sha256, keys), source), sha256


# The content's hash is part of the key, so an edited file is never served from the cache.
@lru_cache(maxsize=8)
def _parse(sha256: str, keys: str) -> list[Sheet]:
    source = Source.model_validate(json.loads(keys))
    with opened(str(source.file), source.member, source.sheet, limits.FILE_BYTES) as file:
        if file.kind == "Excel":
            from hmjax.data import excel

            return excel.parse(file.path.read_bytes(), file.name, source.sheet)
        if file.kind == "text":
            text = decode(file.path.read_bytes(), file.name, source.encoding)
            return [delimited.parse(text, file.name, source.delimiter)]
        table = BinaryTable(file, source.encoding, limits.ROWS)
        limits.enforce(file.name, table.rows, limits.ROWS, "rows")
        limits.enforce(file.name, table.rows * len(table.names), limits.CELLS, "cells")
        variables = [
            each.read_as(frames.choice_for(each.values.name, source.read_as))
            for each in table.read()
        ]
    limits.enforce(file.name, len(variables[0].values) if variables else 0, limits.ROWS, "rows")
    return [frames.as_sheet(variables, file.name)]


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
