"""How a survey was drawn: its strata and clusters or its replicate weights, and its imputations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hmjax.data.micro.clusters import Clusters
from hmjax.data.micro.column import Column, combined
from hmjax.data.micro.replicates import ReplicateWeights, variance_factors
from hmjax.data.micro.survey import Survey
from hmjax.data.names import quoted
from hmjax.data.source import Statistic, listed
from hmjax.errors import InputError, listing

MOST_IMPUTATIONS = 200


class Design:
    """That of the whole file, whichever part of it a target uses. The `sources` agree on it."""

    def __init__(self, survey: Survey, sources: Sequence[Statistic]) -> None:
        self._survey, self._sources, source = survey, sources, sources[0]
        self.lacking: dict[str, np.ndarray] = {}  # by column, the rows that have no place in it
        self.notices: list[str] = []
        self.copy = np.zeros(survey.size, int)  # each row's imputation
        if source.imputation:
            self.copy = self._imputations(source.imputation)
        self.copy_count = int(self.copy.max()) + 1
        strata = self._identifiers(source.strata) if source.strata else None
        self.errors: Sequence[Clusters | ReplicateWeights]  # for each imputation
        if stated := source.replicates:
            self.errors = [self._replicates(strata)] * self.copy_count
            first, *_, last = (each.name for each in survey.replicates)
            self.units = "rows"
            method = f"{len(survey.replicates)} replicate weights, {first} to {last}"
            method += f", by {stated.method}" * bool(stated.method)
        else:
            # A panel's rows are not independent: a person has several.
            people = next((listed(each.panel.person) for each in sources if each.panel), [])
            names = listed(source.cluster) or people
            self.errors = self._clusters(names, strata)
            self.units = f"clusters of {listing(map(repr, names))}" if names else "rows"
            method = f"sampling {self.units}" + f" within {source.strata!r}" * bool(source.strata)
        self.method = method + f"; {self.copy_count} imputations" * (self.copy_count > 1)

    def split(self, rows: np.ndarray) -> list[np.ndarray]:
        """By imputation."""
        if self.copy_count == 1:
            return [rows]
        copies = self.copy[rows]
        return [rows[copies == each] for each in range(self.copy_count)]

    def unimputed(self, rows: np.ndarray) -> list[str]:
        """Stata and SPSS keep the data before imputing as copy 0, which has fewer usable `rows`."""
        if not (name := self._sources[0].imputation):
            return []
        is_first = self._survey.columns[name].plain_numbers[rows] == 0
        if 0 < np.count_nonzero(is_first) < np.bincount(self.copy[rows[~is_first]]).max(initial=0):
            return [
                f"Imputation 0 has fewer values than another. If it is the data before imputing, "
                f'leave it out with `missing = {{ "{name}" = [0] }}`.'
            ]
        return []

    def _identifiers(self, name: str) -> np.ndarray:
        column = self._survey.columns[name]
        marked = [column.marked_by(each, is_value=False) for each in self._sources]
        found = column.identifiers({each.missing: each for each in marked}.values())
        self.lacking[name] = found < 0
        return found

    def _imputations(self, name: str) -> np.ndarray:
        column, copy = self._survey.columns[name], self._identifiers(name)
        if copy.max() >= MOST_IMPUTATIONS or np.bincount(copy + 1).max() == 1:
            copy = _last_digits(column, copy >= 0)
        sizes = np.bincount(copy[copy >= 0])
        if len(sizes) < 2:
            raise InputError(f"{name!r} has one value, so it does not number several imputations.")
        if sizes.min() < sizes.max():
            self.notices.append(
                f"The imputations in {name!r} have from {sizes.min():,} to {sizes.max():,} rows. "
                "Each should be a copy of the whole survey."
            )
        return copy

    def _clusters(self, names: list[str], strata: np.ndarray | None) -> list[Clusters]:
        size, found = self._survey.size, []
        strata = np.zeros(size, int) if strata is None else strata
        units = combined([strata, *map(self._identifiers, names)]) if names else np.arange(size)
        cluster = np.zeros(size, np.int32)
        for rows in self.split(np.flatnonzero((units >= 0) & (strata >= 0) & (self.copy >= 0))):
            if not rows.size:
                raise InputError(
                    f"No row has a value in each of {listing(map(repr, self.lacking))}."
                )
            cluster[rows] = pd.factorize(units[rows])[0] if names else np.arange(len(rows))
            stratum = np.zeros(cluster[rows].max() + 1, int)
            stratum[cluster[rows]] = pd.factorize(strata[rows])[0]
            found.append(Clusters(cluster, stratum))
        if (name := self._sources[0].strata) and (lone := found[-1].sizes == 1).any():
            column = self._survey.columns[name]
            firsts = rows[np.unique(stratum[cluster[rows]], return_index=True)[1]][lone]
            labels = listing(quoted(column.spellings[each][1]) for each in column.codes[firsts])
            self.notices.append(
                f"Stratum {labels} of {name!r} has one cluster. Its deviation is taken from the "
                "mean of all clusters, which errs towards larger errors."
            )
        return found

    def _replicates(self, strata: np.ndarray | None) -> ReplicateWeights:
        survey, source = self._survey, self._sources[0]
        assert source.replicates and source.survey_weight
        rows = np.arange(survey.size)

        def numbers(column: Column) -> np.ndarray:
            if column.variable.is_single:  # an error needs no more digits, and there are many
                return column.variable.values.to_numpy(np.float32, na_value=np.nan)
            return column.numbers(rows, column.marked_by(source, is_value=False), self.notices)

        weights, full = (
            [*map(numbers, survey.replicates)],
            numbers(survey.columns[source.survey_weight]),
        )
        factors = variance_factors(source.replicates, weights, full, strata)
        found = ReplicateWeights(survey.replicates, weights, factors)
        for name in dict.fromkeys(str(each.survey_weight) for each in self._sources):
            if ((full := numbers(survey.columns[name])) > 0).any():
                self.notices += found.doubts(full, name, source.replicates)
        return found


def _last_digits(column: Column, known: np.ndarray) -> np.ndarray:
    """The SCF numbers a household's copies 11 to 15, the next one's 21 to 25, and so on."""
    households, digits = np.divmod(column.plain_numbers[known], 10)
    copies, distinct = pd.factorize(digits, use_na_sentinel=False)
    counts = np.unique(households, return_counts=True)[1]
    if set(distinct) != set(range(1, len(distinct) + 1)) or np.any(counts != len(distinct)):
        raise InputError(
            f"{column.name!r} has {len(column.cells):,} values, and neither they nor their last "
            "digits number copies of the survey. Name the column that does in `imputation`."
        )
    copy = np.full(len(known), -1)
    copy[known] = copies
    return copy
