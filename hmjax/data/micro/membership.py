"""Which rows of a survey belong to each label of a model's axis."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hmjax.data.codes import code_or_label, is_no_answer
from hmjax.data.conditions import Condition, Range
from hmjax.data.groups import groups_of, refuse_shared_ends
from hmjax.data.labels import Matcher, Span, parse_span
from hmjax.data.micro.column import Column
from hmjax.data.micro.survey import Survey
from hmjax.data.names import quoted
from hmjax.data.numbers import parse_number
from hmjax.data.periods import parse_stamp
from hmjax.data.sheet import Cell
from hmjax.data.source import Statistic, listed
from hmjax.errors import InputError, listing, unknown
from hmjax.model import Axis


class Membership(NamedTuple):
    """`passed` has a row for each label of an axis, and a column for each cell of `column`."""

    column: Column
    passed: np.ndarray
    by_range: bool = False  # which may take in a code for no answer


def group_columns(source: Statistic, axes: tuple[Axis, ...]) -> list[list[str]]:
    """The columns that say where a row belongs on each axis: `female_65-84` takes two."""
    names = [source.by] if isinstance(source.by, str) else source.by
    if names is None:
        states = [source.column, *listed(source.against)] * (source.statistic == "transition")
        stated = [name for name in source.groups or () if name not in states]
        names = stated if len(stated) == len(axes) == 1 else [axis.name for axis in axes]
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
    *worded, last = (survey.column(name, source) for name in names)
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

    places = _by_label_or_code(column, position, operator.eq, lambda place: True)
    return Membership(
        column, np.arange(len(axis))[:, None] == [-1 if p is None else p for p in places]
    )


def _by_label_or_code(
    column: Column,
    read: Callable[[Cell], Any],
    agree: Callable[[Any, Any], bool],
    is_grouped: Callable[[Any], bool],
) -> list[Any]:
    """What each cell's label says. Codes stand in for labels only if none contradicts its code."""
    by_code = [read(code) for code, _ in column.spellings]
    if not column.variable.labels:
        return by_code
    by_label = [read(label) for _, label in column.spellings]
    telling = [
        (code, own, said)
        for (code, label), own, said in zip(column.spellings, by_code, by_label, strict=True)
        if code != label and said is not None
    ]
    if not telling:
        return by_code
    if all(own is not None and agree(said, own) for _, own, said in telling):
        return [
            own if said is None and not is_no_answer(label) else said
            for (_, label), own, said in zip(column.spellings, by_code, by_label, strict=True)
        ]
    for code, own, said in telling:
        if code in column.renumbered and own not in (None, said) and is_grouped(own):
            raise code_or_label(f"{column.table.sheet}: the groups", column.name, column.renumbered)
    return by_label


def _stated(
    column: Column, axis: Axis, stated: dict[str, Condition], source: Statistic, notices: list[str]
) -> Membership:
    matcher, passed = Matcher(axis), np.zeros((len(axis), len(column.cells)), bool)
    marked = column.marked_by(source, is_value=False)
    for label, condition in stated.items():
        if (place := matcher.position(label)) is None:
            raise unknown(axis.name, label, axis.labels, "`groups`")
        met = column.meets(condition, column.first_rows, marked, notices)
        passed[place] = met[column.first_rows] == 1
    return Membership(column, passed, any(isinstance(each, Range) for each in stated.values()))


def _within(column: Column, axis: Axis, spans: list[Span], decimal: str | None) -> Membership:
    def read(cell: Cell) -> Span | None:
        number = parse_number(cell)
        whole = np.floor(number.under(decimal)) if number else 0  # an age of 24.5
        return Span(whole, whole) if number else parse_span(cell)

    found = _by_label_or_code(column, read, Span.holds, lambda own: any(map(own.meets, spans)))
    first, last = np.array([each[:2] if each else (np.nan,) * 2 for each in found], float).T
    lower, upper = np.array([span[:2] for span in spans], float).T[..., None]
    passed = (lower <= first) & (last <= upper)
    for place, code in np.argwhere((lower <= last) & (first <= upper) & ~passed)[:1]:
        label = column.spellings[code][1]
        raise InputError(
            f"{column.place(column.first_rows[code])}: {quoted(label)} lies partly "
            f"in the model's group {axis.labels[place]}. Say where it belongs in `groups`."
        )
    return Membership(column, passed, by_range=True)
