"""A job's targets, matched to the model's series by label."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hmjax import data
from hmjax.data.source import STATISTIC_KEYS
from hmjax.errors import InputError, unknown
from hmjax.jobs.arrays import as_array, by_label, chosen_entries, label_positions
from hmjax.jobs.inputs import Inputs, refuse_file_keys, with_default_column
from hmjax.jobs.sample import SampleMoments, read_sample, statistics_of
from hmjax.jobs.sources import Target
from hmjax.jobs.spec import Spec
from hmjax.model import Domain, Model, Series, Solution
from hmjax.model.labels import entry_labels
from hmjax.smm.objective import covariance
from hmjax.smm.objective.problem import Moments

if TYPE_CHECKING:
    from hmjax.jobs.surveys import SurveyMoments

MAX_MOMENTS = 2_000
COLUMNS = {
    "moment": str,
    "series": str,
    "label": str,
    "position": int,
    "data": float,
    "scale": float,
    "std_error": float,
    "weight": float,
    "sample": bool,
}


@dataclass(frozen=True)
class Targets:
    """`table` has a row a data point, in the model's order. Those of weight 0 are only shown."""

    table: pd.DataFrame
    terms: np.ndarray | None  # the observed sample's contributions, one row a period
    surveys: tuple["SurveyMoments", ...] = ()

    @cached_property
    def fitted(self) -> pd.DataFrame:
        return self.table[self.table["weight"] > 0].reset_index(drop=True)

    @property
    def names(self) -> list[str]:
        return list(self.fitted["moment"])

    def moments(self, layout: Solution) -> Moments:
        return _moments(self.fitted, layout.series)

    def statistics(self, model: Model) -> SampleMoments:
        """From the means of `terms` to the fitted targets that come from the sample."""
        rows = self.fitted[self.fitted["sample"]]
        assert self.terms is not None
        return SampleMoments(model, _moments(rows, statistics_of.eval_shape(model, self.terms[0])))

    def influence(self, model: Model) -> np.ndarray:
        """For each of those targets a column, whose mean moves with it to first order."""
        assert self.terms is not None
        return covariance.influence(self.terms, self.statistics(model))


def _moments(rows: pd.DataFrame, series: Mapping[str, Series]) -> Moments:
    return Moments.of(series, list(zip(rows["series"], rows["position"], strict=True)))


def read_targets(spec: Spec, model: Model, layout: Solution, inputs: Inputs) -> Targets:
    for name in spec.estimate.targets or ():
        if name not in spec.targets:
            raise unknown("target", name, spec.targets, "estimate.targets")
    for name, target in spec.targets.items():
        if (target.series or name) not in layout.series:
            raise unknown("series", target.series or name, layout.order, f"targets.{name}")
        _check_keys(f"targets.{name}", target)

    terms, observed = None, {}
    if any(target.sample for target in spec.targets.values()):
        terms = read_sample(spec, model, inputs)
        observed = statistics_of(model, terms.mean(axis=0))

    def rank(name: str) -> tuple[int, str]:
        return layout.order.index(spec.targets[name].series or name), name

    series = {
        name: layout.series[spec.targets[name].series or name]
        for name in sorted(spec.targets, key=rank)
    }
    surveyed: dict[str, np.ndarray] = {}
    surveys: tuple[SurveyMoments, ...] = ()
    if statistics := {name: each for name, each in series.items() if spec.targets[name].statistic}:
        from hmjax.jobs.surveys import read_surveys  # SciPy's sparse matrices are slow to import

        surveyed, surveys = read_surveys(spec, statistics, inputs)
    rows = []
    for name, own in series.items():
        target = spec.targets[name]
        if name in surveyed:
            values = _inside_domain(name, surveyed[name], own)
        else:
            values = _values(name, target, own, observed, inputs)
        chosen = spec.estimate.targets is None or name in spec.estimate.targets
        rows += _rows(name, target, own, values, chosen, inputs)
    if len(rows) > MAX_MOMENTS:
        raise InputError(
            f"The job has {len(rows):,} target values; the limit is {MAX_MOMENTS:,}. "
            "Narrow the targets with `years` or `only`."
        )
    table = pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)
    for survey in surveys:
        if survey.covariance is not None:
            errors = pd.Series(np.sqrt(np.diag(survey.covariance)), survey.names)
            table["std_error"] = table["moment"].map(errors).fillna(table["std_error"])
    return Targets(table, terms, surveys)


