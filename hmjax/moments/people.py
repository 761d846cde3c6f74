"""People with weights and groups, as every statistic takes them."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.errors import InputError
from hmjax.numerics.selection import DIGITS, select, select_in_rows


class People(NamedTuple):
    """People in rows, with their groups; without any, each row is one group."""

    weights: Array
    group: Array | None  # numbered through all rows
    blank: Array  # a zero for each group

    def total(self, values: Any) -> Array:
        weighted = self.weights * values
        return (
            weighted.sum(axis=1) if self.group is None else self.blank.at[self.group].add(weighted)
        )

    def least(self, values: Array) -> Array:
        values = jnp.where(self.weights > 0, values, jnp.inf)
        if self.group is None:
            return values.min(axis=1)
        return (self.blank + jnp.inf).at[self.group].min(values)

    def mean(self, values: Array) -> Array:
        return self.total(values) / self.total(1.0)

    def each(self, by_group: Array) -> Array:
        """For each person, their group's."""
        return by_group[:, None] if self.group is None else by_group[self.group]

    def centred(self, values: Array) -> Array:
        """Less their group's mean, so that squares lose no digits. Equal values give exactly 0."""
        values = values - self.each(jax.lax.stop_gradient(self.least(values)))
        values = jnp.where(self.weights == 0, 0, values)
        centre = self.each(jax.lax.stop_gradient(self.mean(values)))
        return jnp.where(self.weights == 0, 0, values - centre)

    def apart(self) -> Array:
        """The weights by row, group and person: 0 for those outside the group."""
        if self.group is None:
            return self.weights[:, None]
        numbers = jnp.arange(len(self.blank)).reshape(len(self.weights), -1, 1)
        return jnp.where(self.group[:, None] == numbers, self.weights[:, None], 0)

    def select(self, values: Array, mass: Array, digits: int = DIGITS) -> Array:
        if self.group is None:
            return select_in_rows(values, self.weights, mass, digits)
        return select(values.ravel(), self.weights.ravel(), self.group.ravel(), mass, digits)


def gather(
    weights: Any, by: Any, groups: int | None, *columns: Any
) -> tuple[People, tuple[int, ...], list[Array]]:
    """The people, the shape of a statistic of theirs, and the columns in rows like them."""
    if (by is None) != (groups is None):
        raise InputError("Give `by`, each person's group from 0, with `groups`, their number.")
    given = (1.0 if weights is None else weights, 0 if by is None else by, *columns)
    arrays = jnp.broadcast_arrays(*map(jnp.atleast_1d, map(jnp.asarray, given)))
    *leading, size = arrays[0].shape
    rows, count = math.prod(leading), groups or 1
    weights, codes, *arrays = (each.reshape(rows, size) for each in arrays)
    counted = (codes >= 0) & (codes < count)
    weights = jnp.where(counted, weights, 0).astype(jnp.float64)
    group = count * jnp.arange(rows)[:, None] + jnp.where(counted, codes, 0).astype(int)
    people = People(weights, None if by is None else group, jnp.zeros(rows * count))
    kept = [jnp.where(weights == 0, 0, each).astype(jnp.float64) for each in arrays]
    return people, tuple(leading) if groups is None else (*leading, groups), kept


def levels_of(level: Any) -> np.ndarray:
    levels = np.asarray(level, float)
    if not np.all((levels > 0) & (levels < 1)):
        raise InputError(f"A level must lie between 0 and 1, as 0.5; found {level}.")
    return levels
