"""The columns that are wanted of a survey."""

from dataclasses import dataclass
from fnmatch import fnmatchcase

from hmjax.data.layout import Table
from hmjax.data.names import quoted
from hmjax.data.sheet import Cell
from hmjax.errors import InputError, listing


@dataclass(frozen=True)
class Request:
    """Columns that only ever serve as `numbers` are much quicker to read than `labels`."""

    labels: tuple[Cell, ...] = ()
    numbers: tuple[Cell, ...] = ()
    replicates: str | tuple[str, ...] = ()  # a pattern, or names
    decimals: frozenset[str | None] = frozenset()  # as the targets state them

    def __add__(self, other: "Request") -> "Request":
        return Request(
            self.labels + other.labels,
            self.numbers + other.numbers,
            self.replicates or other.replicates,
            self.decimals | other.decimals,
        )

    @property
    def names(self) -> list[Cell]:
        return list(dict.fromkeys(self.labels + self.numbers))

    def replicate_positions(self, table: Table) -> list[int]:
        """A pattern passes over columns that have another use: `PWGTP*` fits the weight itself."""
        if not isinstance(self.replicates, str):
            return list(dict.fromkeys(map(table.column, self.replicates)))
        header, used = table.header, set(map(table.column, self.names))
        found = [
            each
            for each in header.filled
            if each not in used and fnmatchcase(header.text(each).lower(), self.replicates.lower())
        ]
        if not found:
            raise InputError(
                f"{table.sheet} has no column like {self.replicates!r}, where * stands for any "
                f"ending. Its columns are {listing(map(quoted, header.cells), most=30)}."
            )
        return found

    def positions(self, table: Table) -> list[int]:
        return sorted({*map(table.column, self.names), *self.replicate_positions(table)})
