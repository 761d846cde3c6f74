"""The sampling errors of a survey's moments, from resampling its clusters.

A resample counts each cluster some number of times, which multiplies the weights of its rows. So
rows that stay together are added up once, and each resample costs one sparse product.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hmjax.data.micro.statistic import Moment, by_group

NUMBERS_AT_ONCE = 1 << 22
MOST_AT_ONCE = 100  # resamples
CLUSTERS_AT_ONCE = 1 << 14  # so that their counts stay in the processor's cache
WINDOW = 5.0  # standard errors of a quantile's rank, beyond which rows only count as low or high
CONSTANT = 1e-10  # relative: a mean of equal values is rounded


class Resampler:
    """`clusters` numbers the cluster of each of the survey's rows from 0, without gaps."""

    def __init__(self, moments: list[Moment], clusters: np.ndarray, seed: tuple[int, int]) -> None:
        self.moments, self._clusters, self._seed = moments, clusters, seed
        self._count = int(clusters.max()) + 1
        self._is_mean = np.array([each.level is None for each in moments])
        # By moment and cluster: its share of the weight, and what it adds to a mean or to a rank.
        self._shares = self._by_cluster([each.weights / each.weights.sum() for each in moments])
        self._scores = self._by_cluster([_scores(each) for each in moments])
        self.sizes = np.diff(self._shares.indptr)  # the clusters of each moment
        self._small_sample = np.sqrt(self.sizes / np.maximum(self.sizes - 1, 1))

    def _by_cluster(self, terms: list[np.ndarray]) -> sparse.csr_array:
        places = np.repeat(np.arange(len(terms)), [len(each) for each in terms])
        clusters = np.concatenate([self._clusters[each.rows] for each in self.moments])
        shape = (len(terms), self._count)
        return sparse.csr_array((np.concatenate(terms), (places, clusters)), shape)

    def blocks(self) -> list[np.ndarray]:
        """The sets of moments that are tied by shared clusters. Different sets are independent."""
        count, block = connected_components(self._shares @ self._shares.T, directed=False)
        return [np.flatnonzero(block == each) for each in range(count)]

    def clusters_in(self, block: np.ndarray) -> int:
        return int(np.count_nonzero(self._shares[block].sum(axis=0)))

    def covariance(self, draws: int) -> np.ndarray:
        """That of means is the limit of many resamples, which is known: the clustered sandwich.

        Quantiles take `draws` resamples. Their regression on the means ties the two together.
        """
        exact = (self._scores @ self._scores.T).toarray()
        matrix = np.where(np.outer(self._is_mean, self._is_mean), exact, 0.0)
        if not self._is_mean.all():
            linear, deviations = self._resample(draws)
            for block in self.blocks():
                means, quantiles = block[self._is_mean[block]], block[~self._is_mean[block]]
                means = means[np.diag(exact)[means] > 0]
                spread = np.sqrt(np.diag(exact)[means])
                x, y = linear[:, means] / spread, deviations[:, quantiles]
                x, y = x - x.mean(axis=0), y - y.mean(axis=0)
                slopes, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-8)
                residuals, slopes = y - x @ slopes, slopes / spread[:, None]
                cross = exact[np.ix_(means, means)] @ slopes
                own = slopes.T @ cross + residuals.T @ residuals / (draws - 1 - rank)
                matrix[np.ix_(quantiles, quantiles)] = own
                matrix[np.ix_(means, quantiles)], matrix[np.ix_(quantiles, means)] = cross, cross.T
        return matrix * np.outer(self._small_sample, self._small_sample)

    def deviations(self, draws: int) -> np.ndarray:
        """The moments of resamples less those of the survey, one row a resample."""
        return self._resample(draws)[1] * self._small_sample

    def counts(self, draws: int) -> Iterator[np.ndarray]:
        """How often each cluster is drawn, one column a resample, in batches of equal size."""
        random, size = np.random.default_rng(self._seed), self._count
        width = int(np.clip(NUMBERS_AT_ONCE // len(self._clusters), 1, MOST_AT_ONCE))
        edges = np.r_[np.arange(0, size, CLUSTERS_AT_ONCE), size]
        for _ in range(0, draws, width):
            counts = np.empty((size, width))
            # First how many of a resample's draws fall in each part, and then where in it.
            totals = random.multinomial(size, np.diff(edges) / size, width)
            for part, own in zip(np.split(counts, edges[1:-1]), totals.T, strict=True):
                drawn = (random.integers(len(part), size=total) for total in own)
                part[:] = np.transpose([np.bincount(each, minlength=len(part)) for each in drawn])
            yield counts

    def _resample(self, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """The moments' scores and their deviations."""
        rank_errors = np.sqrt((self._scores * self._scores).sum(axis=1))
        levels = np.array([each.level or 0 for each in self.moments])
        places = [np.flatnonzero(levels == level) for level in np.unique(levels[levels > 0])]
        windows = [self._window(own, WINDOW * rank_errors[own]) for own in places]
        estimates = np.array([each.estimate for each in self.moments])
        # Stored by cluster, a product reads the counts in order.
        by_cluster = sparse.vstack([self._scores, self._shares], "csc")
        linear, found = [], []
        for counts in self.counts(draws):
            scores, shares = np.hsplit((by_cluster @ counts).T, 2)
            changes = np.divide(scores, shares, out=np.full_like(scores, np.nan), where=shares > 0)
            for number, own in enumerate(places):
                quantiles = windows[number].quantiles(counts)
                while not np.isfinite(quantiles[shares[:, own] > 0]).all():
                    windows[number] = self._window(own, 4 * windows[number].reach)
                    quantiles = windows[number].quantiles(counts)
                changes[:, own] = quantiles - estimates[own]
            linear.append(scores)
            found.append(changes)
        deviations = np.concatenate(found)[:draws]
        for column in deviations.T:  # a small group may be absent: it takes another resample's
            absent = np.isnan(column)
            column[absent] = np.resize(column[~absent], absent.sum())
        return np.concatenate(linear)[:draws], deviations

    def _window(self, places: np.ndarray, reach: np.ndarray) -> "_Window":
        return _Window([self.moments[each] for each in places], reach, self._clusters)


def _scores(moment: Moment) -> np.ndarray:
    if moment.level is None:
        constant = np.allclose(moment.values, moment.estimate, rtol=CONSTANT, atol=0)
        residuals = np.zeros(1) if constant else moment.values - moment.estimate
    else:
        residuals = moment.level - (moment.values <= moment.estimate)
    return residuals * moment.weights / moment.weights.sum()


class _Window:
    """The rows near quantiles of one level. The others are two rows, at minus and plus infinity.

    A resample's quantile is then exact or, if it lies outside the window, not finite.
    """

    def __init__(self, moments: list[Moment], reach: np.ndarray, clusters: np.ndarray) -> None:
        self.reach = np.maximum(reach, [1 / len(each.rows) for each in moments])
        self._level, parts, values = moments[0].level, [], []
        for moment, own in zip(moments, self.reach, strict=True):
            distinct, places = np.unique(moment.values, return_inverse=True)
            ranks = np.cumsum(np.bincount(places, moment.weights)) / moment.weights.sum()
            low, high = np.searchsorted(ranks, self._level + np.array([-own, own]))
            high = min(high + 2, len(distinct))
            values.append(np.r_[-np.inf, distinct[low:high], np.inf])
            places = np.clip(places, low - 1, high) - low + 1
            shape = (len(values[-1]), clusters.max() + 1)
            parts.append(sparse.csr_array((moment.weights, (places, clusters[moment.rows])), shape))
        self._weights, self._values = sparse.vstack(parts, "csc"), np.concatenate(values)
        self._codes = np.repeat(np.arange(len(values)), [len(each) for each in values])

    def quantiles(self, counts: np.ndarray) -> np.ndarray:
        weights = (self._weights @ counts).T
        return np.asarray(
            by_group(self._values, weights, self._codes, len(self.reach), self._level)
        )
