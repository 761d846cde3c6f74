"""The parameters that a job estimates or draws, with their starts and bounds."""

from collections.abc import Collection, Mapping
from itertools import compress
from typing import NamedTuple

import numpy as np

from hmjax.errors import InputError
from hmjax.jobs import spec
from hmjax.model import Parameters
from hmjax.model.labels import is_among
from hmjax.model.parameters import declarations
from hmjax.smm.batch import take
from hmjax.smm.problem import Box

# Free parameters head columns beside these.
COLUMN_NAMES = {
    "accepted", "draw", "found", "loss", "moment", "optimality", "optimum", "parameter", "round",
    "stage", "start", "status", "step", "steps", "value",
}  # fmt: skip


class FreeParameters(NamedTuple):
    names: tuple[str, ...]
    start: np.ndarray
    box: Box

    def without(self, dropped: Collection[str]) -> "FreeParameters":
        kept = np.array([not is_among(name, dropped) for name in self.names], bool)
        names = tuple(compress(self.names, kept))
        return FreeParameters(names, self.start[kept], take(self.box, kept))

    def require_bounds(self, purpose: str) -> None:
        ends = self.box.coordinates(self.box.upper) - self.box.coordinates(self.box.lower)
        if not np.isfinite(ends).all():
            name = self.names[int(np.argmin(np.isfinite(ends)))]
            raise InputError(f"{purpose} needs finite `bounds`. Give them for {name}.")


def read_free(
    given: Mapping[str, spec.Free], parameters: Parameters, section: str
) -> FreeParameters:
    entries = parameters.entries()
    rows = [
        _row(f"{section}.{name}", name, each, parameters, entries) for name, each in given.items()
    ]
    start, lower, upper = np.array(rows, float).reshape(-1, 3).T
    log = np.array([each.log for each in given.values()], bool)
    return FreeParameters(tuple(given), start, Box(lower, upper, log))


def _row(
    use: str, name: str, free: spec.Free, parameters: Parameters, entries: dict[str, float]
) -> tuple[float, float, float]:
    declared = declarations(parameters)[parameters.locate(name)[0]]
    if name not in entries:
        example = next(label for label in entries if label.startswith(f"{name}["))
        raise InputError(f'{use} is a whole profile. Name its entries one by one, as "{example}".')
    if declared.switch:
        raise InputError(f"{use} is a switch and has no derivative. Set it under [parameters].")
    if name in COLUMN_NAMES:
        raise InputError(f"{use}: {name!r} is also a column of the results. Rename the parameter.")

    domain = declared.domain
    least, most = domain.ends
    lower, upper = free.bounds or (max(least, 0) if free.log else least, most)
    start = entries[name] if free.start is None else free.start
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
