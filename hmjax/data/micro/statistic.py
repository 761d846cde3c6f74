"""A mean, share or quantile of a survey's column, for each entry of a model's series."""

import functools
import itertools
from dataclasses import dataclass

import jax
import numpy as np

from hmjax import moments
from hmjax.data.conditions import Range, wording
from hmjax.data.micro.column import Column
from hmjax.data.micro.membership import axis_tests, group_columns
from hmjax.data.micro.survey import Survey
from hmjax.data.names import quoted
from hmjax.data.numbers import is_number
from hmjax.data.reader import Reading
from hmjax.data.sheet import Cell
from hmjax.data.source import Statistic
from hmjax.errors import InputError, listing
from hmjax.model import Axis

TABLE_KEYS = ("row", "section", "occurrence", "index", "years", "align", "within_year", "combine")
ABOVE_ZERO = Range(above=0.0)


@dataclass(frozen=True, eq=False)
class Moment:
    """One number, and the rows of the survey that it is computed from."""

    name: str
    level: float | None  # of a quantile; a share is a mean
    estimate: float
    rows: np.ndarray
    values: np.ndarray
    weights: np.ndarray


def needed_columns(source: Statistic, axes: tuple[Axis, ...]) -> list[Cell]:
    """Refuses keys that do not go together, before the file is read."""
    for key in TABLE_KEYS:
        if getattr(source, key) is not None:
            raise InputError(
                f"`{key}` does not apply to a `statistic`. Choose rows with `where`, and groups "
                "with `by` and `groups`."
            )
    if source.column is None:
        raise InputError(f"Name the `column` whose {source.statistic} is wanted.")
    if (source.level is None) == (source.statistic == "quantile"):
        raise InputError('statistic = "quantile" and a `level`, such as 0.25, go together.')
    if source.when is not None and source.statistic != "share":
        raise InputError('`when` applies to statistic = "share". Filter rows with `where`.')
    grouping = itertools.chain(*group_columns(source, _group_axes(source, axes)))
    names = [source.column, *grouping, *(source.where or ()), source.survey_weight, source.cluster]
    return [name for name in names if name is not None]


def _group_axes(source: Statistic, axes: tuple[Axis, ...]) -> tuple[Axis, ...]:
    if not isinstance(source.level, list):
        return axes
    if not axes or len(axes[0]) != len(source.level):
        raise InputError("A list in `level` needs one level for each label of the first axis.")
    return axes[1:]


def read_statistic(
    survey: Survey, source: Statistic, axes: tuple[Axis, ...], names: list[str | None]
) -> tuple[Reading, list[Moment]]:
    """`names` has the name of each entry that is wanted, and None for the others."""
    assert source.column is not None
    notices = list(survey.notices)
    groups, values, weights = _select(survey, source, _group_axes(source, axes), notices)
    levels = source.level if isinstance(source.level, list) else [source.level]
    levels = [0.5] if source.statistic == "median" else levels
    empty = [name for name, rows in zip(names, itertools.cycle(groups)) if name and not rows.size]
    if empty:
        raise InputError(
            f"{survey.name} has no row for {listing(empty)}. Check `where`, say in `groups` which "
            "rows belong to each label, or leave it out with `only`. " + " ".join(notices)
        )
    rows = np.concatenate(groups)
    codes = np.repeat(np.arange(len(groups)), [len(each) for each in groups])
    estimates = np.concatenate(
        [by_group(values[rows], weights[rows], codes, len(groups), level) for level in levels]
    )
    entries = zip(names, estimates, itertools.product(levels, groups), strict=True)
    found = [
        Moment(name, level, estimate, own, values[own], weights[own])
        for name, estimate, (level, own) in entries
        if name
    ]
    reading = Reading(
        np.where([bool(name) for name in names], estimates, np.nan).reshape([*map(len, axes)]),
        tuple(map(source.shortened, dict.fromkeys(notices))),
        source.shortened(_describe(survey, source, found)),
        survey.sha256,
    )
    return reading, found


@functools.partial(jax.jit, static_argnums=(3, 4))
def by_group(
    values: np.ndarray, weights: np.ndarray, codes: np.ndarray, groups: int, level: float | None
) -> jax.Array:
    if level is None:
        return moments.mean(values, weights=weights, by=codes, groups=groups)
    return moments.quantile(values, level, weights=weights, by=codes, groups=groups)


