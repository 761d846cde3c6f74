"""From quarters and months to years, and from years to a model's periods.

Each rule gives the weights of the observations that it combines, so that a result can be traced
to its cells. A year or period that lacks one of them has no value.
"""

import bisect
from collections.abc import Collection

from hmjax.data.periods import Period
from hmjax.data.source import Alignment, WithinYear

RULES: dict[Alignment, str] = {
    "point": "each period takes the value of its own year",
    "mean": "each period takes the mean of the years from its own on",
    "mean-ending": "each period takes the mean of the years up to its own",
    "mean-centered": "each period takes the mean of the years around its own",
    "interpolate": "each period takes the value of its own year, interpolated if need be",
    "nearest": "each period takes the value of the nearest year within half a period",
}


def year_weights(year: float, per_year: int, rule: WithinYear) -> dict[Period, float]:
    parts = {"first": [0], "last": [per_year - 1]}.get(rule, list(range(per_year)))
    weight = 1 / per_year if rule == "mean" else 1.0
    return {Period(year, part, per_year): weight for part in parts}


def period_weights(
    year: int, length: int, rule: Alignment, known: Collection[float]
) -> dict[float, float]:
    """The years that make up the period of `length` years labelled `year`."""
    if rule == "mean":
        return dict.fromkeys(range(year, year + length), 1 / length)
    if rule == "mean-ending":
        return dict.fromkeys(range(year - length + 1, year + 1), 1 / length)
    if rule == "mean-centered":  # with an even length, the two outer years count half
        reach = length // 2
        return {
            year + offset: (0.5 if 2 * abs(offset) == length else 1) / length
            for offset in range(-reach, reach + 1)
        }
    if rule == "point" or year in known or not known:
        return {year: 1.0}
    ordered = sorted(known)
    if rule == "nearest":
        nearest = min(ordered, key=lambda each: abs(each - year))  # the earlier wins a tie
        return {nearest if 2 * abs(nearest - year) <= length else year: 1.0}
    place = bisect.bisect(ordered, year)
    if place in (0, len(ordered)):
        return {year: 1.0}
    before, after = ordered[place - 1], ordered[place]
    share = (year - before) / (after - before)
    return {before: 1 - share, after: share}
