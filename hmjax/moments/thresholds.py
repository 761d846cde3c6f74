"""Shares and quantiles, with derivatives that estimate the population's.

Autodiff of a share sees nobody cross the threshold, and of a quantile sees one person. Here each
value is the exact sample statistic, while its derivative averages over the people near the
threshold or the quantile.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from hmjax.moments.people import People, gather, levels_of

SAME_MASS = 1e-12  # relative: sums of weights are rounded
WINDOW_DIGITS = 2  # a kernel's width needs few digits
ATOM = 0.25  # of a window's mass: so many people tied at a quantile are a mass point


def share(index: Any, *, weights: Any = None, by: Any = None, groups: int | None = None) -> Array:
    """The weighted share of people whose `index` is above 0.

    Pass the distance from the threshold, as in `share(wealth - 2)`. A condition such as
    `wealth > 2` gives the same value, but no derivative.
    """
    people, shape, (index,) = gather(weights, by, groups, index)
    return people.mean(_above_zero(index, people)).reshape(shape)


def conditional_mean(
    values: Any, index: Any, *, weights: Any = None, by: Any = None, groups: int | None = None
) -> Array:
    """The weighted mean of `values` among people whose `index` is above 0.

    The derivative counts those who enter and leave. So give people just below the threshold the
    values that they would have above it: the wage offered, not 0.
    """
    people, shape, (values, index) = gather(weights, by, groups, values, index)
    chosen = people._replace(weights=people.weights * _above_zero(index, people))
    return chosen.mean(jnp.where((index <= 0) & ~jnp.isfinite(values), 0, values)).reshape(shape)


def quantile(
    values: Any, level: Any, *, weights: Any = None, by: Any = None, groups: int | None = None
) -> Array:
    """The least value with a share `level` of the weight at or below it.

    Where exactly that share lies below a gap, it is the gap's middle, as for the median of an even
    number. A sequence of levels adds a first axis.
    """
    levels = levels_of(level)
    people, shape, (values,) = gather(weights, by, groups, values)
    found = jax.vmap(_quantile, (None, None, 0))(values, people, jnp.ravel(levels))
    return found.reshape(levels.shape + shape)


def _window_mass(people: People, level: Array) -> Array:
    """The weight that a kernel at this quantile should span, by Bofinger's (1975) rule."""
    total = people.total(1.0)
    size = total**2 / people.total(people.weights)
    z = ndtri(jnp.clip(level, 0.5 / size, 1 - 0.5 / size))
    reach = (4.5 * jnp.exp(-2 * z**2) / (2 * jnp.pi * (2 * z**2 + 1)) ** 2 / size) ** 0.2
    return total * jnp.maximum(2 * reach, 3 / size)


def _kernel(distance: Array, people: People, mass: Array) -> Array:
    """Each person's Epanechnikov density at 0, over a window that holds `mass` of their group."""
    apart = people._replace(weights=jnp.where(distance == 0, 0, people.weights))
    width = apart.select(jnp.abs(distance), mass, WINDOW_DIGITS)
    width = people.each(jnp.where(width > 0, width, jnp.inf))
    density = 0.75 * jnp.maximum(1 - (distance / width) ** 2, 0) / width
    return jnp.where(jnp.isfinite(distance) & (distance != 0), density, 0)


@jax.custom_jvp
def _above_zero(index: Array, people: People) -> Array:
    return jnp.where(jnp.isnan(index), jnp.nan, index > 0)


@_above_zero.defjvp
def _above_zero_slope(primals: tuple[Array, People], tangents: Any) -> tuple[Array, Array]:
    index, people = jax.lax.stop_gradient(primals)
    above = _above_zero(index, people)
    density = _kernel(index, people, _window_mass(people, people.mean(above)))
    # People held at the threshold, as by a borrowing limit, leave half of the kernel empty.
    censored = (people.total(index < 0) == 0) & (people.total(index == 0) > 0)
    return above, jnp.where(people.each(censored), 2, 1) * density * tangents[0]


@jax.custom_jvp
def _quantile(values: Array, people: People, level: Array) -> Array:
    total = people.total(1.0)
    lower = people.select(values, level * total * (1 - SAME_MASS))
    beyond = values > people.each(lower)
    following = people.least(jnp.where(beyond, values, jnp.inf))
    at_gap = people.total(~beyond) <= level * total * (1 + SAME_MASS)
    found = jnp.where(at_gap, (lower + following) / 2, lower)
    return jnp.where((total > 0) & (people.total(jnp.isnan(values)) == 0), found, jnp.nan)


@_quantile.defjvp
def _quantile_slope(primals: tuple[Array, People, Array], tangents: Any) -> tuple[Array, Array]:
    """Differentiates the condition that the weight below the quantile stays at its level."""
    values, people, level = jax.lax.stop_gradient(primals)
    found = _quantile(values, people, level)
    distance, mass = values - people.each(found), _window_mass(people, level)
    density = _kernel(distance, people, mass)
    # A quantile inside a mass point moves with that point alone.
    tied = people.total(distance == 0)
    atom = (tied > ATOM * mass) | ~(people.total(density) > 0)
    density = jnp.where(people.each(atom), distance == 0, density)
    reweighted = people._replace(weights=tangents[1].weights).total(level - (distance <= 0))
    shift = people.total(density * tangents[0]) + jnp.where(atom, 0, reweighted)
    near = people.total(density)
    return found, shift / jnp.where(near > 0, near, 1)
