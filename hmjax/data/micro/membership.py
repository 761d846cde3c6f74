"""Which rows of a survey belong to each label of a model's axis."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hmjax.data.conditions import Condition
from hmjax.data.groups import groups_of, refuse_shared_ends
from hmjax.data.labels import Matcher, Span, parse_span
from hmjax.data.micro.column import Column
from hmjax.data.micro.survey import Survey
from hmjax.data.names import quoted
from hmjax.data.numbers import parse_number
from hmjax.data.periods import parse_stamp
from hmjax.data.sheet import Cell
from hmjax.data.source import Statistic
from hmjax.errors import InputError, listing, unknown
from hmjax.model import Axis


class Membership(NamedTuple):
    """`passed` has a row for each label of an axis, and a column for each cell of `column`."""

    column: Column
    passed: np.ndarray


def group_columns(source: Statistic, axes: tuple[Axis, ...]) -> list[list[str]]:
    """The columns that say where a row belongs on each axis: `female_65-84` takes two."""
    names = [source.by] if isinstance(source.by, str) else source.by
    if names is None:
        stated = list(source.groups or ())
        names = stated if len(stated) == len(axes) == 1 else [axis.name for axis in axes]
    for name in source.groups or ():
        if name not in names:
            raise unknown("column", name, names, "`groups`, whose keys are the columns of `by`")
    if len(names) == len(axes):
        return [[name] for name in names]
    counts = [len(groups[0].words) + 1 if (groups := groups_of(axis)) else 1 for axis in axes]
    if len(names) != sum(counts):
        wanted = listing(axis.name for axis in axes) or "none"
        raise InputError(f"`by` must name one column for each of these axes: {wanted}.")
    remaining = iter(names)
    return [[next(remaining) for _ in range(count)] for count in counts]


def axis_tests(
    survey: Survey, source: Statistic, axis: Axis, names: list[str], notices: list[str]
) -> list[Membership]:
    *worded, last = (survey.columns[name] for name in names)
    stated, groups = (source.groups or {}).get(names[-1]), groups_of(axis)
    if isinstance(stated, dict) and not worded:
        return [_stated(last, axis, stated, source, notices)]
    if groups is None or (Matcher(axis).is_numeric and stated is None):
        if stated:
            raise InputError(f"The labels of {axis.name} are not ranges. Give a table in `groups`.")
        return [_matched(last, axis)]
    if not worded and groups[0].words:  # one column holds the whole labels
        return [_matched(last, axis)]
    if isinstance(stated, dict):
        raise InputError(f"The ranges of {axis.name} are in its labels. Remove groups.{names[-1]}.")
    refuse_shared_ends(axis, groups)
    tests = [_within(last, axis, [group.span for group in groups], source.decimal)]
    for number, (name, column) in enumerate(zip(names, worded, strict=False)):
        words = [group.words[number] for group in groups]
        distinct = Axis(name, dict.fromkeys(words))
        stated = (source.groups or {}).get(name)
        if isinstance(stated, dict):
            test = _stated(column, distinct, stated, source, notices)
        else:
            test = _matched(column, distinct)
        tests.append(
            Membership(column, test.passed[[distinct.labels.index(word) for word in words]])
        )
    return tests


def _matched(column: Column, axis: Axis) -> Membership:
    matcher = Matcher(axis)

    def position(cell: Cell) -> int | None:
        stamp = parse_stamp(cell) if matcher.is_time else None
        return matcher.position(float(stamp.midpoint) if stamp else cell)

    places = _by_label_or_code(column, position)
    return Membership(
        column, np.arange(len(axis))[:, None] == [-1 if p is None else p for p in places]
    )


def _by_label_or_code(column: Column, read: Callable[[Cell], Any]) -> list[Any]:
    """Stata's labels if any of them can be read, and otherwise its codes: never some of each."""
    codes, labels = zip(*column.spellings(), strict=True)
    found = [read(label) for label in labels]
    if any(each is not None and a != b for each, a, b in zip(found, codes, labels, strict=True)):
        return found
    return found if codes == labels else [read(code) for code in codes]


def _stated(
    column: Column, axis: Axis, stated: dict[str, Condition], source: Statistic, notices: list[str]
) -> Membership:
    matcher, passed = Matcher(axis), np.zeros((len(axis), len(column.cells)), bool)
    for label, condition in stated.items():
        if (place := matcher.position(label)) is None:
            raise unknown(axis.name, label, axis.labels, "`groups`")
        passed[place] = column.meets(condition, column.first_rows, source, notices) == 1
    return Membership(column, passed)


def _within(column: Column, axis: Axis, spans: list[Span], decimal: str | None) -> Membership:
    def read(cell: Cell) -> Span | None:
        number = parse_number(cell)
        whole = np.floor(number.under(decimal)) if number else 0  # an age of 24.5
        return Span(whole, whole) if number else parse_span(cell)

    found = _by_label_or_code(column, read)
    first, last = np.array([each[:2] if each else (np.nan,) * 2 for each in found], float).T
    lower, upper = np.array([span[:2] for span in spans], float).T[..., None]
    passed = (lower <= first) & (last <= upper)
    for place, code in np.argwhere((lower <= last) & (first <= upper) & ~passed)[:1]:
        raise InputError(
            f"{column.place(column.first_rows[code])}: {quoted(column.labels[code])} lies partly "
            f"in the model's group {axis.labels[place]}. Say where it belongs in `groups`."
        )
    return Membership(column, passed)
