"""Sampling errors from replicate weights, which agencies publish in place of their clusters."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import sparse

from hmjax.data.micro.column import Column
from hmjax.data.micro.estimators import Estimator, OfMeans
from hmjax.data.source import Replicates
from hmjax.errors import InputError

NUMBERS_AT_ONCE = 1 << 20
THREADS = 3
SAMPLE = 20_000  # rows on which the weights' plausibility is judged
OTHER_UNIT = 10  # times the usual total of a replicate
VARIED = 0.1  # the least relative spread of weights that can be compared
FEW = 5  # a fifth of the rows or less
ALIKE = 0.5  # the least slope of the replicates' mean on the weight that it should equal


class ReplicateWeights:
    """A variance is the sum of `factors` times the squared deviations from the full estimate."""

    def __init__(
        self, columns: list[Column], weights: list[np.ndarray], factors: np.ndarray
    ) -> None:
        self._columns, self._factors, self._weights = columns, factors, weights
        self._lacking = {
            place: lacking
            for place, own in enumerate(weights)
            if (lacking := ~np.isfinite(own)).any()
        }
        for place, lacking in self._lacking.items():
            self._weights[place] = np.where(lacking, 0, weights[place])

    def count(self, rows: np.ndarray) -> int:
        return len(rows)

    def freedom(self, rows: np.ndarray) -> int:
        return min(len(self._weights), len(rows)) - 1

    def covariance(self, estimators: Sequence[Estimator]) -> np.ndarray:
        """NaN for a group that some replicate lacks."""
        terms = self._deviations(estimators)
        with np.errstate(all="ignore"):
            return terms @ terms.T

    def terms(self, estimators: Sequence[Estimator]) -> sparse.csr_array:
        """Each replicate's part of each estimate's error, in a column."""
        return sparse.csr_array(self._deviations(estimators))

    def covariance_of(self, terms: sparse.sparray) -> np.ndarray:
        dense = terms.toarray()
        centred = dense - dense.mean(axis=1, keepdims=True)
        return centred @ centred.T

    def _deviations(self, estimators: Sequence[Estimator]) -> np.ndarray:
        for place, lacking in self._lacking.items():
            for rows in (each.rows[lacking[each.rows]] for each in estimators):
                if rows.size:
                    column = self._columns[place]
                    raise InputError(
                        f"{column.place(rows[0])} ({column.name!r}): this replicate weight is "
                        "missing. Write 0 for those whom a replicate leaves out."
                    )
        smooth = [each for each in estimators if isinstance(each, OfMeans)]
        with ThreadPoolExecutor(1) as pool:
            summing = pool.submit(np.errstate(all="ignore")(self._of_means), smooth)
            found = {e: self._each(e) for e in estimators if not isinstance(e, OfMeans)}
            found |= zip(smooth, summing.result(), strict=True)
        with np.errstate(all="ignore"):
            deviations = np.hstack([found[each] - each.estimate for each in estimators])
            return deviations.T * np.sqrt(self._factors)

    def _of_means(self, estimators: list[OfMeans]) -> list[np.ndarray]:
        """One pass over the weights adds up the terms of all the estimators."""
        edges = np.cumsum([0, *(1 + each.term_count for each in estimators)])
        totals = np.zeros((edges[-1], len(self._weights)))
        size, step = len(self._weights[0]), max(NUMBERS_AT_ONCE // max(totals.shape), 4096)
        starts = np.arange(0, size + step, step, dtype=np.int32)
        cuts = [np.searchsorted(each.rows, starts) for each in estimators]
        terms, weights = np.empty((len(totals), step)), np.zeros((len(self._weights), step))
        for number, start in enumerate(starts[:-1] if estimators else ()):
            terms[:] = 0
            for line, own in enumerate(self._weights):
                weights[line, : size - start] = own[start : start + step]
            for estimator, cut, edge in zip(estimators, cuts, edges, strict=False):
                rows = estimator.rows[cut[number] : cut[number + 1]].astype(np.intp)
                places = slice(None) if len(rows) == step else rows - start
                for line, term in enumerate([1, *estimator.terms(rows)], edge):
                    terms[line, places] = term
            totals += terms @ weights.T
        parts = zip(estimators, np.split(totals, edges[1:-1]), strict=False)
        return [each.of_means((own[1:] / own[0]).T) for each, own in parts]

    def _each(self, estimator: Estimator) -> np.ndarray:
        rows = estimator.rows.astype(np.intp)

        def under(weights: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                return estimator.under(np.asarray(weights.take(rows), float)[None])

        with ThreadPoolExecutor(THREADS) as pool:
            return np.vstack(list(pool.map(under, self._weights)))

    def doubts(self, weights: np.ndarray, name: str, stated: Replicates) -> list[str]:
        """Signs that these are not replicates of that weight, or not by the method stated."""
        rows = np.flatnonzero(weights > 0)
        rows = rows[:: max(len(rows) // SAMPLE, 1)]
        full, own = weights[rows], np.array([each[rows] for each in self._weights], float)
        sizes, found = own.sum(axis=1) / np.median(own.sum(axis=1)), []
        for place in np.flatnonzero((sizes < 1 / OTHER_UNIT) | (sizes > OTHER_UNIT)):
            raise InputError(
                f"{self._columns[place].name!r} adds up to {sizes[place]:.2g} times what the other "
                'replicate weights do. Narrow the pattern, as to "rw[0-9]*", or list them.'
            )
        centred, usual = full / full.mean() - 1, own.mean(axis=0) / own.mean()
        if centred.std() > VARIED and centred @ usual < ALIKE * (centred @ centred):
            found.append(
                f"The replicate weights do not resemble {name!r}, so the errors may be wrong. They "
                "must be whole weights, not multipliers, and be made for that weight."
            )
        # Without strata, all the other clusters make up for the one that is dropped.
        gains = (own - full).clip(min=0)
        by_few = gains[own > full * (1 + FEW / len(own))].sum() > gains.sum() / 2
        unstratified = stated.scale is None and np.all(self._factors == 1 - 1 / len(own))
        if stated.method == "jackknife" and unstratified and by_few:
            found.append(
                "The jackknife seems to be stratified, which changes its factor. Give the "
                "`strata`, or the publisher's `replicates.scale`."
            )
        return found


def variance_factors(
    stated: Replicates, weights: list[np.ndarray], full: np.ndarray, strata: np.ndarray | None
) -> np.ndarray:
    count = len(weights)
    if count < 2:
        raise InputError("`replicates.columns` finds one column, which gives no sampling error.")
    if isinstance(stated.scale, list) and len(stated.scale) != count:
        raise InputError(
            f"`replicates.scale` needs one factor, or one for each of {count} columns."
        )
    if stated.scale is not None:
        return np.broadcast_to(stated.scale, count)
    if stated.method == "jackknife" and strata is not None:
        # A stratum has a replicate for each of its n clusters or, if they are paired, just one.
        dropped = [np.unique(strata[(each == 0) & (full > 0) & (strata >= 0)]) for each in weights]
        if all(len(each) == 1 for each in dropped):
            own = np.concatenate(dropped)
            sizes = np.bincount(own)[own]
            return np.where(sizes > 1, 1 - 1 / sizes, 1)
    factor = {
        "brr": 1 / (count * (1 - (stated.fay or 0)) ** 2),
        "jackknife": 1 - 1 / count,
        "bootstrap": 1 / (count - 1),
        "successive-differences": 4 / count,
    }[str(stated.method)]
    return np.full(count, factor)
