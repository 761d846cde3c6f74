"""The search for policies and a distribution that reproduce themselves. It has no derivative."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from hmjax.errors import InputError
from hmjax.households.household import Arrays, Household, Inputs, as_distribution
from hmjax.households.period import Decisions, advance, after_death, decide, summed
from hmjax.numerics.fixed_points import fixed_point

TOLERANCE = 1e-12  # of the log of the marginal value
MASS = 1e-2  # a point's mass is held to this share of that tolerance

# Steps between two of Anderson's, which cost more than they do.
PLAIN_SWEEPS, LINEAR_SWEEPS, DISTRIBUTION_SWEEPS = 8, 24, 16
NEAR = 1e-2  # a change in one step below which the linearised step can be trusted

# In logs, and back: errors are then relative, and mixing keeps the marginal value positive.
SCALES: dict[str, tuple[Callable, Callable]] = {
    "marginal_value": (jnp.log, jnp.exp),
    "value": (jnp.arcsinh, jnp.sinh),
}


class Iterate(NamedTuple):
    values: Array  # as `pack` gives them
    distribution: Array


def cold_start(household: Household, inputs: Inputs) -> Iterate:
    """The last period of a life, and nobody with more than the least assets."""
    last = decide(household, after_death(household, inputs), inputs)
    return Iterate(pack(last.carried), births(household, last))


def converge(
    household: Household, inputs: Inputs, start: Iterate, tolerance: ArrayLike = TOLERANCE
) -> tuple[Iterate, Arrays]:
    """The fixed points, if they are found, and the means of the policies there."""

    names = sorted(after_death(household, inputs))

    def improve(values: Array) -> Array:
        step = functools.partial(step_back, household, inputs)
        return _howard_step(step, values, concave="marginal_value" in names)

    values = _limit(improve, start.values, tolerance)
    decisions = looking_ahead(household, inputs, values)
    newborn = births(household, decisions)

    def move(mass: Array) -> Array:
        return _repeat(DISTRIBUTION_SWEEPS, lambda each: advance(each, decisions, newborn), mass)

    distribution = _limit(move, start.distribution, MASS * tolerance)
    return Iterate(values, distribution), summed(distribution, decisions, totals=False)


def step_back(household: Household, inputs: Inputs, values: Array) -> Array:
    return pack(looking_ahead(household, inputs, values).carried)


def looking_ahead(household: Household, inputs: Inputs, values: Array) -> Decisions:
    """The period before one whose values are packed as `values`."""
    names = sorted(after_death(household, inputs))
    unpacked = {name: SCALES[name][1](each) for name, each in zip(names, values, strict=True)}
    return decide(household, unpacked, inputs)


def births(household: Household, decisions: Decisions) -> Array:
    """Where nobody dies any distribution serves: it pins the total mass, and so the derivatives."""
    shape = next(iter(decisions.carried.values())).shape
    if household.newborn is not None:
        return as_distribution("newborn", household.newborn, shape)
    if "survival" in decisions.policies:
        raise InputError(
            "A steady state with deaths needs births. Give the Household a `newborn` distribution."
        )
    return jnp.zeros(shape).at[..., 0].set(1 / np.prod(shape[:-1]))


def pack(carried: Arrays) -> Array:
    return jnp.stack([SCALES[name][0](carried[name]) for name in sorted(carried)])


def _howard_step(step: Callable[[Array], Array], values: Array, *, concave: bool) -> Array:
    """Many steps of the linearised problem, which has no powers to take and no cells to find.

    Far from the solution that can spoil a value that must be `concave`. Plain steps are then taken.
    """
    image, linear = jax.linearize(step, values)
    change = image - values
    near = jnp.abs(change).max() < NEAR
    sweeps = jnp.where(near, LINEAR_SWEEPS, 0)
    trial = values + _repeat(sweeps, lambda total: change + linear(total), change)
    trusted = near & jnp.all(jnp.diff(trial[0]) <= 0) if concave else near
    return _repeat(jnp.where(trusted, 0, PLAIN_SWEEPS), step, jnp.where(trusted, trial, image))


def _repeat(count: ArrayLike, step: Callable[[Array], Array], start: Array) -> Array:
    return lax.fori_loop(0, count, lambda _, each: step(each), start)


def _limit(update: Callable[[Array], Array], start: Array, tolerance: ArrayLike) -> Array:
    """The last update of the search, which is nearer than the point that it was made from."""
    return fixed_point(lambda x, _: (update(x),) * 2, start, start, tolerance=tolerance).scratch
