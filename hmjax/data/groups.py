"""What the groups of a model's axis span: `female_65-84` is the word `female` and ages 65 to 84."""

import itertools
import re
from typing import NamedTuple

from hmjax.data.labels import Span, parse_span
from hmjax.data.names import PUNCTUATION, key
from hmjax.errors import InputError
from hmjax.model import Axis

SPAN_IN_LABEL = re.compile(
    r"(?<![^\W_])(?:under[ _]?|<)?\d+(?:(?: ?- ?|_|[ _]?to[ _]?)\d+)?(?:\+|[ _]?plus)?(?![^\W_])",
    re.IGNORECASE,
)
FILLERS = {"", "age", "ages", "aged", "year", "years"}


class Group(NamedTuple):
    words: tuple[str, ...]
    span: Span


def groups_of(axis: Axis) -> list[Group] | None:
    """One for each label, or None if the labels are not all ranges.

    A whole number stands for the range up to the next one, and the last for as wide a range.
    """
    numbers = sorted(each for each in axis.labels if not isinstance(each, str))
    if numbers:
        if len(numbers) < max(len(axis), 2) or any(each != int(each) for each in numbers):
            return None
        following = dict(itertools.pairwise([*numbers, 2 * numbers[-1] - numbers[-2]]))
        return [Group((), Span(float(n), following[float(n)] - 1)) for n in axis.labels]
    groups = [group for label in axis.labels if (group := _parse(str(label)))]
    if len(groups) < len(axis):
        return None
    if len({len(group.words) for group in groups}) > 1:  # `white` beside `non_hispanic`
        return [Group((" ".join(words),), span) for words, span in groups]
    return groups


def refuse_shared_ends(axis: Axis, groups: list[Group]) -> None:
    """With `20-30` beside `30-40`, those aged 30 would count twice."""
    for (one, a), (other, b) in itertools.permutations(zip(axis.labels, groups, strict=True), 2):
        if a.words == b.words and a.span.first < a.span.last == b.span.first < b.span.last:
            raise InputError(
                f"The groups {one} and {other} of {axis.name} both hold {a.span.last:g}. "
                "Label them so that they do not overlap, as 20-29 and 30-39."
            )


def _parse(label: str) -> Group | None:
    label = label.translate(PUNCTUATION)
    if whole := parse_span(label):
        return Group((), whole)
    found = SPAN_IN_LABEL.findall(label)
    span = parse_span(re.sub(r"(?<=\d)_(?=\d)", "-", found[0])) if len(found) == 1 else None
    if span is None:
        return None
    parts = re.split(r"[_,:/]", SPAN_IN_LABEL.sub("_", label))
    return Group(tuple(part.strip() for part in parts if key(part) not in FILLERS), span)
