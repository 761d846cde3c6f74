"""The search for policies and a distribution that reproduce themselves. It has no derivative."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from hmjax.errors import InputError
from hmjax.households.household import (
    Arrays,
    Decisions,
    Household,
    Inputs,
    advance,
    after_death,
    as_distribution,
    average,
    decide,
)
from hmjax.numerics.fixed_points import fixed_point

TOLERANCE = 1e-12  # of the log of the marginal value
MASS = 1e-2  # a point's mass is held to this share of that tolerance

# Steps between two of Anderson's, which cost more than they do.
PLAIN_SWEEPS, LINEAR_SWEEPS, DISTRIBUTION_SWEEPS = 8, 24, 16
NEAR = 1e-2  # a change in one step below which the linearised step can be trusted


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

    def improve(values: Array) -> Array:
        return _howard_step(lambda each: step_back(household, inputs, each), values)

    values = _limit(improve, start.values, tolerance)
    decisions = decide(household, unpack(values), inputs)
    newborn = births(household, decisions)

    def move(mass: Array) -> Array:
        return _repeat(DISTRIBUTION_SWEEPS, lambda each: advance(each, decisions, newborn), mass)

    distribution = _limit(move, start.distribution, MASS * tolerance)
    return Iterate(values, distribution), average(distribution, decisions)


def step_back(household: Household, inputs: Inputs, values: Array) -> Array:
    return pack(decide(household, unpack(values), inputs).carried)


def births(household: Household, decisions: Decisions) -> Array:
    """Where nobody dies any distribution serves: it pins the total mass, and so the derivatives."""
    shape = decisions.policies["savings"].shape
    if household.newborn is not None:
        return as_distribution("newborn", household.newborn, shape)
    if "survival" in decisions.policies:
        raise InputError(
            "A steady state with deaths needs births. Give the Household a `newborn` distribution."
        )
    return jnp.zeros(shape).at[..., 0].set(1 / np.prod(shape[:-1]))


def pack(carried: Arrays) -> Array:
    """In logs, so that errors are relative and mixing keeps the marginal value positive."""
    value = [jnp.arcsinh(carried["value"])] if "value" in carried else []
    return jnp.stack([jnp.log(carried["marginal_value"]), *value])


def unpack(values: Array) -> Arrays:
    value = {"value": jnp.sinh(values[1])} if len(values) > 1 else {}
    return {"marginal_value": jnp.exp(values[0]), **value}


def _howard_step(step: Callable[[Array], Array], values: Array) -> Array:
    """Many steps of the linearised problem, which has no powers to take and no cells to find.

    Far from the solution that can leave a value that is not concave. Plain steps are then taken.
    """
    image, linear = jax.linearize(step, values)
    change = image - values
    near = jnp.abs(change).max() < NEAR
    sweeps = jnp.where(near, LINEAR_SWEEPS, 0)
    trial = values + _repeat(sweeps, lambda total: change + linear(total), change)
    trusted = near & jnp.all(jnp.diff(trial[0]) <= 0)
    return _repeat(jnp.where(trusted, 0, PLAIN_SWEEPS), step, jnp.where(trusted, trial, image))


def _repeat(count: ArrayLike, step: Callable[[Array], Array], start: Array) -> Array:
    return lax.fori_loop(0, count, lambda _, each: step(each), start)


def _limit(update: Callable[[Array], Array], start: Array, tolerance: ArrayLike) -> Array:
    """The last update of the search, which is nearer than the point that it was made from."""
    return fixed_point(lambda x, _: (update(x),) * 2, start, start, tolerance=tolerance).scratch
