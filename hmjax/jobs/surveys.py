"""Targets that are statistics of survey files. Those of one file share its design."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from hmjax.data.frames import Frame
from hmjax.data.micro.design import Design
from hmjax.data.micro.plan import Plan
from hmjax.data.micro.request import Request
from hmjax.data.micro.resampling import Resampler
from hmjax.data.micro.statistic import read_statistic
from hmjax.data.micro.survey import read_survey
from hmjax.data.names import key
from hmjax.errors import InputError, listing
from hmjax.jobs.arrays import chosen_entries
from hmjax.jobs.inputs import Inputs
from hmjax.jobs.spec import Spec
from hmjax.model import Series
from hmjax.model.labels import entry_labels

FEW_CLUSTERS = 30
CLUSTERS_A_MOMENT = 50  # with fewer, the noise in optimal weights matters
SHARED_KEYS = ("cluster", "strata", "replicates", "imputation", "header", "delimiter", "encoding")


@dataclass(frozen=True)
class SurveyMoments:
    """The moments of one file. The covariance is None if the job states its own."""

    resampler: Resampler
    covariance: pd.DataFrame | None
    origin: str

    @property
    def names(self) -> list[str]:
        return self.resampler.names


def read_surveys(
    spec: Spec, series: Mapping[str, Series], inputs: Inputs
) -> tuple[dict[str, np.ndarray], tuple[SurveyMoments, ...]]:
    """The values of the targets that `series` names, and their sampling errors by file."""
    by_file: dict[object, list[str]] = {}
    for name in series:
        target = spec.targets[name]
        file = target.file
        origin = file.sha256 if isinstance(file, Frame) else Path(str(file)).resolve()
        by_file.setdefault((origin, target.member, target.sheet), []).append(name)
    values, surveys = {}, []
    for number, names in enumerate(by_file.values(), start=1):
        plans = _plans(spec, {name: series[name] for name in names})
        first, groups = spec.targets[names[0]], []
        with _about(names[0]):
            survey = read_survey(first, sum((each.request() for each in plans.values()), Request()))
            design = Design(survey, [spec.targets[name] for name in names])
        for name in names:
            target, axes = spec.targets[name], series[name].axes
            chosen = chosen_entries(f"targets.{name}", target.only, axes)
            if not chosen.any():
                raise InputError(f"targets.{name}: `only` is empty. Name a label, or remove it.")
            entries = zip(entry_labels(name, axes), chosen, strict=True)
            with _about(name):
                reading, found = read_statistic(
                    survey,
                    design,
                    plans[name],
                    [label if kept else None for label, kept in entries],
                )
            values[name] = inputs.note(f"targets.{name}", target, reading)
            groups += found
        file, resampler = (
            first.shortened(survey.name),
            Resampler(groups, design, (spec.seed, number)),
        )
        if spec.estimate.covariance.file is not None:
            surveys.append(SurveyMoments(resampler, None, ""))
            continue
        inputs.notices += [f"{file}: {first.shortened(each)}" for each in design.notices]
        _check_errors(spec, file, design.units, resampler, inputs)
        covariance = pd.DataFrame(resampler.covariance, resampler.names, resampler.names)
        surveys.append(SurveyMoments(resampler, covariance, f"{file} ({design.method})"))
    return values, tuple(surveys)


@contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"targets.{name}: {error}".strip()) from None


def _plans(spec: Spec, series: Mapping[str, Series]) -> dict[str, Plan]:
    first, plans = next(iter(series)), {}
    for name, each in series.items():
        with _about(name):
            plans[name] = Plan(spec.targets[name], each.axes)
        for setting in SHARED_KEYS:
            one, other = (str(getattr(spec.targets[n], setting) or "") for n in (first, name))
            if key(one) != key(other):
                raise InputError(
                    f"targets.{first} and targets.{name} come from one file, which is read once "
                    f"and has one design. Give them the same `{setting}`."
                )
    return plans


def _check_errors(spec: Spec, file: str, units: str, resampler: Resampler, inputs: Inputs) -> None:
    names, sizes = np.array(resampler.names), resampler.sizes
    widen = "Widen the group, or leave it out with `only`"
    if (lone := sizes < 2).any():
        raise InputError(
            f"{file} has too few {units} for {listing(names[lone])}: one gives no sampling error. "
            f"{widen}. If clusters are numbered within strata, name the `strata`."
        )
    if (undefined := ~np.isfinite(np.diag(resampler.covariance))).any():
        raise InputError(
            f"{file} gives no sampling error for {listing(names[undefined])}: a replicate has none "
            f"of its people, or the statistic has no derivative. {widen}."
        )
    if (few := sizes < FEW_CLUSTERS).any():
        counts = listing(f"{n} for {m}" for n, m in zip(sizes[few], names[few], strict=True))
        inputs.notices.append(
            f"{file} has too few {units} for reliable standard errors: {counts}. "
            f"With fewer than {FEW_CLUSTERS} they tend to be too small."
        )
    for moments, freedom in resampler.blocks() if spec.estimate.weighting == "optimal" else ():
        if freedom < moments:
            raise InputError(
                f"The design of {file} has too few degrees of freedom for optimal weights: "
                f'{freedom}, for {moments} moments. Use weighting = "diagonal", or fewer moments.'
            )
        if moments > 1 and freedom < CLUSTERS_A_MOMENT * moments:
            inputs.notices.append(
                f"Optimal weights for {moments} moments are estimated from the same {freedom} or "
                f"so {units} of {file}. Their noise moves with the moments', which biases the "
                "estimates and makes intervals too narrow (Altonji and Segal 1996). Prefer the "
                'default, weighting = "scales".'
            )
