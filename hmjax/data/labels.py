"""Matching of the labels in a file with those of a model's axis."""

import itertools
import re

from hmjax.data.names import key, unmarked
from hmjax.data.numbers import parse_number
from hmjax.data.periods import parse_stamp
from hmjax.data.sheet import Cell, text_of
from hmjax.model import Axis

YEAR = "year"
GROUP = re.compile(
    r"(?:ages?|x)?(?P<first>\d{1,4})(?:(?:-|to)(?P<last>\d{1,4}))?(?:years?)?"
    r"(?P<open>\+|andover|andolder|ormore)?(?:years?)?"
)


class Matcher:
    """Finds where on an axis a cell belongs. Years are not placed here: they are aligned."""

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
        return self._group(key(unmarked(cell)))

    def _group(self, name: str) -> int | None:
        """`20-24` is age 20 only if the model's next age is 25, and `95+` only its last age."""
        group = GROUP.fullmatch(name)
        if group is None:
            return None
        first = int(group["first"])
        following = self._following.get(first)
        if group["open"] and following is not None:
            return None
        if group["last"]:
            before = next((low for low, high in self._following.items() if high == first), first)
            if int(group["last"]) + 1 != (following or 2 * first - before):
                return None
        return self._exact.get(str(first))
