"""The numbers in a survey's cells of text, of which there may be millions."""

import re

import numpy as np

from hmjax.data.decimal_mark import OTHER
from hmjax.data.entries import Entry
from hmjax.data.layout import Table
from hmjax.data.numbers import parse_number
from hmjax.data.sheet import Cell, Percentage, Row, text_of
from hmjax.data.source import Source
from hmjax.data.values import read_values, refuse_second_division

PLAIN = {
    mark: re.compile(rf"-?(?:[0-9]+(?:[{mark}][0-9]+)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]{{1,3}})?")
    for mark in ".,"
}
SAMPLE = 1_000


class Spelled:
    """The tables' reader takes the odd cells, and a sample that vouches for the plain ones."""

    def __init__(self, table: Table, position: int, cells: np.ndarray) -> None:
        self._table, self._position, self._cells = table, position, cells
        texts = [cell.strip() if isinstance(cell, str) else "" for cell in cells]
        votes = {each: sum(map(bool, map(PLAIN[each].fullmatch, texts[:SAMPLE]))) for each in PLAIN}
        self._mark = max(votes, key=votes.__getitem__)
        is_plain = PLAIN[self._mark].fullmatch
        # Each cell's number under the likely decimal mark, or NaN if it is not plain.
        self.plain = np.array(
            [float(t.replace(",", ".")) if is_plain(t) else np.nan for t in texts]
        )
        stored = np.array([isinstance(cell, float) for cell in cells])
        self.plain[stored] = cells[stored]
        self._has_mark = np.array([self._mark in text for text in texts])

    def read(
        self, used: np.ndarray, lines: np.ndarray, source: Source, notices: list[str]
    ) -> np.ndarray:
        """The numbers of the cells that are `used`, on these lines, before any `factor`."""
        cells, table = self._cells[used], self._table
        for cell, line in zip(cells, lines, strict=True) if source.factor else ():
            if isinstance(cell, Percentage) or "%" in text_of(cell):
                refuse_second_division(table.sheet.place(Row(line, []), self._position), source)

        def read(places: np.ndarray, decimal: str | None) -> np.ndarray:
            rows = (_OneCell(int(lines[each]), [cells[each]]) for each in places)
            entries = [Entry(row, self._position, ()) for row in rows]
            unscaled = source.model_copy(
                update={"factor": source.factor and 1.0, "decimal": decimal}
            )
            return np.array(read_values(table, entries, unscaled, notices))

        values = self.plain[used]
        odd = np.flatnonzero(np.isnan(values))
        marked = np.flatnonzero(self._has_mark[used] & ~np.isnan(values))
        sample = np.union1d(np.flatnonzero(~np.isnan(values))[:1], marked[:SAMPLE])
        checked, values[odd] = np.split(read(np.r_[sample, odd], source.decimal), [len(sample)])
        if np.any((checked != values[sample]) & ~np.isnan(checked)):  # it stands between thousands
            values[marked] = read(marked, OTHER[self._mark])
        codes = [number.under(".") for number in map(parse_number, source.marks) if number]
        return np.where(np.isin(values, codes), np.nan, values)


class _OneCell(Row):
    """A row of which only the cell in question was kept."""

    def cell(self, column: int) -> Cell:
        return self.cells[0]
