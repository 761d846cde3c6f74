"""The parameters that a job estimates or draws, with their starts and bounds."""

from collections.abc import Collection, Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from hmjax.errors import InputError
from hmjax.jobs import spec
from hmjax.model import Parameters
from hmjax.model.labels import Axis, base_name, is_among, select
from hmjax.model.parameters import Declaration, declarations
from hmjax.smm.batch import take
from hmjax.smm.objective.problem import Box

# Free parameters head columns beside these.
COLUMN_NAMES = {
    "accepted", "draw", "found", "loss", "moment", "optimality", "optimum", "parameter", "round",
    "stage", "start", "status", "step", "steps", "value",
}  # fmt: skip


class FreeParameters(NamedTuple):
    names: tuple[str, ...]
    start: np.ndarray
    box: Box
    penalty: np.ndarray  # second differences over their `smooth`, one a row

    def without(self, dropped: Collection[str]) -> "FreeParameters":
        kept = np.array([not is_among(name, dropped) for name in self.names], bool)
        penalty = self.penalty[~self.penalty[:, ~kept].any(axis=1)][:, kept]
        names = tuple(compress(self.names, kept))
        return FreeParameters(names, self.start[kept], take(self.box, kept), penalty)

    def require_bounds(self, purpose: str) -> None:
        ends = self.box.coordinates(self.box.upper) - self.box.coordinates(self.box.lower)
        if not np.isfinite(ends).all():
            name = self.names[int(np.argmin(np.isfinite(ends)))]
            raise InputError(f"{purpose} needs finite `bounds`. Give them for {name}.")


def read_free(
    given: Mapping[str, spec.Free], parameters: Parameters, section: str
) -> FreeParameters:
    """A later line overrides an earlier one's start and bounds, for the entries that both name."""
    entries = parameters.entries()
    rows: dict[str, tuple[float, float, float, bool]] = {}
    smoothed: list[tuple[np.ndarray, float]] = []
    for key, free in given.items():
        use, name = f"{section}.{key}", parameters.locate(base_name(key))[0]
        declared = declarations(parameters)[name]
        chosen = select(key, declared.axes, use)
        labels = np.reshape(list(chosen), _shape(list(chosen.values()), declared.axes))
        for label, start in zip(chosen, _starts(use, free.start, labels), strict=True):
            own = use if len(chosen) == 1 else f"{use}, at {label}"
            start = entries[label] if start is None else start
            rows[label] = (*_row(own, label, free, declared, start), free.log)
        if free.smooth:
            if section != "estimate.free" or max(labels.shape, default=0) < 3:
                raise InputError(
                    f"{use}: `smooth` is for estimating a profile of 3 or more entries."
                )
            smoothed.append((labels, free.smooth))
    if len(rows) > spec.MAX_FREE:
        raise InputError(
            f"[{section}] frees {len(rows):,} values; at most {spec.MAX_FREE:,} can be."
        )
    start, lower, upper, log = np.array(list(rows.values()), float).reshape(-1, 4).T
    return FreeParameters(
        tuple(rows), start, Box(lower, upper, log > 0), _penalty(list(rows), smoothed)
    )


def _shape(places: list[int], axes: tuple[Axis, ...]) -> tuple[int, ...]:
    """Of a slice, without the axes on which it has one label."""
    positions = np.unravel_index(places, tuple(map(len, axes))) if axes else ()
    return tuple(size for each in positions if (size := len(set(each))) > 1)


def _starts(use: str, given: Any, labels: np.ndarray) -> list[Any]:
    cells = np.array(given, dtype=object)
    if cells.shape not in {(), labels.shape, (labels.size,)} or list in map(type, cells.flat):
        wanted = " by ".join(map(str, labels.shape))
        raise InputError(f"{use}: give one `start`{f', or a list of {wanted}' * bool(wanted)}.")
    return list(np.broadcast_to(cells.ravel(), labels.size))


def _penalty(names: list[str], smoothed: list[tuple[np.ndarray, float]]) -> np.ndarray:
    """A matrix has second differences along each of its axes."""
    rows = [np.zeros((0, len(names)))]
    for labels, smooth in smoothed:
        picks = (labels[..., None] == np.array(names)) / smooth
        rows += [np.diff(picks, 2, axis).reshape(-1, len(names)) for axis in range(labels.ndim)]
    return np.vstack(rows)


def _row(
    use: str, name: str, free: spec.Free, declared: Declaration, start: float
) -> tuple[float, float, float]:
    if declared.switch:
        raise InputError(f"{use} is a switch and has no derivative. Set it under [parameters].")
    if name in COLUMN_NAMES:
        raise InputError(f"{use}: {name!r} is also a column of the results. Rename the parameter.")

    domain = declared.domain
    least, most = domain.ends
    lower, upper = free.bounds or (max(least, 0) if free.log else least, most)
    if not lower < upper:
        raise InputError(
            f"{use}: bounds [{lower:g}, {upper:g}] are reversed or empty. Put the lower first."
        )
    if lower < least or upper > most:
        raise InputError(
            f"{use}: bounds [{lower:g}, {upper:g}] leave the domain. {name} must be {domain}."
        )
    if not lower <= start <= upper:
        raise InputError(
            f"{use}: start {start:g} is outside the bounds [{lower:g}, {upper:g}]. "
            "Give a `start` inside them, or widen them."
        )
    if not domain.contains(start):
        raise InputError(f"{use}: start {start:g} is outside the domain. {name} must be {domain}.")
    if free.log and (lower < 0 or start <= 0):
        raise InputError(f"{use}: `log = true` needs a positive start and bounds.")
    return start, lower, upper
