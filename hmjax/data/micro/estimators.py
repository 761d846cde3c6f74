"""A statistic of one group, as a function of its people's weights.

A person's score is their weight times the statistic's derivative in it, which autodiff gives. To
first order a sample's error is the sum of its scores, so any design can find its variance.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from scipy.special import stdtrit

from hmjax.moments.formulas import SMOOTH, Smooth
from hmjax.moments.thresholds import SAME_MASS

CONFIDENCE = 0.975  # the upper end of Woodruff's interval
SMALLEST_PADDING = 256
NUDGE, NUDGES = 0.1, 16  # by what share, and how often, weights move in a test of the scores
UNEXPLAINED = 0.2  # of the spread that the scores predict


class Estimator(ABC):
    """`weights` and any columns have an entry for each row of the survey."""

    estimate: np.ndarray  # one number or several

    def __init__(self, rows: np.ndarray, weights: np.ndarray) -> None:
        self.rows, self.weights = rows.astype(np.int32), weights

    @abstractmethod
    def under(self, weights: np.ndarray) -> np.ndarray:
        """The estimate for each row of other weights, which has an entry for each of `rows`."""

    @abstractmethod
    def scores(self) -> np.ndarray:
        """A row for each number of the estimate."""

    @property
    def proxy(self) -> "Estimator":
        """The estimator whose errors, times `stretch`, are this one's."""
        return self

    def stretch(self, errors: np.ndarray, freedom: Callable[[np.ndarray], int]) -> np.ndarray:
        return np.ones(len(errors))

    def has_jumps(self) -> bool:
        """Whether the scores fail to predict what small random changes of the weights do."""
        own, scores = self.weights[self.rows], self.scores()
        random, misses = np.random.default_rng(0), []
        for _ in range(NUDGES):
            nudge = random.choice([-NUDGE, NUDGE], len(own))
            up, down = (self.under((own * (1 + each))[None])[0] for each in (nudge, -nudge))
            misses.append((up - down) / 2 - scores @ nudge)
        allowed = UNEXPLAINED * NUDGE * np.linalg.norm(scores, axis=1)
        return bool(np.any(np.std(misses, axis=0) > allowed + SAME_MASS * np.abs(self.estimate)))


class OfMeans(Estimator):
    """A smooth function of weighted means. `rows` rise."""

    def __init__(
        self,
        formula: Smooth,
        columns: Sequence["np.ndarray | _Above"],
        rows: np.ndarray,
        weights: np.ndarray,
        factor: float = 1.0,
    ) -> None:
        super().__init__(rows, weights)
        self._formula, self._columns, self._factor = formula, columns, factor
        own, values = weights[rows], [each[rows] for each in columns]
        self._centres = [_mean(each, own) if formula.quadratic else 0.0 for each in values]
        self._means = np.array([_mean(each, own) for each in self._terms_of(values)])
        estimate, slopes = _value_and_slopes(formula.of_means, self._means)
        self.estimate, self._slopes = factor * np.asarray(estimate), factor * np.asarray(slopes)

    @property
    def term_count(self) -> int:
        return len(self._means)

    def terms(self, rows: np.ndarray) -> list[np.ndarray]:
        return self._terms_of([each[rows] for each in self._columns])

    def _terms_of(self, values: list[np.ndarray]) -> list[np.ndarray]:
        pairs = zip(values, self._centres, strict=True)
        return self._formula.terms([own - centre if centre else own for own, centre in pairs])

    def of_means(self, means: np.ndarray) -> np.ndarray:
        """The estimate for each row of other means of the terms."""
        return self._factor * np.asarray(_values(self._formula.of_means, means))

    def under(self, weights: np.ndarray) -> np.ndarray:
        totals = weights @ np.transpose(self.terms(self.rows))
        return self.of_means(totals / weights.sum(axis=1, keepdims=True))

    def scores(self) -> np.ndarray:
        own = self.weights[self.rows]
        return self._slopes @ (self.terms(self.rows) - self._means[:, None]) * (own / own.sum())


def _mean(values: np.ndarray, weights: np.ndarray) -> float:
    """That of equal values is exact."""
    is_constant = values[0] == values[-1] and np.ptp(values) == 0
    return values[0] if is_constant else values @ weights / weights.sum()


