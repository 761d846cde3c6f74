"""The columns that are needed of a survey file. The rest are never kept in memory."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from hmjax.data import frames, limits
from hmjax.data.archives import DataFile, opened
from hmjax.data.binary import BinaryTable
from hmjax.data.files import check_size, sha256_of
from hmjax.data.frames import Variable
from hmjax.data.layout import Table
from hmjax.data.micro import records, text
from hmjax.data.micro.column import Column
from hmjax.data.micro.request import Request
from hmjax.data.sheet import Cell, Row, Sheet
from hmjax.data.source import Source
from hmjax.data.workbook import open_sheet
from hmjax.errors import InputError

Contents = tuple[Table, np.ndarray, dict[int, Variable]]  # with the rows' lines; by position


@dataclass(frozen=True, eq=False)
class Survey:
    name: str
    sha256: str
    size: int
    columns: dict[Cell, Column]  # by the names that were asked for
    replicates: list[Column]
    notices: list[str]

    def column(self, name: Cell, source: Source) -> Column:
        """As this source wants it read."""
        column = self.columns[name]
        return column.read_as(frames.choice_for(column.name, source.read_as))


def read_survey(source: Source, request: Request) -> Survey:
    notices: list[str] = []
    if isinstance(frame := source.file, frames.Frame):
        table, sha256 = _headed(str(frame), list(frame.table.columns)), frame.sha256
        lines = np.arange(1, len(frame.table) + 1)
        variables = {each: frame.variable(each) for each in request.positions(table)}
    else:
        name, limit = str(source.file), limits.SURVEY_UNPACKED_BYTES
        check_size(Path(name), limits.SURVEY_BYTES)
        with opened(name, source.member, source.sheet, limit) as file, ThreadPoolExecutor() as pool:
            hashing = pool.submit(sha256_of, Path(name))
            table, lines, variables = _read(file, source, request, notices)
            sha256 = hashing.result()
    name = str(table.sheet)
    limits.enforce(name, len(lines), limits.SURVEY_ROWS, "rows")
    if not len(lines):
        raise InputError(f"{name} has no rows. Check that it was saved in full.")
    columns = {at: Column(table, at, lines, each) for at, each in variables.items()}
    named = {each: columns[table.column(each)] for each in request.names}
    replicates = [columns[each] for each in request.replicate_positions(table)]
    return Survey(name, sha256, len(lines), named, replicates, list(dict.fromkeys(notices)))


def _read(file: DataFile, source: Source, request: Request, notices: list[str]) -> Contents:
    if file.kind == "text":
        table, lines, values = text.read_columns(file, source, request, notices)
        return table, lines, {at: _variable(each) for at, each in values.items()}
    if file.kind == "Excel":
        sheet, _ = open_sheet(source)
        table = records.find_header(sheet, sheet.rows, source.header, request.names)
        positions = request.positions(table)
        rows = records.people(table, table.body, notices, at_end=True)
        cells = {at: np.array([row.cell(at) for row in rows], object) for at in positions}
        lines = np.array([row.line for row in rows])
        return table, lines, {at: _variable(each) for at, each in cells.items()}
    stored = BinaryTable(file, source.encoding, limits.SURVEY_ROWS)
    table = _headed(file.name, stored.names)
    positions = request.positions(table)
    limits.enforce(file.name, stored.rows, limits.SURVEY_ROWS, "rows")
    cell_count = stored.rows * len(positions)
    limits.enforce(file.name, cell_count, limits.SURVEY_CELLS, "cells in the columns used")
    found = stored.read([stored.names[each] for each in positions])
    return table, np.arange(1, len(found[0].values) + 1), dict(zip(positions, found, strict=True))


def _variable(values: np.ndarray) -> Variable:
    return Variable(pd.Series(values, dtype=values.dtype, copy=False))


def _headed(name: str, heads: list[Cell]) -> Table:
    return Table(Sheet(name, []), Row(0, [frames.as_cell(each) for each in heads]), [])
