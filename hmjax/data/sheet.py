"""A grid of cells that remembers where each came from."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from hmjax.errors import InputError

Cell = str | float
PLAIN_NUMBER = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
FOOTNOTE_LINE = re.compile(r"\s*(\d{1,2})(?:[./)]\s*|\s*)[^\W\d]")


class Percentage(float):
    """A fraction that Excel shows with a per cent sign."""


class Labelled(str):
    """The label that Stata or SPSS shows for a code."""

    code: Cell

    @classmethod
    def of(cls, code: Cell, label: str) -> "Labelled":
        cell = cls(label)
        cell.code = code
        return cell


class Formula(str):
    """The text of a formula that was never calculated."""


@dataclass(eq=False)
class Row:
    line: int
    cells: list[Cell]

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    def text(self, column: int) -> str:
        return text_of(self.cell(column))

    @cached_property
    def filled(self) -> list[int]:
        """The columns that are not blank."""
        return [column for column, cell in enumerate(self.cells) if text_of(cell)]

    @cached_property
    def worded(self) -> list[int]:
        """The columns that hold more than a plain number: a name need be sought only there."""
        return [column for column in self.filled if not PLAIN_NUMBER.fullmatch(self.text(column))]


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows of a file that are not blank. Excel's has a title, a text file's a delimiter."""

    file: str
    rows: list[Row]
    delimiter: str | None = None
    title: str | None = None
    # By column, what becomes of a number when the file stores it.
    roundings: Mapping[int, Callable[[float], float]] = field(default_factory=dict)

    def __str__(self) -> str:
        return self.file if self.title is None else f"{self.file}, sheet {self.title!r}"

    @property
    def line_word(self) -> str:
        return "row" if self.delimiter is None else "line"

    def place(self, row: Row, column: int | None = None) -> str:
        return f"{self}, {self.position(row, column)}"

    def position(self, row: Row, column: int | None = None) -> str:
        if not row.line:
            return "column names"  # of a table that pandas holds
        if column is None:
            return f"{self.line_word} {row.line}"
        if self.title is None:
            return f"{self.line_word} {row.line}, column {column + 1}"
        from openpyxl.utils import get_column_letter

        return f"cell {get_column_letter(column + 1)}{row.line}"

    def refuse_formula(self, row: Row, column: int) -> None:
        if isinstance(row.cell(column), Formula):
            raise InputError(
                f"{self.place(row, column)}: {row.text(column)!r:.100} is a formula without a "
                "stored result. Open the file in a spreadsheet program, recalculate it and save "
                "it, or paste the values in place of the formulas."
            )

    @cached_property
    def footnotes(self) -> frozenset[str]:
        """The numbers of the footnotes, which tell `Health1` with a mark from `e20` without."""
        notes = (row.text(0) for row in self.rows if not row.text(1))
        found = (FOOTNOTE_LINE.match(line) for note in notes for line in note.splitlines())
        return frozenset(each[1] for each in found if each)


def text_of(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip()
