"""An estimation problem: which parameters move, which moments they match, and at what weights."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.model import Model, Parameters, Solution
from hmjax.model.parameters import declarations

WIDEST = 100  # times a value's size


class Box(eqx.Module):
    """Bounds in natural units. Searches move in coordinates: logs where `log` is set."""

    lower: Any
    upper: Any
    log: Any

    def coordinates(self, values: Any) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.where(self.log, np.log(np.where(self.log, values, 1.0)), values)

    def natural(self, point: Any, xp: Any = np) -> Any:
        values = xp.where(self.log, xp.exp(xp.where(self.log, point, 0.0)), point)
        # exp(log(bound)) misses the bound by a rounding error.
        for bound in (self.lower, self.upper):
            near = self.log & (xp.abs(values - bound) <= 1e-14 * values)
            values = xp.where(near, bound, values)
        return values

    def from_unit_cube(self, shares: np.ndarray) -> np.ndarray:
        """Natural values at these shares of the way from the lower bounds to the upper."""
        lower, upper = self.coordinates(self.lower), self.coordinates(self.upper)
        return np.clip(self.natural(lower + shares * (upper - lower)), self.lower, self.upper)

    def widths(self, values: np.ndarray) -> np.ndarray:
        """A large move in each coordinate: the box's width, unless that says little."""
        width = self.coordinates(self.upper) - self.coordinates(self.lower)
        size = np.where(self.log, 1.0, np.maximum(np.abs(values), 1.0))
        return np.where(np.isfinite(width), np.minimum(width, WIDEST * size), size)

    def at_bound(self, values: np.ndarray) -> np.ndarray:
        return (values <= self.lower) | (values >= self.upper)


class Moments(eqx.Module):
    """Picks entries out of a solution. Other entries of the same series do not recompile."""

    series: tuple[str, ...] = eqx.field(static=True)
    positions: Any  # into the named series, flattened and joined

    def __call__(self, solution: Solution) -> Array:
        joined = [solution[name].ravel() for name in self.series]
        return jnp.concatenate([jnp.zeros(0), *joined])[self.positions]


class Problem(eqx.Module):
    """The loss is the squared length of `whitener @ (moments - targets)`."""

    model: Model
    parameters: Parameters
    free: tuple[str, ...] = eqx.field(static=True)
    box: Box
    moments: Moments
    targets: Any
    whitener: Any

    def parameters_at(self, values: Any) -> Parameters:
        return self.parameters.replace(**{name: values[i] for i, name in enumerate(self.free)})

    def in_domain(self, values: Array) -> Array:
        declared = declarations(self.parameters)
        domains = [declared[self.parameters.locate(name)[0]].domain for name in self.free]
        return jnp.all(jnp.array([d.contains(values[i]) for i, d in enumerate(domains)], bool))

    def residuals(self, moments: Any) -> Any:
        return self.whitener @ (moments - self.targets)

    def with_targets(self, targets: Any) -> "Problem":
        return eqx.tree_at(lambda problem: problem.targets, self, targets)

    def with_whitener(self, whitener: Any) -> "Problem":
        return eqx.tree_at(lambda problem: problem.whitener, self, whitener)
