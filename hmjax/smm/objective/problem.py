"""An estimation problem: which parameters move, which moments they match, and at what weights."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from hmjax.model import Domain, Model, Parameters, Series, Solution
from hmjax.model.labels import base_name
from hmjax.model.parameters import declarations


class Box(NamedTuple):
    """Bounds in natural units. Searches move in coordinates: logs where `log` is set."""

    lower: Any
    upper: Any
    log: Any

    def coordinates(self, values: Any) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.where(self.log, np.log(np.where(self.log, values, 1.0)), values)

    def natural(self, point: Any, xp: Any = np) -> Any:
        values = xp.where(self.log, xp.exp(xp.where(self.log, xp.minimum(point, 700), 0.0)), point)
        # exp(log(bound)) misses the bound by a rounding error.
        for bound in (self.lower, self.upper):
            near = self.log & (abs(values - bound) <= 1e-14 * values)
            values = xp.where(near, bound, values)
        return values

    def from_unit_cube(self, shares: np.ndarray) -> np.ndarray:
        """Natural values at these shares of the way from the lower bounds to the upper."""
        lower, upper = self.coordinates(self.lower), self.coordinates(self.upper)
        return np.clip(self.natural(lower + shares * (upper - lower)), self.lower, self.upper)

    def stretch(self, values: Any, xp: Any = np) -> Any:
        """The derivative of each natural value in its coordinate."""
        return xp.where(self.log, values, 1.0)


def domain_of(parameters: Parameters, labels: Sequence[str]) -> Domain:
    declared = declarations(parameters)
    limits = [astuple(declared[base_name(label)].domain) for label in labels]
    return Domain(*np.reshape(limits, (len(labels), 4)).T)


class Moments(eqx.Module):
    """Picks entries out of a solution. Other entries of the same series do not recompile."""

    series: tuple[str, ...] = eqx.field(static=True)
    positions: Any  # into the named series, flattened and joined

    @classmethod
    def of(cls, series: Mapping[str, Series], chosen: Sequence[tuple[str, int]]) -> "Moments":
        """From names of series, each with a flat position."""
        names = tuple(dict.fromkeys(name for name, _ in chosen))
        sizes = [series[name].values.size for name in names]
        offsets = dict(zip(names, np.cumsum([0, *sizes]), strict=False))
        return cls(names, np.array([offsets[name] + place for name, place in chosen], np.int64))

    def __call__(self, solution: Solution, xp: Any = jnp) -> Any:
        joined = [solution[name].ravel() for name in self.series]
        return xp.concatenate([xp.zeros(0), *joined])[self.positions]


class Limits(eqx.Module):
    """Entries of series, each held between two ends."""

    labels: tuple[str, ...] = eqx.field(static=True)
    keys: tuple[str, ...] = eqx.field(static=True)  # of the job's lines that they come from
    picks: Moments
    lower: Any
    upper: Any


NO_LIMITS = Limits((), (), Moments.of({}, []), np.zeros(0), np.zeros(0))


class Problem(eqx.Module):
    """The loss is the squared length of `whitener @ (moments - targets)`.

    A search adds that of `penalty @ values`, and keeps within the limits.
    """

    model: Model
    parameters: Parameters
    free: tuple[str, ...] = eqx.field(static=True)
    box: Box
    moments: Moments
    targets: Any
    whitener: Any
    limits: Limits
    penalty: Any

    def parameters_at(self, values: Any) -> Parameters:
        return self.parameters.replace(**{name: values[i] for i, name in enumerate(self.free)})

    @property
    def domain(self) -> Domain:
        """Of the free parameters, with an array for each limit."""
        return domain_of(self.parameters, self.free)

    def residuals(self, moments: Any) -> Any:
        return self.whitener @ (moments - self.targets)

    def with_whitener(self, whitener: Any) -> "Problem":
        return eqx.tree_at(lambda problem: problem.whitener, self, whitener)
