"""A solution: named series, and the checks that say whether they can be believed."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.errors import InputError, unknown
from hmjax.model.labels import Axis, Domain, Label


def _require_shape(what: str, values: Array, axes: tuple[Axis, ...]) -> None:
    shape = tuple(map(len, axes))
    if values.shape != shape:
        raise InputError(
            f"{what} has shape {values.shape} but its axes have {shape}. "
            "Give one Axis for each dimension, with one label for each entry, as in "
            "Series(values, rows, columns)."
        )


class Series(eqx.Module):
    """Labelled numbers: a path, a profile, a table or one number. Any entry can be a moment.

    `domain` holds the values that data for it may take, which catches per cent given for shares.
    """

    values: Array
    axes: tuple[Axis, ...] = eqx.field(static=True)
    title: str = eqx.field(static=True)
    unit: str = eqx.field(static=True)
    domain: Domain = eqx.field(static=True)

    def __init__(
        self, values: Any, *axes: Axis, title: str = "", unit: str = "", **domain: float
    ) -> None:
        self.values = jnp.asarray(values, jnp.float64)
        self.axes = axes
        self.title = title
        self.unit = unit
        self.domain = Domain(**domain)
        _require_shape(f"Series {title!r}" if title else "A series", self.values, axes)

    def at(self, *labels: Label) -> Array:
        """The entry at these labels, one for each axis."""
        positions = []
        for axis, label in zip(self.axes, labels, strict=True):
            if label not in axis.labels:
                raise unknown(axis.name, label, axis.labels)
            positions.append(axis.labels.index(label))
        return self.values[(..., *positions)]


class Check(eqx.Module):
    """A condition that holds where `abs(miss) <= tolerance`. NaN fails it.

    `problem` says what is wrong when it fails, as in "The health market does not clear".
    A `warning` is reported but leaves the solution valid.
    """

    miss: Array
    problem: str = eqx.field(static=True)
    axes: tuple[Axis, ...] = eqx.field(static=True)
    tolerance: float = eqx.field(static=True)
    remedy: str = eqx.field(static=True)
    warning: bool = eqx.field(static=True)

    def __init__(
        self,
        problem: str,
        miss: Any,
        *axes: Axis,
        tolerance: float,
        remedy: str,
        warning: bool = False,
    ) -> None:
        self.miss = jnp.asarray(miss, jnp.float64)
        self.problem = problem
        self.axes = axes
        self.tolerance = tolerance
        self.remedy = remedy
        self.warning = warning
        _require_shape(f"Check {problem!r}", self.miss, axes)

    @property
    def passed(self) -> Array:
        own_axes = tuple(range(self.miss.ndim - len(self.axes), self.miss.ndim))
        return jnp.all(jnp.abs(self.miss) <= self.tolerance, axis=own_axes)

    def message(self) -> str | None:
        """What failed, where first and by how much; None if nothing did."""
        miss = np.asarray(self.miss)
        if miss.ndim != len(self.axes):
            raise InputError("This solution is a batch. Select one member with jax.tree.map.")
        failed = np.argwhere(~(np.abs(miss) <= self.tolerance))
        if not len(failed):
            return None
        size = miss[tuple(failed[0])]
        amount = f"the miss is {size:.3g}" if np.isfinite(size) else "the miss cannot be computed"
        if self.tolerance:
            amount += f" (tolerance {self.tolerance:g})"
        place = f" at {self._place(failed[0])}" if self.axes else ""
        extent = ""
        if len(failed) > 1:
            extent = f" It fails at {len(failed)} places, the last at {self._place(failed[-1])}."
        return f"{self.problem}{place}: {amount}.{extent} {self.remedy}"

    def _place(self, positions: np.ndarray) -> str:
        return ", ".join(
            f"{axis.name} {axis.labels[position]}"
            for axis, position in zip(self.axes, positions, strict=True)
        )


class Solution(eqx.Module):
    """What `Model.solve` returns. Read `ok` before any number.

    List `checks` from cause to symptom: the first that fails is the one reported. `details` is
    any pytree for Python users, such as policy functions; `guess` warm-starts a nearby solve.
    `margins` are differentiable distances from where the model stops solving, 0 at that edge and 1
    or more when it is far. A search uses them to steer round the edge; they change no optimum.
    `samples` holds the model's `contributions` for simulated samples of the data's size, as samples
    by periods by terms. With them, errors and the J-test hold for persistent time series.
    """

    series: dict[str, Series]
    checks: tuple[Check, ...]
    details: Any
    guess: Any
    margins: Array
    samples: Any
    order: tuple[str, ...] = eqx.field(static=True)  # JAX sorts the keys of `series`

    def __init__(
        self,
        series: dict[str, Series],
        checks: tuple[Check, ...] = (),
        details: Any = None,
        guess: Any = None,
        margins: Any = (),
        samples: Any = None,
    ) -> None:
        self.series = series
        self.checks = tuple(checks)
        self.details = details
        self.guess = guess
        self.margins = jnp.ravel(jnp.asarray(margins, jnp.float64))
        self.samples = samples
        self.order = tuple(series)

    def replace(self, **parts: Any) -> Self:
        """A copy with other `details`, `guess` or `samples`."""
        copied = copy.copy(self)
        for name, part in parts.items():
            object.__setattr__(copied, name, part)
        return copied

    def __getitem__(self, name: str) -> Array:
        if name not in self.series:
            raise unknown("series", name, self.order)
        return self.series[name].values

    def pick(self, labels: Mapping[str, Iterable[Label]]) -> dict[str, Array]:
        """Entries of series with one axis, by labels such as `debt[2052]`."""
        return {
            f"{name}[{label}]": self.series[name].at(label)
            for name in labels
            for label in labels[name]
        }

    @property
    def status(self) -> Array:
        """0 if solved, else one plus the position of the first failed check."""
        status = jnp.zeros((), jnp.int32)
        for position, check in reversed(list(enumerate(self.checks))):
            if not check.warning:
                status = jnp.where(check.passed, status, position + 1)
        return status

    @property
    def ok(self) -> Array:
        return self.status == 0

    def failure(self) -> str | None:
        """Why this is no solution; None if it is one."""
        messages = (check.message() for check in self.checks if not check.warning)
        return next(filter(None, messages), None)

    def warnings(self) -> list[str]:
        return list(filter(None, (check.message() for check in self.checks if check.warning)))
