"""The people of each of a target's groups, and the account of the rows that are left out."""

import itertools

import numpy as np

from hmjax.data.conditions import Condition, Range
from hmjax.data.micro.column import Column
from hmjax.data.micro.lookalikes import LOW_CODES, lookalike_notice
from hmjax.data.micro.membership import Membership, axis_tests
from hmjax.data.micro.survey import Survey
from hmjax.data.names import quoted
from hmjax.data.sheet import Cell
from hmjax.data.source import Statistic
from hmjax.errors import InputError
from hmjax.model import Axis

RARE = 1e-3  # of the rows


class Selection:
    """`rows` narrows with each step. Values come for all the survey's rows, and hold for these."""

    def __init__(self, survey: Survey, source: Statistic) -> None:
        self.survey, self.source = survey, source
        self.rows, self.notices = np.arange(survey.size), list(survey.notices)
        self._lacking: dict[str, int] = {}
        # Whether it holds values, and whose rows it is read in, by column and by wave.
        self._suspects: dict[object, tuple[Column, bool, np.ndarray | None]] = {}

    def drop(self, name: Cell, missing: np.ndarray) -> None:
        """`missing` has an entry for each row of the survey."""
        if missing.any() and (count := int(np.count_nonzero(own := missing[self.rows]))):
            self._lacking[quoted(name)] = self._lacking.get(quoted(name), 0) + count
            self.rows = self.rows[~own]

    def where(self, name: str, condition: Condition) -> None:
        column = self.survey.column(name, self.source)
        marked = column.marked_by(self.source, is_value=False)
        met = column.meets(condition, self.rows, marked, self.notices)
        self.drop(name, np.isnan(met))
        self.rows = self.rows[met[self.rows] == 1]
        if isinstance(condition, Range):
            self._suspect(column, is_value=False)

    def grouped(self, axes: tuple[Axis, ...], names: list[list[str]]) -> list[np.ndarray]:
        """The rows of each entry of the axes, whose labels the columns of these names hold."""
        tests = [self._tests(axis, own) for axis, own in zip(axes, names, strict=True)]
        groups = [self.rows]
        for checks in tests:
            groups = [each for own in groups for each in _split(own, checks)]
        self._keep_grouped(groups, list(itertools.chain(*tests)))
        return groups

    def weights(self) -> np.ndarray:
        if self.source.survey_weight is None:
            return np.broadcast_to(1.0, self.survey.size)
        column = self.survey.column(self.source.survey_weight, self.source)
        return column.numbers(
            self.rows, column.marked_by(self.source, is_value=False), self.notices
        )

    def drop_weightless(self, weights: np.ndarray) -> None:
        """Calibration leaves the odd negative weight, as in the early CPS. More are a mistake."""
        if not (name := self.source.survey_weight):
            return
        column, negative = self.survey.columns[name], weights < 0
        are_odd = negative.mean() < RARE and not np.isin(weights[negative], LOW_CODES).any()
        faults = np.isinf(weights) if are_odd else np.isinf(weights) | negative
        self._refuse(column, faults, "the weight is negative or infinite")
        self.drop(name, np.isnan(weights))
        self.rows = self.rows[weights[self.rows] != 0]
        if negative.any() and (count := np.count_nonzero(negative[self.rows])):
            self.notices.append(
                f"{self.survey.name}: {count:,} negative weight(s) in {name!r} count as they stand."
            )

    def values(self, name: Cell, following: np.ndarray | None = None) -> np.ndarray:
        """The numbers of a column or, for a share, whether `when` is met."""
        column, origins = self.survey.column(name, self.source), self.rows
        marked = column.marked_by(self.source, is_value=True)
        self.rows = origins if following is None else following[origins]
        if self.source.statistic == "share":
            values = column.meets(self.source.condition, self.rows, marked, self.notices)
        else:
            values = column.numbers(self.rows, marked, self.notices)
        self._refuse(column, np.isinf(values), "the value is infinite")
        self.rows = origins
        values = values if following is None else values[following]
        self.drop(name, np.isnan(values))
        self._suspect(column, is_value=True, following=following)
        return values

    def states(self, name: str, axis: Axis, following: np.ndarray | None) -> list[np.ndarray]:
        """For each label of the axis, whether a row, or the one that follows it, has it."""
        (test,) = axis_tests(self.survey, self.source, axis, [name], self.notices)
        later = slice(None) if following is None else following
        self.drop(name, self._lacks_label(test)[later])
        states = [passed[test.column.codes[later]] for passed in test.passed]
        self._keep_grouped([self.rows[each[self.rows]] for each in states], [test], following)
        return states

    def account(self) -> list[str]:
        """The notices, once the rows are final."""
        for column, is_value, following in self._suspects.values():
            rows = self.rows if following is None else following[self.rows]
            self.notices[:0] = lookalike_notice(column, rows, self.source, is_value=is_value)
        if self._lacking:
            counts = ", ".join(f"{count:,} in {name}" for name, count in self._lacking.items())
            self.notices.append(
                f"{self.survey.name}: {sum(self._lacking.values()):,} row(s) are left out for a "
                f"missing value ({counts})."
            )
        return list(dict.fromkeys(self.notices))

    def _suspect(self, column: Column, is_value: bool, following: np.ndarray | None = None) -> None:
        self._suspects[column.position, following is None] = column, is_value, following

    def _tests(self, axis: Axis, names: list[str]) -> list[Membership]:
        tests = axis_tests(self.survey, self.source, axis, names, self.notices)
        for test in tests:
            self.drop(test.column.name, self._lacks_label(test))
            if test.by_range:
                self._suspect(test.column, is_value=False)
        return tests

    def _lacks_label(self, test: Membership) -> np.ndarray:
        column = test.column
        is_value = column.is_named(self.source.column) and self.source.statistic == "transition"
        marked = column.is_marked(column.marked_by(self.source, is_value=is_value))
        return (column.is_blank & ~test.passed.any(axis=0) | marked)[column.codes]

    def _keep_grouped(
        self, groups: list[np.ndarray], tests: list[Membership], following: np.ndarray | None = None
    ) -> None:
        grouped = np.zeros(self.survey.size, bool)
        for rows in groups:
            grouped[rows] = True
        if (outside := self.rows[~grouped[self.rows]]).size:
            row = outside[0] if following is None else following[outside[0]]
            missed = [test for test in tests if not test.passed[:, test.column.codes[row]].any()]
            columns = [test.column for test in missed or tests]
            shown = ", ".join(f"{c.name} {quoted(c.spellings[c.codes[row]][1])}" for c in columns)
            self.notices.append(
                f"{self.survey.name}: {len(outside):,} row(s) are in none of the model's groups, "
                f"as with {shown}, and are left out; {grouped.sum():,} remain. If a label starts a "
                f'range, write groups.{columns[0].name} = "ranges".'
            )
            self.rows = np.flatnonzero(grouped)

    def _refuse(self, column: Column, faults: np.ndarray, problem: str) -> None:
        if faults.any() and (rows := self.rows[faults[self.rows]]).size:
            raise InputError(
                f"{column.place(rows[0])} ({column.name!r}): {problem}, here and in "
                f"{len(rows) - 1:,} more row(s). Correct it, or leave such rows out with `where`."
            )


def _split(rows: np.ndarray, tests: list[Membership]) -> list[np.ndarray]:
    """The rows of each label of an axis."""
    codes = [test.column.codes[rows] for test in tests]
    return [
        rows[np.logical_and.reduce([own[each] for own, each in zip(passed, codes, strict=True)])]
        for passed in zip(*(test.passed for test in tests), strict=True)
    ]
