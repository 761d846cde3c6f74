"""Draws of the targets' sampling errors."""

import numpy as np
import pandas as pd

from hmjax.jobs.spec import Spec
from hmjax.jobs.targets import Targets
from hmjax.model import Model
from hmjax.smm.objective import covariance


def target_noise(
    spec: Spec, model: Model, targets: Targets, matrix: np.ndarray, draws: int
) -> np.ndarray:
    """Draws of the targets' sampling errors, one a row: resampled if possible, else normal."""
    noise = covariance.normal_draws(matrix, draws, spec.seed)
    if spec.estimate.covariance.file is not None:
        return noise
    for survey in targets.surveys:
        if not survey.resampler.has_clusters:
            continue
        places = pd.Index(survey.names).get_indexer(targets.names)
        noise[:, places >= 0] = survey.resampler.deviations(draws)[:, places[places >= 0]]
    sampled = targets.fitted["sample"].to_numpy()
    if sampled.any():
        observed = targets.fitted["data"].to_numpy()[sampled]
        noise[:, sampled] = resampled(spec, model, targets, draws) - observed
    return noise


def bartlett_lags(spec: Spec, periods: int) -> int:
    """Newey and West's. The block bootstrap's covariance tends to theirs with these."""
    settings = spec.estimate.covariance
    if settings.method == "block-bootstrap":
        return (settings.block_length or covariance.default_block_length(periods)) - 1
    return covariance.default_lags(periods) if settings.lags is None else settings.lags


def resampled(spec: Spec, model: Model, targets: Targets, draws: int) -> np.ndarray:
    """Block-bootstrap draws of the targets that come from the sample."""
    assert targets.terms is not None
    length = spec.estimate.covariance.block_length
    length = length or covariance.default_block_length(len(targets.terms))
    statistics = targets.statistics(model)
    return covariance.block_bootstrap(targets.terms, statistics, length, draws, spec.seed)
