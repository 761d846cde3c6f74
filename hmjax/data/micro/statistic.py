"""A statistic of a survey's columns, for each entry of a model's series."""

import math
from dataclasses import dataclass

import numpy as np

from hmjax.data.conditions import wording
from hmjax.data.micro.design import Design
from hmjax.data.micro.estimators import Estimator
from hmjax.data.micro.kinds import maker
from hmjax.data.micro.panel import NO_ROW, next_rows
from hmjax.data.micro.plan import Plan
from hmjax.data.micro.rows import Selection
from hmjax.data.micro.survey import Survey
from hmjax.data.reader import Reading
from hmjax.data.source import Statistic, listed
from hmjax.errors import InputError, listing


@dataclass(frozen=True, eq=False)
class Group:
    """The numbers of one group, from each imputation. Those that are not wanted have no name."""

    names: list[str | None]
    copies: list[Estimator]

    @property
    def estimate(self) -> np.ndarray:
        return np.mean([each.estimate for each in self.copies], axis=0)


def read_statistic(
    survey: Survey, design: Design, plan: Plan, names: list[str | None]
) -> tuple[Reading, list[Group]]:
    """`names` has the name of each entry that is wanted, and None for the others."""
    source, chosen = plan.source, Selection(survey, plan.source)
    for name, condition in (source.where or {}).items():
        chosen.where(name, condition)
    members = chosen.grouped(plan.group_axes, plan.group_columns)
    for name, missing in design.lacking.items():
        chosen.drop(name, missing)
    following = None
    if plan.looks_ahead:
        following = next_rows(survey, source, design.copy, chosen.notices)
        chosen.drop("the next wave", following == NO_ROW)
    weights = chosen.weights()
    counted = _mask(chosen.rows, survey.size) & (np.abs(weights) > 0)
    columns = _columns(chosen, plan, following)
    chosen.drop_weightless(weights)
    used, notices = _mask(chosen.rows, survey.size), chosen.account()

    make, values = maker(source, columns, weights), np.full(len(names), np.nan)
    groups: list[Group] = []
    empty: list[str] = []
    for places, own in zip(plan.entries(), members, strict=True):
        if not any(wanted := [names[each] for each in places]):
            continue
        parts = [(rows[used[rows]], np.count_nonzero(counted[rows])) for rows in design.split(own)]
        if not all(rows.size for rows, _ in parts):
            empty += filter(None, wanted)
            continue
        with np.errstate(all="ignore"):
            groups.append(Group(wanted, [make(rows, int(size)) for rows, size in parts]))
        values[places] = groups[-1].estimate
    if empty:
        raise InputError(
            f"{survey.name} has no row for {listing(empty)}"
            + " in some imputation" * (design.copy_count > 1)
            + ". Check `where`, say in `groups` which rows belong to each label, or leave it out "
            f"with `only`. {' '.join(notices)}"
        )
    if undefined := [n for n, v in zip(names, values, strict=True) if n and not math.isfinite(v)]:
        raise InputError(
            f"{survey.name} gives no finite value for {listing(undefined)}. Check that nothing is "
            "divided by 0, that its columns vary, and that none in `against` follows from the rest."
        )
    notices += design.unimputed(np.flatnonzero(used))
    by_scores = callable(source.statistic) and not source.replicates
    if by_scores and any(group.copies[0].has_jumps() for group in groups):
        notices.append(
            "The `statistic` is not smooth in its means, as `mean(x < mean(x) / 2)` is not, so its "
            "standard error may be wrong. Give `replicates`, or state the threshold as a number."
        )
    values[[not name for name in names]] = np.nan
    if source.statistic == "top_share" and np.min(source.level or 0) > 0.5:
        notices.append(f"level = {source.level} is most people. For the top tenth, give 0.1.")
    reading = Reading(
        values.reshape([*map(len, plan.axes)]),
        tuple(map(source.shortened, notices)),
        source.shortened(_describe(survey, source, values[~np.isnan(values)], groups)),
        survey.sha256,
    )
    return reading, groups


def _mask(rows: np.ndarray, size: int) -> np.ndarray:
    mask = np.zeros(size, bool)
    mask[rows] = True
    return mask


def _columns(chosen: Selection, plan: Plan, following: np.ndarray | None) -> list[np.ndarray]:
    source = plan.source
    assert source.column is not None

    def scaled(values: np.ndarray) -> np.ndarray:
        return values if source.factor is None else values * source.factor

    if source.statistic == "transition":
        states = chosen.states(str(source.column), plan.axes[1], following)
        return [scaled(each.astype(float)) for each in states]
    columns = [scaled(chosen.values(source.column, following))]
    if following is not None:
        return [*columns, scaled(chosen.values(source.column))]
    return columns + [chosen.values(name) for name in plan.against]


def _describe(survey: Survey, source: Statistic, values: np.ndarray, groups: list[Group]) -> str:
    series = f"{survey.name}, {source.kind} of {source.column!r}"
    if source.statistic == "share":
        series += f" {wording(source.condition)}"
    if source.against is not None:
        series += f" against {listing(map(repr, listed(source.against)))}"
    if source.level is not None:
        series += f" at {source.level}"
    series += f", weighted by {source.survey_weight!r}" * bool(source.survey_weight)
    sizes = [len(each.copies[0].rows) for each in groups]
    extent = f"{values[0]:g}, from {sizes[0]:,} rows"
    if len(values) > 1:
        extent = (
            f"{len(values)} values between {min(values):g} and {max(values):g}, "
            f"from {min(sizes):,} to {max(sizes):,} rows each"
        )
    if (copies := len(groups[0].copies)) > 1:
        extent += f", in each of {copies} imputations"
    return f"{source.selection(series)}: {extent}"
