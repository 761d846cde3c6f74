"""Targets that are statistics of survey files. Those of one file are resampled together."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from hmjax.data.frames import Frame
from hmjax.data.micro.resampling import Resampler
from hmjax.data.micro.statistic import Moment, needed_columns, read_statistic
from hmjax.data.micro.survey import Survey, read_survey
from hmjax.data.names import key
from hmjax.errors import InputError, listing
from hmjax.jobs.arrays import chosen_entries
from hmjax.jobs.inputs import Inputs
from hmjax.jobs.spec import Spec
from hmjax.model import Series
from hmjax.model.labels import entry_labels

FEW_CLUSTERS = 30
# Resamples for each moment: the least that give a covariance, and that give a good inverse.
FEWEST_DRAWS, ENOUGH_DRAWS = 2, 20


@dataclass(frozen=True)
class SurveyMoments:
    """The moments of one file. The covariance is None if the job states its own."""

    resampler: Resampler
    covariance: pd.DataFrame | None
    origin: str

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.resampler.moments]


def read_surveys(
    spec: Spec, series: Mapping[str, Series], inputs: Inputs
) -> tuple[dict[str, np.ndarray], tuple[SurveyMoments, ...]]:
    """The values of the targets that `series` names, and their sampling errors by file."""
    by_file: dict[object, list[str]] = {}
    for name in series:
        target = spec.targets[name]
        file = target.file
        origin = file.sha256 if isinstance(file, Frame) else Path(str(file)).resolve()
        by_file.setdefault((origin, target.sheet), []).append(name)
    values, surveys = {}, []
    for number, names in enumerate(by_file.values(), start=1):
        survey, moments = _read(spec, {name: series[name] for name in names}), []
        for name in names:
            target, axes = spec.targets[name], series[name].axes
            chosen = chosen_entries(f"targets.{name}", target.only, axes)
            if not chosen.any():
                raise InputError(f"targets.{name}: `only` is empty. Name a label, or remove it.")
            entries = zip(entry_labels(name, axes), chosen, strict=True)
            with _about(name):
                reading, found = read_statistic(
                    survey, target, axes, [label if kept else None for label, kept in entries]
                )
            values[name] = inputs.note(f"targets.{name}", target, reading)
            moments += found
        surveys.append(_with_errors(spec, names[0], survey, moments, number, inputs))
    return values, tuple(surveys)


@contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"targets.{name}: {error}".strip()) from None


def _read(spec: Spec, series: Mapping[str, Series]) -> Survey:
    first, columns = next(iter(series)), []
    for name, each in series.items():
        with _about(name):
            columns += needed_columns(spec.targets[name], each.axes)
        for setting in ("cluster", "header", "delimiter", "encoding"):
            one, other = (getattr(spec.targets[n], setting) or "" for n in (first, name))
            if key(one) != key(other):
                raise InputError(
                    f"targets.{first} and targets.{name} come from one file, which is read and "
                    f"resampled once. Give them the same `{setting}`."
                )
    with _about(first):
        return read_survey(spec.targets[first], list(dict.fromkeys(columns)))


def _with_errors(
    spec: Spec, name: str, survey: Survey, moments: list[Moment], number: int, inputs: Inputs
) -> SurveyMoments:
    target, settings = spec.targets[name], spec.estimate.covariance
    units = f"clusters of {target.cluster!r}" if target.cluster else "rows"
    clusters = (
        survey.columns[target.cluster].identifiers() if target.cluster else np.arange(survey.size)
    )
    resampler = Resampler(moments, clusters, (spec.seed, number))
    file, names = target.shortened(survey.name), np.array([each.name for each in moments])
    if settings.file is not None:
        return SurveyMoments(resampler, None, "")

    if (lone := resampler.sizes < 2).any():
        raise InputError(
            f"{survey.name} has too few {units} for {listing(names[lone])}: one gives no sampling "
            "error. Widen the group, choose a finer `cluster`, or leave it out with `only`."
        )
    if (few := resampler.sizes < FEW_CLUSTERS).any():
        counts = listing(
            f"{n} for {m}" for n, m in zip(resampler.sizes[few], names[few], strict=True)
        )
        inputs.notices.append(
            f"{file} has too few {units} for reliable standard errors: {counts}. "
            f"With fewer than {FEW_CLUSTERS} they tend to be too small."
        )
    optimal = spec.estimate.weighting == "optimal"
    for block in resampler.blocks():
        if optimal and (count := resampler.clusters_in(block)) <= len(block):
            raise InputError(
                f"{survey.name} has too few {units} for optimal weights: {count}, for "
                f'{len(block)} moments. Use weighting = "diagonal", or fewer moments.'
            )
        if any(moments[each].level for each in block):
            problem = (
                f"{settings.draws} resamples of {file} are too few for {len(block)} related "
                f"moments. Set estimate.covariance.draws to {ENOUGH_DRAWS * len(block)} or more."
            )
            if settings.draws < FEWEST_DRAWS * len(block):
                raise InputError(problem)
            if optimal and settings.draws < ENOUGH_DRAWS * len(block):
                inputs.notices.append(f"For optimal weights and the J-test, {problem}")
    draws = f", {settings.draws} draws" * any(each.level for each in moments)
    covariance = pd.DataFrame(resampler.covariance(settings.draws), names, names)
    return SurveyMoments(resampler, covariance, f"{file} (resampling {units}{draws})")