def _check_keys(use: str, target: Target) -> None:
    origins = [target.file, target.value, target.values, target.sample or None]
    if sum(origin is not None for origin in origins) != 1:
        raise InputError(
            f"{use}: give exactly one of `file`, `value`, `values` or `sample = true`."
        )
    if target.file is None:
        refuse_file_keys(use, target)
        if isinstance(target.std_error, str):
            raise InputError(f"{use}: `std_error` names a column, which needs a `file`.")
    elif target.statistic is None and (
        unused := list(target.model_dump(include=STATISTIC_KEYS, exclude_none=True))
    ):
        raise InputError(f'{use}: `{unused[0]}` needs a `statistic`, such as statistic = "mean".')
    elif target.statistic and target.std_error is not None:
        raise InputError(f"{use}: a `statistic` gets its own errors. Remove `std_error`.")


def _values(
    name: str, target: Target, series: Series, observed: dict[str, Series], inputs: Inputs
) -> np.ndarray:
    use, axes = f"targets.{name}", series.axes
    if target.file is not None:
        if not axes:
            raise InputError(f"{use} is one number: give it as `value`, or as a `statistic`.")
        return inputs.read(use, with_default_column(target, name, len(axes)), axes, series.domain)
    if target.sample:
        if (target.series or name) not in observed:
            raise unknown("sample moment", target.series or name, observed, use)
        return np.array(observed[target.series or name].values)
    if isinstance(target.values, dict):
        values = by_label(use, _within_horizon(use, target.values, series, inputs), axes)
    elif target.values is None and axes:
        raise InputError(f"{use} has an entry for each {axes[0].name}: give `values` by label.")
    else:
        values = as_array(use, target.value if target.values is None else target.values, axes)
    return _inside_domain(name, values, series)


def _inside_domain(name: str, values: np.ndarray, series: Series) -> np.ndarray:
    outside = ~np.isnan(values) & ~series.domain.contains(values)
    if outside.any():
        place = int(np.argmax(outside))
        raise InputError(
            f"targets.{name}: {entry_labels(name, series.axes)[place]} = {values.flat[place]:g} "
            f"must be {series.domain}. Check its unit; a share of 20% is 0.2."
        )
    return values


def _within_horizon(
    use: str, given: dict[str, float], series: Series, inputs: Inputs
) -> dict[str, float]:
    """A shorter horizon must not break a job whose targets reach further."""
    last = series.axes[0].labels[-1] if len(series.axes) == 1 else ""
    if isinstance(last, str) or series.axes[0].name != "year":
        return given
    beyond = [label for label in given if label.isdecimal() and int(label) > last]
    if beyond:
        inputs.notices.append(
            f"{use}: the model ends in {last}, so {', '.join(beyond)} is left out of the loss."
        )
    return {label: value for label, value in given.items() if label not in beyond}


def _rows(
    name: str, target: Target, series: Series, values: np.ndarray, chosen: bool, inputs: Inputs
) -> list[tuple[Any, ...]]:
    use, axes = f"targets.{name}", series.axes
    kept = ~np.isnan(values.ravel())
    if target.sample and not kept.all():
        raise InputError(f"{use}: the sample gives no finite value. Check that its series vary.")
    if target.only is not None:
        asked = chosen_entries(use, target.only, axes)
        if (asked & ~kept).any():
            absent = entry_labels(name, axes)[int(np.argmax(asked & ~kept))]
            raise InputError(
                f"{use}: `only` asks for {absent}, which has no data. Remove it there."
            )
        kept &= asked
    moments, labels = entry_labels(name, axes), list(label_positions(axes))

    def by_entry(key: str) -> np.ndarray:
        given = getattr(target, key)
        if isinstance(given, str):
            numbers = _errors_beside(use, target, series, inputs).ravel()
        elif isinstance(given, dict):
            numbers = by_label(f"{use}.{key}", given, axes).ravel()
        else:
            return np.full(values.size, np.nan if given is None else given)
        if (missing := kept & np.isnan(numbers)).any():
            raise InputError(f"{use}.{key} has no entry for {moments[missing.argmax()]}. Add one.")
        return numbers

    weights = by_entry("weight") * chosen
    columns = zip(values.ravel(), by_entry("scale"), by_entry("std_error"), weights, strict=True)
    return [
        (moments[place], target.series or name, labels[place], place, *numbers, target.sample)
        for place, numbers in enumerate(columns)
        if kept[place]
    ]


def _errors_beside(use: str, target: Target, series: Series, inputs: Inputs) -> np.ndarray:
    """Standard errors from another column of the target's file, or another row."""
    selector = "row" if target.column is None and target.row is not None else "column"
    factor = target.factor and abs(target.factor)
    source = target.model_copy(update={selector: target.std_error, "factor": factor})
    reading = data.read(source, series.axes, Domain(above=0), sparse=True)
    if reading.aggregated:
        raise InputError(
            f"{use}: each value combines several of the file's, so its error depends on how theirs "
            'are correlated. Give `std_error` as numbers, or use align = "point" or "nearest".'
        )
    new = tuple(each for each in reading.notices if f"{use}: {each}" not in inputs.notices)
    return inputs.note(f"{use}.std_error", source, replace(reading, notices=new))
