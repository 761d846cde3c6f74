"""A job's targets, matched to the model's series by label."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from hmjax import data
from hmjax.errors import InputError, unknown
from hmjax.jobs.inputs import (
    Inputs,
    as_array,
    by_label,
    label_key,
    label_positions,
    refuse_file_keys,
    with_default_column,
)
from hmjax.jobs.sources import Target
from hmjax.jobs.spec import Spec
from hmjax.model import Model, Series, Solution
from hmjax.model.labels import entry_labels
from hmjax.smm.problem import Moments

MAX_MOMENTS = 2_000
MIN_SAMPLE_PERIODS = 10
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

    @cached_property
    def fitted(self) -> pd.DataFrame:
        return self.table[self.table["weight"] > 0].reset_index(drop=True)

    @property
    def names(self) -> list[str]:
        return list(self.fitted["moment"])

    def moments(self, layout: Solution) -> Moments:
        series = tuple(dict.fromkeys(self.fitted["series"]))
        sizes = [layout.series[name].values.size for name in series]
        offsets = dict(zip(series, np.cumsum([0, *sizes]), strict=False))
        positions = self.fitted["series"].map(offsets).astype(int) + self.fitted["position"]
        return Moments(series, positions.to_numpy(np.int64))

    def statistics(self, model: Model) -> Callable[[Array], Array]:
        """From the means of `terms` to the fitted targets that come from the sample."""
        rows = self.fitted[self.fitted["sample"]]

        def pick(means: Array) -> Array:
            series = model.statistics(means)
            entries = zip(rows["series"], rows["position"], strict=True)
            return jnp.stack([series[name].values.ravel()[place] for name, place in entries])

        return pick


def read_targets(spec: Spec, model: Model, layout: Solution, inputs: Inputs) -> Targets:
    for name in spec.estimate.targets or ():
        if name not in spec.targets:
            raise unknown("target", name, spec.targets, "estimate.targets")
    for name, target in spec.targets.items():
        if (target.series or name) not in layout.series:
            raise unknown("series", target.series or name, layout.order, f"targets.{name}")

    terms, observed = None, {}
    if any(target.sample for target in spec.targets.values()):
        terms = _read_sample(spec, model, inputs)
        observed = jax.jit(model.statistics)(terms.mean(axis=0))

    def rank(name: str) -> tuple[int, str]:
        return layout.order.index(spec.targets[name].series or name), name

    rows = []
    for name in sorted(spec.targets, key=rank):
        target = spec.targets[name]
        series = layout.series[target.series or name]
        values = _values(name, target, series, observed, inputs)
        chosen = spec.estimate.targets is None or name in spec.estimate.targets
        rows += _rows(name, target, series, values, target.weight * chosen)
    if len(rows) > MAX_MOMENTS:
        raise InputError(
            f"The job has {len(rows):,} target values; the limit is {MAX_MOMENTS:,}. "
            "Narrow the targets with `years` or `only`."
        )
    return Targets(pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS), terms)


def _values(
    name: str, target: Target, series: Series, observed: dict[str, Series], inputs: Inputs
) -> np.ndarray:
    use, axes = f"targets.{name}", series.axes
    origins = [target.file, target.value, target.values, target.sample or None]
    if sum(origin is not None for origin in origins) != 1:
        raise InputError(
            f"{use}: give exactly one of `file`, `value`, `values` or `sample = true`."
        )
    if target.file is not None:
        if not axes:
            raise InputError(f"{use} is one number: give it as `value`.")
        return inputs.read(use, with_default_column(target, name, axes), axes, series.domain)
    refuse_file_keys(use, target)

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
    outside = ~np.isnan(values) & ~series.domain.contains(values)
    if outside.any():
        place = int(np.argmax(outside))
        raise InputError(
            f"{use}: {entry_labels(name, axes)[place]} = {values.flat[place]:g} must be "
            f"{series.domain}. Check its unit; a share of 20% is 0.2."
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
    name: str, target: Target, series: Series, values: np.ndarray, weight: float
) -> list[tuple[Any, ...]]:
    use, axes = f"targets.{name}", series.axes
    kept = ~np.isnan(values.ravel())
    if target.sample and not kept.all():
        raise InputError(f"{use}: the sample gives no finite value. Check that its series vary.")
    if target.only is not None:
        asked = ~np.isnan(by_label(use, {label_key(each): 1 for each in target.only}, axes).ravel())
        if (asked & ~kept).any():
            absent = entry_labels(name, axes)[int(np.argmax(asked & ~kept))]
            raise InputError(
                f"{use}: `only` asks for {absent}, which has no data. Remove it there."
            )
        kept &= asked
    moments, labels = entry_labels(name, axes), list(label_positions(axes))

    def spread(key: str) -> np.ndarray:
        given = getattr(target, key)
        if not isinstance(given, dict):
            return np.full(values.size, np.nan if given is None else given)
        spreads = by_label(f"{use}.{key}", given, axes).ravel()
        if (missing := kept & np.isnan(spreads)).any():
            raise InputError(f"{use}.{key} has no entry for {moments[missing.argmax()]}. Add one.")
        return spreads

    columns = zip(values.ravel(), spread("scale"), spread("std_error"), strict=True)
    return [
        (
            moments[place],
            target.series or name,
            labels[place],
            place,
            *numbers,
            weight,
            target.sample,
        )
        for place, numbers in enumerate(columns)
        if kept[place]
    ]


def _read_sample(spec: Spec, model: Model, inputs: Inputs) -> np.ndarray:
    columns = {}
    for name, source in spec.sample.items():
        if source.file is None:
            raise InputError(f"sample.{name} needs a `file`.")
        if source.column is None and source.row is None:
            source = source.model_copy(update={"column": name})
        years, reading = data.read_years(source)
        columns[name] = pd.Series(inputs.note(f"sample.{name}", source, reading), years.labels)
    whole = pd.DataFrame(columns).sort_index()
    shared = whole.dropna()
    if len(shared) < MIN_SAMPLE_PERIODS:
        raise InputError(
            f"The [sample] series share {len(shared)} years. Give at least {MIN_SAMPLE_PERIODS}."
        )
    first, last = shared.index[0], shared.index[-1]
    if gaps := sorted(set(range(first, last)) - set(shared.index)):
        raise InputError(
            f"A [sample] series has no value for {gaps[0]}, and filters and lags need unbroken "
            "years. Fill the gap, or set `years` to an unbroken span."
        )
    if len(shared) < len(whole):
        inputs.notices.append(f"sample: the years that all series share are used, {first}-{last}.")
    try:
        terms = np.asarray(
            jax.jit(model.contributions)({k: v.to_numpy() for k, v in shared.items()})
        )
    except KeyError as error:
        raise InputError(f"The model needs [sample.{error.args[0]}]. Add it to the job.") from None
    if not np.isfinite(terms).all():
        raise InputError(
            "The model cannot compute moments from the [sample]. If it takes logs, "
            "give levels, which are positive, not growth rates."
        )
    return terms
