"""The conditions for an optimum under bounds and limits, checked apart from any solver."""

import abc
from functools import cached_property

import numpy as np

from hmjax.smm.derivatives.evaluator import Evaluate, Evaluation
from hmjax.smm.search.setup import Setup

HOLDS = 1e-7  # of a limit's size: it holds, or binds, within this
SIGN = 1e-9  # of the largest multiplier: one of the wrong sign is rounding below this


def multipliers(gradient: np.ndarray, normals: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Weights on the rows of `normals` that best cancel the gradient. A sign of 0 allows either."""
    lengths = np.linalg.norm(normals, axis=1).clip(1e-300)
    columns, size = normals.T / lengths, np.linalg.norm(gradient) or 1.0
    found = np.linalg.lstsq(columns, -gradient / size)[0]
    if np.any(found * signs < -SIGN * abs(found).max(initial=0)):
        from scipy.optimize import lsq_linear  # slow to import, and seldom needed

        ends = np.where(signs > 0, 0, -np.inf), np.where(signs < 0, 0, np.inf)
        found = lsq_linear(columns, -gradient / size, ends, "bvls").x
    return np.where(found * signs < 0, 0, found) * size / lengths


class Candidate(abc.ABC):
    """A point at which a search has ended, with its values and their slopes."""

    evaluate: Evaluate
    setup: Setup
    here: Evaluation
    slopes: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    sizes: np.ndarray  # of the coordinates

    @property
    @abc.abstractmethod
    def widths(self) -> np.ndarray:
        """A large move of each coordinate."""

    @property
    @abc.abstractmethod
    def nearness(self) -> np.ndarray:
        """How near its end each limited value counts as on it."""

    @abc.abstractmethod
    def loss_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """The derivative of half the loss in each value; and rows whose part in it is unknown."""

    @abc.abstractmethod
    def loss_at(self, evaluation: Evaluation) -> float:
        """inf without a solution."""

    @cached_property
    def loss(self) -> float:
        return self.loss_at(self.here)

    @property
    def point(self) -> np.ndarray:
        return self.here.point

    @property
    def at_bound(self) -> np.ndarray:
        return (self.point <= self.lower) | (self.point >= self.upper)

    @property
    def limited(self) -> np.ndarray:
        return self.here.values[self.setup.criterion.limit_rows]

    @cached_property
    def limit_sizes(self) -> np.ndarray:
        """Of each limit's ends, value and terms; 0 if all are."""
        criterion = self.setup.criterion
        terms = abs(self.slopes[criterion.limit_rows]) @ self.sizes
        parts = np.abs([criterion.least, criterion.most, self.limited, terms])
        return np.nan_to_num(parts, posinf=0).max(axis=0)

    @property
    def broken(self) -> np.ndarray:
        return abs(self.setup.criterion.excess(self.here.values)) > self.nearness

    @property
    def _on_ends(self) -> tuple[np.ndarray, np.ndarray]:
        criterion, near = self.setup.criterion, self.nearness
        return self.limited <= criterion.least + near, self.limited >= criterion.most - near

    @property
    def binding(self) -> np.ndarray:
        return np.logical_or(*self._on_ends)

    @cached_property
    def _stationary(self) -> tuple[np.ndarray, np.ndarray]:
        (weights, unknown), binding, held = self.loss_weights(), self.binding, self.at_bound
        rows = self.setup.criterion.limit_rows[binding]
        unknown = np.vstack([unknown, rows[:, None] == np.arange(len(weights))])
        low, high = self._on_ends
        on_bounds = 1 * (self.point >= self.upper) - (self.point <= self.lower)
        signs = np.append((1 * high - low)[binding], on_bounds[held])
        slopes = self.slopes * self.widths
        normals = np.vstack([unknown @ slopes, np.eye(len(held))[held]])
        found = multipliers(
            weights @ slopes, normals, np.pad(signs, (len(normals) - len(signs), 0))
        )
        pressed = self.lower == self.upper
        pressed[held] |= found[len(unknown) :] != 0
        return weights + found[: len(unknown)] @ unknown, pressed

    @property
    def weights(self) -> np.ndarray:
        """The derivative of half the Lagrangian in each value, at the multipliers that fit best."""
        return self._stationary[0]

    @property
    def pressed(self) -> np.ndarray:
        """The coordinates that a bound holds back."""
        return self._stationary[1]

    @property
    def active(self) -> np.ndarray:
        """The limits that hold the point back, or must hold exactly."""
        criterion = self.setup.criterion
        return (self.weights[criterion.limit_rows] != 0) | (criterion.least == criterion.most)

    @property
    def shadow_prices(self) -> np.ndarray:
        """The derivative of the least loss in each limit."""
        return -2 * self.weights[self.setup.criterion.limit_rows] + 0.0
