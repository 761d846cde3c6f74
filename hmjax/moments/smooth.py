"""Statistics that are functions of weighted means."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hmjax.moments.formulas import SMOOTH, own_statistic
from hmjax.moments.people import gather


def mean(values: Any, *, weights: Any = None, by: Any = None, groups: int | None = None) -> Array:
    """The weighted mean of `values`."""
    people, shape, (values,) = gather(weights, by, groups, values)
    return people.mean(values).reshape(shape)


def variance(
    values: Any, *, weights: Any = None, by: Any = None, groups: int | None = None
) -> Array:
    """The weighted mean of the squared deviations from the mean."""
    return _smooth("variance", weights, by, groups, values)


def sd(values: Any, *, weights: Any = None, by: Any = None, groups: int | None = None) -> Array:
    """The root of the variance."""
    return _smooth("sd", weights, by, groups, values)


def covariance(
    values: Any, against: Any, *, weights: Any = None, by: Any = None, groups: int | None = None
) -> Array:
    """The weighted mean of the products of the deviations from the means."""
    return _smooth("covariance", weights, by, groups, values, against)


def correlation(
    values: Any, against: Any, *, weights: Any = None, by: Any = None, groups: int | None = None
) -> Array:
    """Pearson's correlation."""
    return _smooth("correlation", weights, by, groups, values, against)


def ratio(
    values: Any, against: Any, *, weights: Any = None, by: Any = None, groups: int | None = None
) -> Array:
    """The mean of `values` over the mean of `against`."""
    return _smooth("ratio", weights, by, groups, values, against)


def regression(
    values: Any, against: Any, *, weights: Any = None, by: Any = None, groups: int | None = None
) -> Array:
    """The least-squares slope of `values` on `against` and a constant.

    A list or tuple of arrays gives a slope for each, along a first axis.
    """
    if isinstance(against, list | tuple) and all(jnp.ndim(each) for each in against):
        return _smooth("regression", weights, by, groups, values, *against)
    return _smooth("regression", weights, by, groups, values, against)[0]


def transition(
    values: Any,
    against: Any,
    states: int,
    *,
    weights: Any = None,
    by: Any = None,
    groups: int | None = None,
) -> Array:
    """Of those in each state of `against`, the share in each state of `values`, the later one.

    States run from 0 to `states` - 1, and add two first axes: from, and to. They are whole numbers
    and have no derivative; `weights` do.
    """
    people, shape, (later, earlier) = gather(weights, by, groups, values, against)
    each = jnp.arange(states)

    def moving(origin: Array, destination: Array) -> Array:
        return people.total((earlier == origin) & (later == destination))

    flows = jax.vmap(jax.vmap(moving, (None, 0)), (0, None))(each, each)
    rates = flows / flows.sum(axis=1, keepdims=True)
    known = people.total(jnp.isnan(later + earlier)) == 0
    return jnp.where(known, rates, jnp.nan).reshape(states, states, *shape)


def statistic(
    function: Callable[..., Any],
    *columns: Any,
    weights: Any = None,
    by: Any = None,
    groups: int | None = None,
) -> Array:
    """`function(mean, *columns)`, where `mean` takes the weighted mean over a group's people."""
    people, shape, arrays = gather(weights, by, groups, *columns)

    def of_group(own: Array, *columns: Array) -> Array:
        # Those who do not count take a member's values, at which the function is finite.
        members = [jnp.where(own == 0, each[own.argmax()], each) for each in columns]
        return own_statistic(function, members, own)

    of_row = jax.vmap(of_group, (0, *[None] * len(arrays)))
    found = jnp.moveaxis(jax.vmap(of_row)(people.apart(), *arrays), (0, 1), (-2, -1))
    return found.reshape(found.shape[:-2] + shape)


def _smooth(name: str, weights: Any, by: Any, groups: int | None, *columns: Any) -> Array:
    people, shape, arrays = gather(weights, by, groups, *columns)
    formula = SMOOTH[name]
    terms = formula.terms(
        [people.centred(each) for each in arrays] if formula.quadratic else arrays
    )
    found = jax.vmap(formula.of_means, -1, -1)(jnp.stack([people.mean(each) for each in terms]))
    return found.reshape(found.shape[:-1] + shape)
