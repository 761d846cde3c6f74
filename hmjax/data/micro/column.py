"""One column of a survey. Each distinct cell is read once, however many rows have it."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hmjax.data.conditions import Condition, Range, is_value, named_values
from hmjax.data.decimal_mark import OTHER
from hmjax.data.entries import Entry
from hmjax.data.frames import as_cell
from hmjax.data.layout import Table
from hmjax.data.names import not_found, quoted
from hmjax.data.sheet import Cell, Formula, Percentage, Row, text_of
from hmjax.data.source import Source
from hmjax.data.values import read_values, refuse_second_division
from hmjax.errors import listing

# Fewer than for numbers, since `None` may be an insurer and `ND` a state.
NO_LABEL = {"", ".", "na", "n/a", "n.a.", "nan", "null", "#n/a", "<na>"}
PLAIN = {
    mark: re.compile(rf"-?(?:[0-9]+(?:[{mark}][0-9]+)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]{{1,3}})?")
    for mark in ".,"
}
SAMPLE = 1_000


@dataclass(frozen=True, eq=False)
class Column:
    table: Table  # the file's name and header, for messages
    position: int
    lines: np.ndarray  # of the rows
    codes: np.ndarray  # each row's place in `cells`
    cells: np.ndarray  # numbers, or objects of any kind
    labels: np.ndarray  # Stata's text for each cell, or else the cell again

    @classmethod
    def of(
        cls, table: Table, position: int, lines: np.ndarray, values: pd.Series, labels: Any = None
    ) -> "Column":
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        cells = np.asarray(distinct)
        if cells.dtype == np.float32:
            cells = cells.astype(str).astype(float)  # 0.1, not 0.10000000149
        elif cells.dtype.kind not in "fiu":
            cells = np.array([as_cell(each) for each in cells], object)
        named = cells if labels is None else np.asarray(labels, object)[_first_rows(codes)]
        return cls(table, position, lines, codes, cells, named)

    @property
    def name(self) -> str:
        return self.table.header.text(self.position)

    @cached_property
    def first_rows(self) -> np.ndarray:
        """A row for each cell."""
        return _first_rows(self.codes)

    def place(self, row: int) -> str:
        return self.table.sheet.place(Row(int(self.lines[row]), []), self.position)

    def spellings(self) -> list[tuple[Cell, Cell]]:
        """Each cell and its label."""
        self._refuse_formulas()
        return [(as_cell(a), as_cell(b)) for a, b in zip(self.cells, self.labels, strict=True)]

    @cached_property
    def is_blank(self) -> np.ndarray:
        """For each row, whether it has no label."""
        if self.cells.dtype != object:
            return np.isnan(self.cells)[self.codes]
        self._refuse_formulas()
        return np.array([text_of(cell).lower() in NO_LABEL for cell in self.cells])[self.codes]

    def is_marked(self, source: Source) -> np.ndarray:
        """For each row, whether its cell or its label is listed in `missing`."""
        marked = np.zeros(len(self.cells), bool)
        for mark in source.missing or ():
            marked |= _named(self.spellings(), mark)
        return marked[self.codes]

    def identifiers(self) -> np.ndarray:
        """For each row, a number that it shares with the rows of the same label."""
        if self.cells.dtype != object:
            return self.codes
        texts = [c.strip() if isinstance(c, str) else at for at, c in enumerate(self.cells)]
        return pd.factorize(np.array(texts, object))[0][self.codes]

    def meets(
        self, condition: Condition, rows: np.ndarray, source: Source, notices: list[str]
    ) -> np.ndarray:
        """For each of these rows 1 or 0, or NaN if its cell is missing."""
        if isinstance(condition, Range):
            numbers = self.numbers(rows, source, notices)
            return np.where(np.isnan(numbers), np.nan, condition.domain.contains(numbers))
        spellings, met = self.spellings(), np.zeros(len(self.cells), bool)
        for value in named_values(condition):
            if not (found := _named(spellings, value)).any():
                known = filter(None, (text_of(label) for _, label in spellings))
                raise not_found(
                    "value", value, known, f"column {self.name!r} of {self.table.sheet}"
                )
            met |= found
        missing = self.is_blank | self.is_marked(source)
        return np.where(met[self.codes], 1.0, np.where(missing, np.nan, 0.0))[rows]

    def numbers(self, rows: np.ndarray, source: Source, notices: list[str]) -> np.ndarray:
        """For each of these rows its number, or NaN. Other rows may hold anything."""
        codes, used = pd.factorize(self.codes[rows])
        if self.cells.dtype == object:
            for code in used if source.factor else ():
                if isinstance(self.cells[code], Percentage) or "%" in text_of(self.cells[code]):
                    refuse_second_division(self.place(self.first_rows[code]), source)
            unscaled = source.model_copy(update={"factor": source.factor and 1.0})
            values = self._parse(used, self.lines[rows[_first_rows(codes)]], unscaled, notices)
        else:
            values = self.cells[used].astype(float)
        for mark in source.missing or ():
            if not isinstance(mark, str) or PLAIN["."].fullmatch(mark):
                values[values == float(mark)] = np.nan
            if isinstance(mark, str) and self.labels is not self.cells:
                values[self.labels[used] == mark] = np.nan
        if self.labels is not self.cells:
            kept = self.labels[used][~np.isnan(values)]
            worded = [each for each in kept if isinstance(each, str)]
            if 0 < len(worded) < len(kept):
                notices.append(
                    f"{self.table.sheet}: the codes for {listing(map(quoted, worded))} count as "
                    f"numbers in {self.name!r}. List them in `missing` if they are none."
                )
        return values[codes]

    @cached_property
    def _plain(self) -> tuple[str, np.ndarray, np.ndarray]:
        """The likely decimal mark, each cell's number if it is plain, and which have the mark."""
        texts = [cell.strip() if isinstance(cell, str) else "" for cell in self.cells]
        votes = {each: sum(map(bool, map(PLAIN[each].fullmatch, texts[:SAMPLE]))) for each in PLAIN}
        mark = max(votes, key=votes.__getitem__)
        is_plain = PLAIN[mark].fullmatch
        values = np.array([float(t.replace(",", ".")) if is_plain(t) else np.nan for t in texts])
        stored = np.array([isinstance(cell, float) for cell in self.cells])
        values[stored] = self.cells[stored]
        return mark, values, np.array([mark in text for text in texts])

    def _parse(
        self, used: np.ndarray, lines: np.ndarray, source: Source, notices: list[str]
    ) -> np.ndarray:
        """The tables' reader takes the odd cells, and a sample that vouches for the plain ones."""

        def read(places: np.ndarray, source: Source) -> np.ndarray:
            rows = (_OneCell(int(lines[each]), [self.cells[used[each]]]) for each in places)
            entries = [Entry(row, self.position, ()) for row in rows]
            return np.array(read_values(self.table, entries, source, notices))

        mark, values, has_mark = self._plain
        values, odd = values[used], np.flatnonzero(np.isnan(values[used]))
        marked = np.flatnonzero(has_mark[used] & ~np.isnan(values))
        sample = np.union1d(np.flatnonzero(~np.isnan(values))[:1], marked[:SAMPLE])
        checked, values[odd] = np.split(read(np.r_[sample, odd], source), [len(sample)])
        if np.any((checked != values[sample]) & ~np.isnan(checked)):  # it stands between thousands
            other = source.model_copy(update={"decimal": OTHER[mark]})
            values[marked] = read(marked, other)
        return values

    def _refuse_formulas(self) -> None:
        for code, cell in enumerate(self.cells if self.cells.dtype == object else ()):
            if isinstance(cell, Formula):
                row = _OneCell(int(self.lines[self.first_rows[code]]), [cell])
                self.table.sheet.refuse_formula(row, self.position)


class _OneCell(Row):
    """A row of which only the cell in question was kept."""

    def cell(self, column: int) -> Cell:
        return self.cells[0]


def _named(spellings: list[tuple[Cell, Cell]], value: Cell) -> np.ndarray:
    return np.array([is_value(cell, value) or is_value(label, value) for cell, label in spellings])


def _first_rows(codes: np.ndarray) -> np.ndarray:
    """Where each code first occurs."""
    rows = np.full(codes.max(initial=-1) + 1, len(codes))
    np.minimum.at(rows, codes, np.arange(len(codes)))
    return rows
