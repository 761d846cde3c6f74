"""What a target asks of a survey. Keys that do not go together are refused before it is read."""

import itertools
import math

import numpy as np

from hmjax.data.conditions import Range
from hmjax.data.micro.kinds import own_shape
from hmjax.data.micro.membership import group_columns
from hmjax.data.micro.request import Request
from hmjax.data.names import key
from hmjax.data.sheet import Cell
from hmjax.data.source import Statistic, listed
from hmjax.errors import InputError, unknown
from hmjax.model import Axis

TABLE_KEYS = ("row", "section", "occurrence", "index", "years", "align", "within_year", "combine")
PAIRED = {"covariance", "correlation", "ratio", "regression", "transition"}


class Plan:
    """Levels, slopes or a function's values fill the series' first axis, and groups the others.

    A transition's first axis groups people by their earlier state, and its second is the later one.
    """

    def __init__(self, source: Statistic, axes: tuple[Axis, ...]) -> None:
        _check_keys(source)
        self.source, self.axes, self.against = source, axes, listed(source.against)
        self.looks_ahead = source.statistic in PAIRED and not self.against
        if source.statistic == "transition":
            if len(axes) < 2:
                raise InputError(
                    "A transition needs a series whose first two axes are the earlier and the "
                    'later state. For one rate, use statistic = "share" with `where` and `when`.'
                )
            earlier = self.against or [str(source.column)]
            self.group_axes = (axes[0], *axes[2:])
            self.group_columns = [earlier, *group_columns(source, axes[2:])]
        else:
            self.group_axes = axes[1:] if self._fills_first_axis() else axes
            self.group_columns = group_columns(source, self.group_axes)
        known = [*itertools.chain(*self.group_columns)]
        known += [str(source.column)] * (source.statistic == "transition")
        for name in source.groups or ():
            if name not in known:
                raise unknown("column", name, known, "`groups`, whose keys are the columns of `by`")
        for setting in ("missing", "read_as"):
            given, used = getattr(source, setting), self.request().names
            for name in given if isinstance(given, dict) else ():
                if key(name) not in map(key, used):
                    raise unknown("column", name, used, f"`{setting}`, among those of this target")

    def _fills_first_axis(self) -> bool:
        source, first = self.source, len(self.axes[0]) if self.axes else None
        if callable(source.statistic):
            shape = own_shape(source.statistic, 1 + len(self.against))
            if shape not in {(), (first,)}:
                raise InputError(
                    f"The `statistic` gives an array of shape {shape}. Return one number, or one "
                    "for each label of the series' first axis."
                )
            return bool(shape)
        if isinstance(source.level, list):
            if first != len(source.level):
                raise InputError(
                    "A list in `level` needs a level for each label of the first axis."
                )
            return True
        if source.statistic != "regression" or not isinstance(source.against, list):
            return False
        if first != len(self.against):
            if len(self.against) == 1:
                return False
            raise InputError(
                "A regression gives a slope for each column in `against`, and no constant. The "
                f"series' first axis needs {len(self.against)} labels."
            )
        by_label = {key(name): name for name in self.against}
        if by_label.keys() == set(map(key, self.axes[0].labels)):
            self.against = [by_label[key(label)] for label in self.axes[0].labels]
        return True

    def entries(self) -> np.ndarray:
        """For each group, the places of its numbers in the flattened series."""
        places = np.arange(math.prod(map(len, self.axes)))
        if self.source.statistic == "transition":
            later = len(self.axes[1])
            return (
                places.reshape(len(self.axes[0]), later, -1).transpose(0, 2, 1).reshape(-1, later)
            )
        return places.reshape(-1, math.prod(map(len, self.group_axes))).T

    def request(self) -> Request:
        source, panel = self.source, self.source.panel
        labels: list[Cell | None] = [*itertools.chain(*self.group_columns)]
        labels += [source.cluster, source.strata, source.imputation]
        labels += [*listed(panel.person), panel.wave] if panel else []
        numbers: list[Cell | None] = [source.survey_weight]
        for name, condition in (source.where or {}).items():
            (numbers if isinstance(condition, Range) else labels).append(name)
        is_label = source.statistic == "transition" or not isinstance(source.condition, Range)
        (labels if is_label else numbers).extend([source.column, *self.against])
        replicates = source.replicates.columns if source.replicates else ()
        return Request(
            tuple(each for each in labels if each is not None),
            tuple(each for each in numbers if each is not None),
            replicates if isinstance(replicates, str) else tuple(replicates),
            frozenset([source.decimal]),
        )


def _check_keys(source: Statistic) -> None:
    kind, against = source.kind, listed(source.against)
    for name in TABLE_KEYS:
        if getattr(source, name) is not None:
            raise InputError(
                f"`{name}` does not apply to a `statistic`. Choose rows with `where`, and groups "
                "with `by` and `groups`."
            )
    if source.column is None:
        raise InputError(f"Name the `column` whose {kind} is wanted.")
    if (source.level is None) == (source.statistic in {"quantile", "top_share"}):
        raise InputError('A `level`, such as 0.1, goes with statistic = "quantile" or "top_share".')
    if source.when is not None and source.statistic != "share":
        raise InputError('`when` applies to statistic = "share". Filter rows with `where`.')
    if source.replicates and not source.survey_weight:
        raise InputError("`replicates` vary the full sample's weight. Name it in `survey_weight`.")
    if source.statistic in PAIRED:
        if not (against or source.panel):
            raise InputError(f"A {kind} needs a second column in `against`, or a `panel`.")
        if len(against) > 1 and kind != "regression":
            raise InputError(f"A {kind} takes one column in `against`.")
    elif against and not callable(source.statistic):
        raise InputError(f"A {kind} is of one column. Remove `against`.")
