"""The values of a file on a model's axes, with notices of what is missing."""

import itertools
import math
import statistics
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from hmjax.data.alignment import RULES, period_weights, year_weights
from hmjax.data.entries import Entry
from hmjax.data.labels import Matcher
from hmjax.data.periods import Period
from hmjax.data.source import Source
from hmjax.errors import InputError, listing

Observation = tuple[Entry, float]
# More blank years than this at the ends of a series mean that it is shorter than its neighbours.
STRAY_BLANKS = 2


@dataclass
class Placement:
    values: np.ndarray
    used: list[Observation] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    rule: str = ""
    gaps: str = ""  # the entries that are missing
    aggregated: bool = False  # whether a value is made of several cells


def place(
    observations: list[Observation], axes: list[Matcher], source: Source, name: str
) -> Placement:
    """`name` says which file and series the messages are about."""
    result = Placement(np.full([len(axis.axis) for axis in axes], np.nan))
    if any(axis.is_time for axis in axes):
        _place_years(result, observations, axes, source, name)
    else:
        for option in ("years", "align", "within_year"):
            if getattr(source, option) is not None:
                raise InputError(f"{name}: these values have no year. Remove `{option}`.")
        for entry, value in observations:
            if not math.isnan(value):
                result.values[entry.position] = value
                result.used.append((entry, value))
    if result.used:
        result.gaps = _gaps(result.values, observations, axes)
    return result


def _place_years(
    result: Placement,
    observations: list[Observation],
    axes: list[Matcher],
    source: Source,
    name: str,
) -> None:
    time = next(number for number, axis in enumerate(axes) if axis.is_time)
    years = [int(label) for label in axes[time].axis.labels]
    rule, within = source.align or "point", source.within_year or "mean"
    steps = {later - earlier for earlier, later in itertools.pairwise(sorted(years))}
    if rule.startswith("mean") and len(steps) != 1:
        raise InputError(
            f'{name}: `align = "{rule}"` needs model periods of one length, but they are '
            f'{listing(years)}. Use "point" or "interpolate".'
        )
    length = min(steps, default=1)
    series: dict[tuple[int, ...], dict[Period, Observation]] = defaultdict(dict)
    for entry, value in observations:
        if entry.period and not math.isnan(value):
            series[entry.position][entry.period] = entry, value
    per_year = next((period.per_year for each in series.values() for period in each), 1)

    incomplete, borrowed = set(), set()
    for position, known in series.items():
        parts = {period.year: year_weights(period.year, per_year, within) for period in known}
        whole = {year for year, weights in parts.items() if weights.keys() <= known.keys()}
        for number, year in enumerate(years):
            weights = period_weights(year, length, rule, whole)
            if not weights.keys() <= whole:
                if weights.keys() & parts.keys():
                    incomplete.add(year)
                continue
            terms = [
                (known[period], weight * share)
                for each, weight in weights.items()
                for period, share in parts[each].items()
            ]
            total = sum(value * weight for (_, value), weight in terms)
            result.values[(*position[:time], number, *position[time:])] = total
            result.used += [observation for observation, _ in terms]
            result.aggregated |= len(terms) > 1
            if year not in weights:
                borrowed.add((year, " and ".join(map(str, weights))))

    result.rule = RULES[rule] if length > 1 or source.align else ""
    if per_year > 1:
        yearly = f"each year takes the {within} of its {'quarters' if per_year == 4 else 'months'}"
        result.rule = ", ".join(filter(None, [yearly, result.rule]))
        if source.within_year is None:
            result.notices.append(f"{name}: {yearly}. Set `within_year` to confirm or change this.")
    if incomplete:
        result.notices.append(f"{name}: left out as incomplete: {listing(sorted(incomplete))}.")
    if borrowed:
        pairs = listing(f"{year} from {origin}" for year, origin in sorted(borrowed))
        result.notices.append(f"{name} takes {pairs}.")
    if source.align is None:
        present = sorted({period.year for each in series.values() for period in each})
        if stray := _between_periods(present, years, length):
            result.notices.append(
                f"{name} has {listing(stray)}, which the model's periods skip. To use such years, "
                'set `align = "nearest"` or `"interpolate"`.'
            )


def _between_periods(present: list[float], years: list[int], length: int) -> list[float]:
    """Unused years, unless the data are so much finer than the model that skipping is expected."""
    steps = [later - earlier for earlier, later in itertools.pairwise(present)]
    if not steps or 2 * statistics.median(steps) <= length:
        return []
    return [year for year in present if year not in years and min(years) < year < max(years)]


def _gaps(values: np.ndarray, observations: list[Observation], axes: list[Matcher]) -> str:
    """The entries without a value that the file might be expected to have."""
    expected = np.ones(values.shape, bool)
    for number, axis in enumerate(axes):
        if axis.is_numeric:
            labels = np.array(axis.axis.labels)
            others = tuple(each for each in range(len(axes)) if each != number)
            span = [*labels[~np.isnan(values).all(axis=others)]]
            span += _missing_at_ends(observations, axes, number)
            inside = (labels >= min(span)) & (labels <= max(span))
            expected &= np.expand_dims(inside, others)
    gaps = np.argwhere(expected & np.isnan(values))
    if len(axes) == 1:
        absent = listing(axes[0].axis.labels[each] for (each,) in gaps)
        return absent and f"{axes[0].name} {absent}"
    return listing(
        "["
        + ", ".join(str(axis.axis.labels[each]) for axis, each in zip(axes, gap, strict=True))
        + "]"
        for gap in gaps
    )


def _missing_at_ends(
    observations: list[Observation], axes: list[Matcher], number: int
) -> list[float]:
    """Labels that widen a series' span: its values, its marks such as `n.a.`, and a few blanks."""
    axis = axes[number]
    place = sum(not each.is_time for each in axes[:number])
    written: set[float] = set()
    blank: set[float] = set()
    for entry, _ in observations:
        dated = axis.is_time and entry.period
        label = float(dated.year if dated else axis.axis.labels[entry.position[place]])
        (written if entry.row.text(entry.column) else blank).add(label)
    first, last = min(written), max(written)
    outside = [label for label in blank if not first <= label <= last]
    return [first, last, *(outside if len(outside) <= STRAY_BLANKS else [])]