@functools.partial(jax.jit, static_argnums=0)
def _value_and_slopes(function: Callable[..., Any], means: Any) -> tuple[Any, Any]:
    return function(means).ravel(), jax.jacfwd(function)(means).reshape(-1, len(means))


@functools.partial(jax.jit, static_argnums=0)
def _values(function: Callable[..., Any], means: Any) -> Any:
    return jax.vmap(function)(means).reshape(len(means), -1)


def padded(values: np.ndarray, filler: float) -> np.ndarray:
    """In front, to a power of 2 along the last axis, so that few sizes are compiled."""
    size = values.shape[-1]
    extra = max(SMALLEST_PADDING, 1 << size.bit_length()) - size
    return np.pad(values, [*[(0, 0)] * (values.ndim - 1), (extra, 0)], constant_values=filler)


class OfWeights(Estimator):
    """Any function that JAX can differentiate. Its `inputs` have an entry for each of `rows`."""

    def __init__(
        self,
        value: Callable[..., Any],  # of the inputs and rows of weights
        slopes: Callable[..., Any],  # of the padded inputs and weights
        inputs: list[np.ndarray],
        rows: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        super().__init__(rows, weights)
        self._value, self._slopes, self._inputs = value, slopes, inputs
        self.estimate = self.under(weights[rows][None])[0]

    def under(self, weights: np.ndarray) -> np.ndarray:
        return np.reshape(self._value(self._inputs, weights), (len(weights), -1))

    def scores(self) -> np.ndarray:
        own = self.weights[self.rows]
        inputs = [padded(each, each[0]) for each in self._inputs]
        slopes = np.asarray(self._slopes(inputs, padded(own, 0)))
        return slopes.reshape(len(self.estimate), -1)[:, -len(own) :] * own


class Quantiles(Estimator):
    """As `hmjax.moments.quantile` has them, with Woodruff's (1952) errors.

    The share of people above a quantile is a mean, whose error the design gives, and it rises with
    the estimate. The quantiles at the ends of its confidence interval give the values' units.
    """

    def __init__(
        self, levels: np.ndarray, values: np.ndarray, rows: np.ndarray, weights: np.ndarray
    ) -> None:
        super().__init__(rows[np.argsort(values[rows])], weights)
        self._levels, self._values, self._rising_rows = levels, values, rows
        self.estimate = self._at(self._levels, weights[self.rows])

    def _at(self, levels: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if not (totals := weights.cumsum())[-1] > 0:
            return np.full(levels.shape, np.nan)
        ends = levels[..., None] * totals[-1] * [1 - SAME_MASS, 1 + SAME_MASS]
        rising = np.maximum.accumulate(totals)  # a weight may be negative
        places = np.searchsorted(rising, ends).clip(max=len(totals) - 1)
        return self._values[self.rows[places]].mean(axis=-1)

    def under(self, weights: np.ndarray) -> np.ndarray:
        return np.array([self._at(self._levels, each) for each in weights])

    def scores(self) -> np.ndarray:
        raise NotImplementedError("A quantile's errors come from its proxy.")

    @functools.cached_property
    def proxy(self) -> Estimator:
        highest = self._values[self.rows[-1]]
        above = [_Above(self._values, q, or_at=q == highest) for q in self.estimate]
        return OfMeans(SMOOTH["mean"], above, self._rising_rows, self.weights)

    def stretch(self, errors: np.ndarray, freedom: Callable[[np.ndarray], int]) -> np.ndarray:
        reach = stdtrit(max(freedom(self.rows), 1), CONFIDENCE) * errors

        def slopes(reach: np.ndarray) -> np.ndarray:
            ends = np.clip([self._levels - reach, self._levels + reach], 0, 1)
            low, high = self._at(ends, self.weights[self.rows])
            return (high - low) / np.maximum(ends[1] - ends[0], SAME_MASS)

        # Where many tie, the interval may hold one value although another is within reach.
        found = slopes(reach)
        return found if found.all() else np.where(found > 0, found, slopes(2 * reach))


class _Above:
    """A column that is computed only for the rows that are asked for."""

    def __init__(self, values: np.ndarray, bound: float, or_at: bool) -> None:
        self._values, self._bound = values, np.nextafter(bound, -np.inf) if or_at else bound

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        return (self._values[rows] > self._bound).astype(float)
