"""One column of a survey. Each distinct cell is read once, however many rows have it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hmjax.data.codes import code_or_label, label_number, labelled_as, renumbered
from hmjax.data.conditions import NEW_YEAR, Condition, Name, Range, is_value, named_values
from hmjax.data.frames import Variable, as_cell
from hmjax.data.layout import Table
from hmjax.data.micro.spelled import Spelled
from hmjax.data.names import key, not_found
from hmjax.data.numbers import is_number, parse_number
from hmjax.data.sheet import Cell, Formula, Row, text_of
from hmjax.data.source import Source
from hmjax.model import Domain

# Fewer than for numbers, since `None` may be an insurer and `ND` a state.
NO_LABEL = {"", ".", "na", "n/a", "n.a.", "nan", "null", "#n/a", "<na>"}


@dataclass(frozen=True, eq=False)
class Column:
    table: Table  # the file's name and header, for messages
    position: int
    lines: np.ndarray  # of the rows
    variable: Variable

    @property
    def name(self) -> str:
        return self.table.header.text(self.position)

    def is_named(self, name: Cell | None) -> bool:
        return name is not None and key(name) == key(self.name)

    def place(self, row: int) -> str:
        return self.table.sheet.place(Row(int(self.lines[row]), []), self.position)

    def read_as(self, choice: str | None) -> "Column":
        variable = self.variable.read_as(choice)
        return self if variable is self.variable else replace(self, variable=variable)

    def marked_by(self, source: Source, *, is_value: bool) -> Source:
        """The source with this column's marks. In a list, -9 is for values: 99 may be an age."""
        if isinstance(source.missing, dict):
            marks = [m for name, own in source.missing.items() if self.is_named(name) for m in own]
        else:
            marks = [mark for mark in source.marks if is_value or not is_number(mark)]
        factor = source.factor if self.is_named(source.column) else None
        return source.model_copy(update={"missing": tuple(marks), "factor": factor})

    @property
    def is_numeric(self) -> bool:
        return self.variable.values.dtype.kind in "fiub"

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, np.ndarray]:
        codes, distinct = pd.factorize(self.variable.values, use_na_sentinel=False)
        if not self.is_numeric:
            cells = [each if type(each) is str else as_cell(each) for each in np.asarray(distinct)]
            return codes, np.array(cells, object)
        if self.variable.is_single:  # 0.1, not 0.10000000149
            return codes, distinct.to_numpy(np.float32, na_value=np.nan).astype(str).astype(float)
        return codes, distinct.to_numpy(float, na_value=np.nan)

    @property
    def codes(self) -> np.ndarray:
        """Each row's place in `cells`."""
        return self._distinct[0]

    @property
    def cells(self) -> np.ndarray:
        """Numbers, or objects of any kind."""
        return self._distinct[1]

    @cached_property
    def first_rows(self) -> np.ndarray:
        """A row for each cell."""
        rows = np.full(len(self.cells), len(self.codes))
        np.minimum.at(rows, self.codes, np.arange(len(self.codes)))
        return rows

    @cached_property
    def spellings(self) -> list[tuple[Cell, Cell]]:
        """Each cell, and its label or else the cell again."""
        self._refuse_formulas()
        labels = self.variable.cell_labels
        return [(cell, labels.get(cell, cell)) for cell in map(as_cell, self.cells.tolist())]

    @cached_property
    def renumbered(self) -> dict[Cell, str]:
        """The labels that are numbers, if they are not the codes."""
        return renumbered(self.variable.cell_labels)

    @cached_property
    def is_blank(self) -> np.ndarray:
        """For each cell, whether it is no label."""
        if self.is_numeric:
            return np.isnan(self.cells)
        self._refuse_formulas()
        return np.array([text_of(cell).lower() in NO_LABEL for cell in self.cells])

    def is_marked(self, source: Source) -> np.ndarray:
        """For each cell, whether it or its label is listed in `missing`."""
        marked = np.zeros(len(self.cells), bool)
        for mark in source.marks:
            marked |= self._named(mark)
        return marked

    def identifiers(self, sources: Iterable[Source] = ()) -> np.ndarray:
        """For each row, a number from 0 that it shares with those of the same label, or else -1."""
        known = ~np.logical_or.reduce([self.is_blank, *map(self.is_marked, sources)])
        labels = np.flatnonzero(known)
        if not self.is_numeric:
            texts = [c.strip() if isinstance(c, str) else c for c in self.cells[known]]
            labels = np.array(texts, object)
        numbers = np.full(len(known), -1)
        numbers[known] = pd.factorize(labels)[0]
        return numbers[self.codes]

    def meets(
        self, condition: Condition, rows: np.ndarray, source: Source, notices: list[str]
    ) -> np.ndarray:
        """For each row 1 or 0, or NaN if its cell is missing. It holds at least for `rows`."""
        if isinstance(condition, Range):
            ends = condition.model_dump(exclude_none=True)
            domain = Domain(**{word: self.variable.stored(end) for word, end in ends.items()})
            numbers = self._numbers(rows, source, notices)
            self._refuse_two_readings(numbers, rows, domain)
            return np.where(np.isnan(numbers), np.nan, domain.contains(numbers))
        met = np.zeros(len(self.cells), bool)
        for value in named_values(condition):
            if not (found := self._named(value)).any():
                known = filter(None, (text_of(label) for _, label in self.spellings))
                raise not_found(
                    "value", value, known, f"column {self.name!r} of {self.table.sheet}"
                )
            met |= found
        missing = self.is_blank | self.is_marked(source)
        return np.where(met, 1.0, np.where(missing, np.nan, 0.0))[self.codes]

    def numbers(self, rows: np.ndarray, source: Source, notices: list[str]) -> np.ndarray:
        """For each row its number, or NaN. Rows other than `rows` may hold anything."""
        numbers = self._numbers(rows, source, notices)
        self._refuse_two_readings(numbers, rows, None)
        return numbers

    @cached_property
    def plain_numbers(self) -> np.ndarray:
        """For each row its number, or NaN unless it is stored as one or plainly written."""
        if not self.is_numeric:
            return self._spelled.plain[self.codes]
        if self.variable.is_single:
            return self.cells[self.codes]
        values = self.variable.values
        return (
            values.to_numpy() if values.dtype == float else values.to_numpy(float, na_value=np.nan)
        )

    @cached_property
    def _spelled(self) -> Spelled:
        return Spelled(self.table, self.position, self.cells)

    def _numbers(self, rows: np.ndarray, source: Source, notices: list[str]) -> np.ndarray:
        if not self.is_numeric:
            first = np.full(len(self.cells), len(self.codes))
            np.minimum.at(first, self.codes[rows], rows)
            used = np.flatnonzero(first < len(self.codes))
            values = np.full(len(self.cells), np.nan)
            values[used] = self._spelled.read(used, self.lines[first[used]], source, notices)
            return values[self.codes]
        if self.variable.labels and source.marks:
            return np.where(self.is_marked(source)[self.codes], np.nan, self.plain_numbers)
        if codes := [code for code in map(self._as_stored, source.marks) if code is not None]:
            return np.where(np.isin(self.plain_numbers, codes), np.nan, self.plain_numbers)
        return self.plain_numbers

    def _as_stored(self, value: Name) -> float | None:
        number = parse_number(value.removesuffix(NEW_YEAR) if isinstance(value, str) else value)
        return self.variable.stored(number.under(".")) if number else None

    def _named(self, value: Name) -> np.ndarray:
        """For each cell, whether it or its label is this value."""
        if self.is_numeric:
            found = self.cells == self._as_stored(value)
        else:
            found = np.array([is_value(cell, value) for cell, _ in self.spellings])
        if labels := self.variable.cell_labels:
            place = str(self.table.sheet)
            for code in labelled_as(value, labels, bool(found.any()), place, self.name):
                found |= self.cells == code
        return found

    def _refuse_two_readings(
        self, numbers: np.ndarray, rows: np.ndarray, domain: Domain | None
    ) -> None:
        """Where the labels are other numbers than the codes, or on the other side of an end."""
        differing = {}
        for code, label in self.renumbered.items():
            readings = [code, label_number(label)]
            if domain and self.is_numeric:
                readings = list(map(domain.contains, readings))
            if readings[0] != readings[1] and np.any(numbers[rows] == code):
                differing[code] = label
        if differing:
            raise code_or_label(f"{self.table.sheet}: the numbers", self.name, differing)

    def _refuse_formulas(self) -> None:
        for code, cell in enumerate(() if self.is_numeric else self.cells):
            if isinstance(cell, Formula):
                row = Row(int(self.lines[self.first_rows[code]]), [cell] * (self.position + 1))
                self.table.sheet.refuse_formula(row, self.position)


def combined(identifiers: Sequence[np.ndarray]) -> np.ndarray:
    """For each row, a number that it shares with those that agree in all, or -1 if one is."""
    found, *others = identifiers
    for other in others:
        pairs = pd.factorize(found * (other.max() + 1) + other)[0]
        found = np.where((found < 0) | (other < 0), -1, pairs)
    return found
