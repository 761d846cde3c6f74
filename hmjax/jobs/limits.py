"""Limits on a model's series, and the series that a policy is to maximise or minimise."""

from collections.abc import Mapping

import numpy as np

from hmjax.errors import InputError, unknown
from hmjax.jobs import spec
from hmjax.model import Solution
from hmjax.model.labels import base_name, select
from hmjax.smm.objective.problem import Limits, Moments


def _entries(layout: Solution, label: str, use: str) -> dict[str, int]:
    if (name := base_name(label)) not in layout.series:
        raise unknown("series", name, layout.order, use)
    return select(label, layout.series[name].axes, use)


def read_limits(given: Mapping[str, spec.Limit], layout: Solution, section: str) -> Limits:
    rows = []
    for key, limit in given.items():
        use = f"{section}.{key}"
        ends = (limit.at_least, limit.at_most)
        if (limit.equal is None) == (ends == (None, None)):
            raise InputError(f"{use}: give `equal`, or else `at_least`, `at_most` or both.")
        lower, upper = ends if limit.equal is None else (limit.equal,) * 2
        lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
        if lower > upper:
            raise InputError(f"{use}: `at_least` is above `at_most`. Swap them.")
        entries = _entries(layout, key, use)
        rows += [(label, key, place, lower, upper) for label, place in entries.items()]
    if len(rows) > spec.MAX_LIMITS:
        raise InputError(
            f"[{section}] limits {len(rows):,} values; at most {spec.MAX_LIMITS:,} can be."
        )
    labels, keys, places, lowers, uppers = zip(*rows, strict=True) if rows else ((),) * 5
    picks = Moments.of(layout.series, list(zip(map(base_name, labels), places, strict=True)))
    return Limits(labels, keys, picks, np.array(lowers, float), np.array(uppers, float))


def read_objective(given: spec.Optimize, layout: Solution) -> tuple[str, Moments]:
    if (given.maximize is None) == (given.minimize is None):
        raise InputError(
            'Name one series under [optimize], as in maximize = "welfare" or minimize.'
        )
    label = given.maximize or given.minimize or ""
    entries = _entries(layout, label, "optimize")
    if len(entries) != 1:
        raise InputError(
            f'optimize: {label} has {len(entries)} values. Name one, as "{next(iter(entries))}", '
            "or give the model a series that sums them."
        )
    ((entry, place),) = entries.items()
    return entry, Moments.of(layout.series, [(base_name(entry), place)])
