"""The covariance and the resamples of all the moments of one survey."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from hmjax.data.micro.clusters import Clusters
from hmjax.data.micro.design import Design
from hmjax.data.micro.statistic import Group

CONSTANT = 1e-12  # an error below this share of its estimate is rounding


class Resampler:
    """Imputations are joined by Rubin's rules: each has its own errors, and they differ besides."""

    def __init__(self, groups: Sequence[Group], design: Design, seed: tuple[int, int]) -> None:
        self._groups, self._errors, self._seed = groups, design.errors, seed
        self._copies = list(zip(*(group.copies for group in groups), strict=True))
        names = [name for group in groups for name in group.names]
        self.names = [name for name in names if name]
        self._wanted = np.flatnonzero([bool(name) for name in names])
        counts = [len(group.names) for group in groups]
        self._group = np.arange(len(groups)).repeat(counts)[self._wanted]  # of each moment
        self._edges = np.cumsum(counts)[:-1]

    @cached_property
    def sizes(self) -> np.ndarray:
        """The clusters of each moment, or under replicate weights its rows."""
        pairs = zip(self._errors, self._copies, strict=True)
        counts = [[errors.count(each.rows) for each in copy] for errors, copy in pairs]
        return np.min(counts, axis=0)[self._group]

    @cached_property
    def covariance(self) -> np.ndarray:
        within = np.mean([self._within(number) for number in range(len(self._copies))], axis=0)
        matrix = within + self._between.T @ self._between
        constant = np.diag(matrix) <= (CONSTANT * self._estimates.mean(axis=0)) ** 2
        matrix[constant], matrix[:, constant] = 0, 0
        return (matrix + matrix.T) / 2

    def _within(self, number: int) -> np.ndarray:
        errors, copy = self._errors[number], self._copies[number]
        matrix = errors.covariance([each.proxy for each in copy])
        parts = zip(copy, np.split(np.sqrt(np.diag(matrix)), self._edges), strict=True)
        stretch = np.concatenate([each.stretch(own, errors.freedom) for each, own in parts])
        return (matrix * np.outer(stretch, stretch))[np.ix_(self._wanted, self._wanted)]

    @cached_property
    def _estimates(self) -> np.ndarray:
        """A row an imputation."""
        rows = [np.concatenate([each.estimate for each in copy]) for copy in self._copies]
        return np.array(rows)[:, self._wanted]

    @cached_property
    def _between(self) -> np.ndarray:
        """A root of the covariance that imputing adds."""
        count = len(self._copies)
        spread = self._estimates - self._estimates.mean(axis=0)
        return spread * np.sqrt((1 + 1 / count) / max(count - 1, 1))

    def terms(self) -> tuple[Any, Callable[[Any], np.ndarray]]:
        """A sparse row for each moment, whose sum moves with it; and such sums' covariance."""
        errors = self._errors[0]
        terms = errors.terms([each.proxy for each in self._copies[0]])
        return terms[self._wanted], errors.covariance_of

    def blocks(self) -> list[tuple[int, int]]:
        """For each set of moments that covary, their number and their degrees of freedom."""
        count, block = connected_components(self.covariance != 0, directed=False)
        found = []
        for number in range(count):
            groups = np.unique(self._group[block == number])
            rows = np.unique(np.concatenate([self._copies[0][each].rows for each in groups]))
            found.append((int(np.sum(block == number)), self._errors[0].freedom(rows)))
        return found

    @property
    def has_clusters(self) -> bool:
        """Replicate weights hide the clusters, so that they cannot be drawn again."""
        return isinstance(self._errors[0], Clusters)

    def deviations(self, draws: int) -> np.ndarray:
        """The moments of resamples less those of the survey. They take the imputations in turn."""
        random, count = np.random.default_rng(self._seed), len(self._copies)
        found = np.empty((draws, len(self.names)))
        for number, (errors, copy) in enumerate(zip(self._errors, self._copies, strict=True)):
            assert isinstance(errors, Clusters)
            if share := len(found[number::count]):
                found[number::count] = errors.deviations(copy, share, random)[:, self._wanted]
        return found + random.standard_normal((draws, count)) @ self._between
