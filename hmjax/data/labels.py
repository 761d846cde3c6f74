"""Matching of the labels in a file with those of a model's axis."""

import itertools
import math
import re
from typing import NamedTuple

from hmjax.data.names import key, unmarked
from hmjax.data.numbers import parse_number
from hmjax.data.periods import parse_stamp
from hmjax.data.sheet import Cell, text_of
from hmjax.model import Axis

YEAR = "year"
SPAN = re.compile(
    r"(?:age[sd]?|x)?(?P<under>under|<)?(?P<first>\d{1,9})(?:(?:-|to)(?P<last>\d{1,9}))?(?:years?)?"
    r"(?P<open>\+|plus|andover|andolder|ormore)?(?:years?)?"
)
UNLABELLED = re.compile(r".*_index\d*")  # the axis of an array that a model returns bare


class Span(NamedTuple):
    """Whole numbers from `first` to `last`. One that was written alone is `single`."""

    first: float
    last: float
    single: bool = False

    def holds(self, other: "Span") -> bool:
        return self.first <= other.first and other.last <= self.last

    def meets(self, other: "Span") -> bool:
        return self.first <= other.last and other.first <= self.last

    def __str__(self) -> str:
        end = "+" if self.last == math.inf else f"-{self.last:.0f}" * (self.last > self.first)
        return f"{self.first:.0f}{end}"


def parse_span(cell: Cell) -> Span | None:
    """`20`, `20-24`, `under 5` or `85+`."""
    parts = SPAN.fullmatch(key(cell)) or SPAN.fullmatch(key(unmarked(cell)))
    if parts is None:
        return None
    first = int(parts["first"])
    if parts["under"]:
        return Span(0, first - 1)
    if parts["open"]:
        return Span(first, math.inf)
    return Span(first, int(parts["last"] or first), single=not parts["last"])


class Matcher:
    """Finds where on an axis a cell belongs. Years are not placed here: they are aligned."""

    is_combined = False

    def __init__(self, axis: Axis) -> None:
        self.axis = axis
        self.name = axis.name
        numbers = [each for each in axis.labels if not isinstance(each, str)]
        self.is_numeric = len(numbers) == len(axis)
        self.is_time = (
            axis.name == YEAR
            and self.is_numeric
            and all(each == int(each) and 1000 <= each < 3000 for each in numbers)
        )
        self.hints = set(axis.name.casefold().split("_"))  # words that its column's name may have
        self.unmatched_labels: list[str] = []  # the file's numbers that are not on the axis
        self._exact = {text_of(each): place for place, each in enumerate(axis.labels)}
        self._loose: dict[str, int | None] = {}
        for place, each in enumerate(axis.labels):  # `c` and `C` must be written exactly
            self._loose[key(each)] = None if key(each) in self._loose else place
        self._following = dict(itertools.pairwise(sorted(numbers)))

    def accepts(self, cell: Cell) -> bool:
        return (parse_stamp(cell) if self.is_time else self.position(cell)) is not None

    def position(self, cell: Cell) -> int | None:
        if text_of(cell) in self._exact:
            return self._exact[text_of(cell)]
        for name in (key(cell), key(unmarked(cell))):
            if name in self._loose:
                return self._loose[name]
        if not self.is_numeric:
            return None
        number = parse_number(cell)
        if number is not None and not number.ambiguous:
            return self._exact.get(text_of(next(iter(number.values.values()))))
        return self._group(parse_span(cell))

    def _group(self, span: Span | None) -> int | None:
        """`20-24` is age 20 only if the model's next age is 25, and `95+` only its last age."""
        if span is None:
            return None
        first = span.first
        following = self._following.get(first)
        if span.last == math.inf:
            if following is not None:
                return None
        elif not span.single:
            before = next((low for low, high in self._following.items() if high == first), first)
            if span.last + 1 != (following or 2 * first - before):
                return None
        return self._exact.get(str(first))
