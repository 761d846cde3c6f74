"""Sampling errors where clusters are drawn, with replacement, within strata."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from hmjax.data.micro.estimators import Estimator

NUMBERS_AT_ONCE = 1 << 22
MOST_AT_ONCE = 100  # resamples
DENSE = 0.05  # from this share of filled entries on, dense products are the quicker
CANCELLED = 1e-11  # relative: what is left of a difference of equal sums


class Clusters:
    """`cluster` numbers each row's cluster from 0, and `stratum` each cluster's stratum.

    A stratum of one cluster has no spread of its own. Its cluster's deviation is taken from the
    mean of all, which errs on the large side.
    """

    def __init__(self, cluster: np.ndarray, stratum: np.ndarray) -> None:
        self._cluster, self._stratum = cluster, stratum
        self.sizes = np.bincount(stratum)  # of the strata

    def count(self, rows: np.ndarray) -> int:
        return len(self._holding(rows))

    def freedom(self, rows: np.ndarray) -> int:
        """The degrees of freedom: the clusters that hold these rows, less their strata."""
        strata = self._stratum[self._holding(rows)]
        return len(strata) - int(np.count_nonzero(self.sizes[pd.unique(strata)] > 1))

    def _holding(self, rows: np.ndarray) -> np.ndarray:
        held = np.zeros(len(self._stratum), bool)
        held[self._cluster[rows]] = True
        return np.flatnonzero(held)

    def covariance(self, estimators: Sequence[Estimator]) -> np.ndarray:
        """That of the sums of the scores. Clusters without a group's people count, with 0."""
        return self.covariance_of(self.terms(estimators))

    def terms(self, estimators: Sequence[Estimator]) -> sparse.csr_array:
        """Each cluster's part of each estimate's error, in a column."""
        spread = np.sqrt(self.sizes / np.maximum(self.sizes - 1, 1))[self._stratum]
        return sparse.vstack([self._totals(each, spread) for each in estimators], "csr")

    def covariance_of(self, terms: sparse.sparray) -> np.ndarray:
        sizes, count, totals = self.sizes, len(self._stratum), sparse.csr_array(terms)
        # Each stratum's mean, times the root of its size.
        centring = (np.where(sizes > 1, sizes**-0.5, 0)[self._stratum], self._stratum)
        centres = totals @ sparse.csr_array((*centring, np.arange(count + 1)), (count, len(sizes)))
        squares = _products(totals)
        matrix = squares - _products(centres)
        matrix[np.abs(matrix) <= CANCELLED * np.sqrt(np.outer(*[np.diag(squares)] * 2))] = 0
        return matrix

    def _totals(self, estimator: Estimator, spread: np.ndarray) -> sparse.csr_array:
        places, own = pd.factorize(self._cluster[estimator.rows])
        totals = np.array([np.bincount(places, each) for each in estimator.scores()]) * spread[own]
        starts = np.arange(len(totals) + 1) * len(own)
        entries = (totals.ravel(), np.tile(own, len(totals)), starts)
        return sparse.csr_array(entries, (len(totals), len(spread)))

    def deviations(
        self, estimators: Sequence[Estimator], draws: int, random: np.random.Generator
    ) -> np.ndarray:
        """The estimates of resamples less those of the survey, one row a resample."""
        width = int(np.clip(NUMBERS_AT_ONCE // len(self._cluster), 1, MOST_AT_ONCE))
        batches = []
        for _ in range(0, draws, width):
            factors = np.array([self.resample(random) for _ in range(width)])
            with np.errstate(all="ignore"):
                found = [
                    each.under(factors[:, self._cluster[each.rows]] * each.weights[each.rows])
                    - each.estimate
                    for each in estimators
                ]
            batches.append(np.hstack(found))
        deviations = np.concatenate(batches)
        for column in deviations.T:  # a small group may be absent: it takes another resample's
            absent = ~np.isfinite(column)
            column[absent] = np.resize(column[~absent], absent.sum())
        return deviations[:draws]

    def resample(self, random: np.random.Generator) -> np.ndarray:
        """What multiplies each cluster's weights, by Rao and Wu's (1988) bootstrap.

        A stratum of n clusters draws n - 1, which gives totals their right variance. The only
        cluster of a stratum counts twice or not at all.
        """
        order, starts, spans = self._draws
        drawn = order[starts + (random.random(len(starts)) * spans).astype(int)]
        sizes = self.sizes[self._stratum]
        factors = np.bincount(drawn, minlength=len(sizes)) * sizes / np.maximum(sizes - 1, 1)
        factors[sizes == 1] = 2 * random.integers(2, size=np.count_nonzero(sizes == 1))
        return factors

    @cached_property
    def _draws(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The clusters in the order of their strata, and each draw's part of that order."""
        starts, draws = np.cumsum(self.sizes) - self.sizes, self.sizes - 1
        order = np.argsort(self._stratum, kind="stable")
        return order, starts.repeat(draws), self.sizes.repeat(draws)


def _products(rows: sparse.csr_array) -> np.ndarray:
    """Of each row with each."""
    height, width = rows.shape
    if rows.nnz < DENSE * height * width:
        return (rows @ rows.T).toarray()
    columns, step = rows.tocsc(), max(NUMBERS_AT_ONCE // height, 1)
    parts = (columns[:, start : start + step].toarray() for start in range(0, width, step))
    return sum((part @ part.T for part in parts), np.zeros((height, height)))
