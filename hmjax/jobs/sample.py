"""A job's observed time series, as the model's contributions to its moments, one row a period."""

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jax import Array

from hmjax import data
from hmjax.errors import InputError
from hmjax.jobs.inputs import Inputs, with_default_column
from hmjax.jobs.spec import Spec
from hmjax.model import Model, Series, Solution
from hmjax.smm.objective.problem import Moments

MIN_SAMPLE_PERIODS = 10


@jax.jit
def _contributions(model: Model, sample: dict[str, Array]) -> Array:
    return model.contributions(sample)


@jax.jit
def statistics_of(model: Model, means: Array) -> dict[str, Series]:
    return model.statistics(means)


class SampleMoments(eqx.Module):
    """From the means of a sample's terms to the fitted targets that come from it."""

    model: Model
    moments: Moments

    def __call__(self, means: Array) -> Array:
        return self.moments(Solution(statistics_of(self.model, means)))


def read_sample(spec: Spec, model: Model, inputs: Inputs) -> np.ndarray:
    columns = {}
    for name, source in spec.sample.items():
        if source.file is None:
            raise InputError(f"sample.{name} needs a `file`.")
        source = with_default_column(source, name)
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
        terms = np.asarray(_contributions(model, {k: v.to_numpy() for k, v in shared.items()}))
    except KeyError as error:
        raise InputError(f"The model needs [sample.{error.args[0]}]. Add it to the job.") from None
    if not np.isfinite(terms).all():
        raise InputError(
            "The model cannot compute moments from the [sample]. If it takes logs, "
            "give levels, which are positive, not growth rates."
        )
    return terms
