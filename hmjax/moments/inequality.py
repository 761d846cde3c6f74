"""The Gini coefficient and top shares."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hmjax.moments import formulas
from hmjax.moments.people import gather, levels_of


def gini(values: Any, *, weights: Any = None, by: Any = None, groups: int | None = None) -> Array:
    """The mean distance between two people, over twice the mean."""
    return _ranked(formulas.gini, values, weights, by, groups)


def top_share(
    values: Any, level: Any, *, weights: Any = None, by: Any = None, groups: int | None = None
) -> Array:
    """The share of the total that the top `level` of the people hold: 0.1 for the top tenth.

    A sequence of levels adds a first axis.
    """
    levels = levels_of(level)

    def shares(steps: Array, weights: Array) -> Array:
        found = jax.vmap(formulas.top_share, (None, None, 0))(steps, weights, jnp.ravel(levels))
        return found.reshape(levels.shape + found.shape[1:])

    return _ranked(shares, values, weights, by, groups)


def _ranked(
    formula: Callable[[Array, Array], Array], values: Any, weights: Any, by: Any, groups: int | None
) -> Array:
    people, shape, (values,) = gather(weights, by, groups, values)
    finite = jnp.isfinite(values)
    values = jnp.where(finite, values, 0)[:, None]  # so that they spoil only their own group
    order = jnp.argsort(-values)
    steps = -jnp.diff(jnp.take_along_axis(values, order, -1), append=0)
    found = formula(steps, jnp.take_along_axis(people.apart(), order, -1))
    found = found.reshape(found.shape[:-2] + shape)
    return jnp.where(people.total(~finite).reshape(shape) == 0, found, jnp.nan)
