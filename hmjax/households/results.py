"""What solving gives. Each result's `checks` include those of the results that it was made from."""

from typing import Any

import equinox as eqx
import jax
from jax import Array

from hmjax.errors import InputError
from hmjax.households.household import Arrays
from hmjax.households.period import Decisions
from hmjax.model import Axis, Check


class Plan(eqx.Module):
    """What households do in each period. Every array in `policies` has the periods first."""

    decisions: Decisions
    grid: Array
    newborn: Array | None
    checks: tuple[Check, ...]
    axis: Axis = eqx.field(static=True)

    @property
    def policies(self) -> Arrays:
        return self.decisions.filled

    @property
    def shape(self) -> tuple[int, ...]:
        """That of one period's distribution."""
        return next(iter(self.decisions.carried.values())).shape[1:]

    def first(self, periods: int) -> "Plan":
        """The plan's beginning, for those who need not be followed to its end."""
        if not 1 <= periods <= len(self.axis):
            raise InputError(f"The plan has {len(self.axis)} periods, so no first {periods}.")
        decisions = jax.tree.map(lambda each: each[:periods], self.decisions)
        axis = Axis(self.axis.name, self.axis.labels[:periods])
        return Plan(decisions, self.grid, self.newborn, self.checks, axis)


class Population(eqx.Module):
    """By period: the `distribution`, the number `alive`, and the policies' `means` and `totals`."""

    distribution: Array
    alive: Array
    means: Arrays
    checks: tuple[Check, ...]
    totals: Arrays


class SteadyState(eqx.Module):
    """`means` and `totals` are on the `distribution` of states and assets brought into a period."""

    inputs: dict[str, Any]
    policies: Arrays
    distribution: Array
    means: Arrays
    checks: tuple[Check, ...]
    totals: Arrays
    carried: Arrays  # what the period before it looks ahead to


class Path(eqx.Module):
    """By period: the `unknowns`, the `inputs` they imply, and policies' `means` and `totals`."""

    unknowns: Array
    inputs: Arrays
    means: Arrays
    checks: tuple[Check, ...]
    totals: Arrays