def _select(
    survey: Survey, source: Statistic, axes: tuple[Axis, ...], notices: list[str]
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """The rows of each group, and every row's value and weight."""
    assert source.column is not None
    # A code such as -9 marks a missing answer, but 99 may well be someone's age or weight.
    words = tuple(mark for mark in source.missing or () if not is_number(mark))
    others = source.model_copy(update={"missing": words})
    rows, lacking = np.arange(survey.size), dict[Cell, int]()

    def keep(name: Cell, missing: np.ndarray, wanted: np.ndarray | bool = True) -> np.ndarray:
        if missing.any():
            lacking[name] = lacking.get(name, 0) + int(missing.sum())
        return rows[~missing & wanted]

    for name, condition in (source.where or {}).items():
        met = survey.columns[name].meets(condition, rows, others, notices)
        rows = keep(name, np.isnan(met), met == 1)
    columns = group_columns(source, axes)
    tests = [axis_tests(survey, others, *each, notices) for each in zip(axes, columns, strict=True)]
    for column, passed in itertools.chain(*tests):
        held = passed.sum(axis=0)[column.codes[rows]] > 0
        rows = keep(column.name, column.is_blank[rows] & ~held | column.is_marked(others)[rows])
    groups = [rows]
    for axis, checks in zip(axes, tests, strict=True):
        groups = [
            own[np.stack([passed[place][c.codes[own]] for c, passed in checks]).all(axis=0)]
            for own in groups
            for place in range(len(axis))
        ]
    grouped = np.zeros(survey.size, bool)
    grouped[np.concatenate(groups)] = True
    if (outside := rows[~grouped[rows]]).size:
        shown = ", ".join(
            f"{c.name} {quoted(c.labels[c.codes[outside[0]]])}" for c, _ in itertools.chain(*tests)
        )
        notices.append(
            f"{survey.name}: {len(outside):,} row(s) are in none of the model's groups, as with "
            f"{shown}, and are left out."
        )
    rows = np.flatnonzero(grouped)

    values, weights = np.full(survey.size, np.nan), np.zeros(survey.size)
    column = survey.columns[source.column]
    if source.statistic == "share":
        when = ABOVE_ZERO if source.when is None else source.when
        values[rows] = column.meets(when, rows, source, notices)
    else:
        values[rows] = column.numbers(rows, source, notices)
    values *= source.factor or 1
    _refuse(column, np.isinf(values), "the value is infinite")
    rows = keep(source.column, np.isnan(values[rows]))
    if source.cluster:
        column = survey.columns[source.cluster]
        rows = keep(source.cluster, (column.is_blank | column.is_marked(others))[rows])
    weights[rows] = 1
    if source.survey_weight:
        column = survey.columns[source.survey_weight]
        weights[rows] = column.numbers(rows, others, notices)
        _refuse(column, (weights < 0) | np.isinf(weights), "the weight is negative or infinite")
        rows = keep(source.survey_weight, np.isnan(weights[rows]))
    if lacking:
        counts = ", ".join(f"{count:,} in {quoted(name)}" for name, count in lacking.items())
        notices.append(
            f"{survey.name}: {sum(lacking.values()):,} row(s) are left out for a missing value "
            f"({counts})."
        )
    return [own[weights[own] > 0] for own in groups], values, weights


def _refuse(column: Column, faults: np.ndarray, problem: str) -> None:
    if faults.any():
        raise InputError(
            f"{column.place(int(faults.argmax()))} ({column.name!r}): {problem}, here and in "
            f"{faults.sum() - 1:,} more row(s). Correct it, or leave such rows out with `where`."
        )


def _describe(survey: Survey, source: Statistic, found: list[Moment]) -> str:
    series = f"{survey.name}, {source.statistic} of {source.column!r}"
    if source.statistic == "share":
        series += f" {wording(ABOVE_ZERO if source.when is None else source.when)}"
    if source.level is not None:
        series += f" at {source.level}"
    series += f", weighted by {source.survey_weight!r}" * bool(source.survey_weight)
    estimates, sizes = [each.estimate for each in found], [len(each.rows) for each in found]
    extent = f"{estimates[0]:g}, from {sizes[0]:,} rows"
    if len(found) > 1:
        extent = (
            f"{len(found)} values between {min(estimates):g} and {max(estimates):g}, "
            f"from {min(sizes):,} to {max(sizes):,} rows each"
        )
    return f"{source.selection(series)}: {extent}"
