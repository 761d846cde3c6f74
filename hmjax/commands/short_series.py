"""Targets from short time series, whose estimated covariance cannot be taken as known."""

import dataclasses
import math

import numpy as np

from hmjax.commands.estimator import Estimator
from hmjax.jobs.job import Job
from hmjax.smm.inference import short_samples
from hmjax.smm.inference.linearization import Linearization
from hmjax.smm.inference.short_samples import PERIODS_A_MOMENT, SAMPLES, Repetitions
from hmjax.smm.inference.surroundings import MOST_SEEDS, Noise, measure_noise
from hmjax.smm.monitor import Monitor
from hmjax.smm.objective import covariance
from hmjax.smm.search.fit import Fit

SEEDS_A_MOMENT = 40
FROM_MODEL = "the model's simulations under other seeds"


def _sampled(job: Job) -> np.ndarray:
    return job.targets.fitted["sample"].to_numpy()


def is_short(job: Job) -> bool:
    """Whether the covariance in use was estimated from few periods for each moment."""
    terms, estimated = job.targets.terms, job.spec.estimate.covariance.file is None
    if terms is None or not estimated or job.weighting.origin == FROM_MODEL:
        return False
    return bool(len(terms) < PERIODS_A_MOMENT * _sampled(job).sum())


def seeds_for_samples(job: Job) -> int:
    """How many other seeds make up enough simulated samples."""
    if not is_short(job) or job.layout.samples is None:
        return 1
    return max(math.ceil(SAMPLES / job.layout.samples.shape[0]) - 1, 1)


def warning(job: Job) -> str:
    assert job.targets.terms is not None
    return (
        f"The covariance of {_sampled(job).sum()} moments is estimated from "
        f"{len(job.targets.terms)} periods. With so few, standard errors may be far too small. "
        "Let the model simulate: give its `Solution` `samples`, or state `simulated_samples`."
    )


def needs_model_covariance(job: Job) -> bool:
    simulated = job.structure.draws and job.weighting.noise_factor > 1
    return is_short(job) and job.layout.samples is None and simulated


def with_model_covariance(estimator: Estimator, fit: Fit, monitor: Monitor) -> Estimator:
    """For a model that gives no samples, take the covariance from its spread over seeds."""
    job, sampled, weighting = estimator.job, _sampled(estimator.job), estimator.job.weighting
    if not needs_model_covariance(job):
        return estimator
    seeds = min(max(SAMPLES, SEEDS_A_MOMENT * sampled.sum()), MOST_SEEDS)
    with monitor.doing("Simulating the moments' covariance"):
        noise = measure_noise(estimator.searcher.fit(fit.search), weighting.covariance, seeds)
    if len(noise.sites) < seeds / 2:
        return estimator
    block, matrix = np.ix_(sampled, sampled), weighting.covariance.copy()
    matrix[block] = noise.covariance[: len(matrix), : len(matrix)][block] / (
        weighting.noise_factor - 1
    )
    job = with_covariance(job, matrix)
    return estimator.weighted(job, job.weighting.whitener)


def with_covariance(job: Job, matrix: np.ndarray) -> Job:
    """The job with a covariance from the model's simulations, and optimal weights to match."""
    optimal = job.weighting.first_whitener is not None
    whitener = covariance.inverse_root(matrix) if optimal else job.weighting.whitener
    weighting = dataclasses.replace(
        job.weighting, covariance=matrix, whitener=whitener, origin=FROM_MODEL
    )
    return dataclasses.replace(job, weighting=weighting)


def repetitions(job: Job, local: Linearization, noise: Noise) -> Repetitions | None:
    """The estimator on each of the model's samples; None if they are not needed, or too few."""
    if not is_short(job) or job.layout.samples is None or not noise.sites:
        return None
    terms = np.concatenate([job.structure.solution(s.centre.outputs).samples for s in noise.sites])
    assert job.targets.terms is not None
    if terms.shape[1:] != job.targets.terms.shape:
        return None
    sampled, weighting, settings = _sampled(job), job.weighting, job.spec.estimate
    statistics, lags = job.targets.statistics(job.model), settings.covariance.lags
    lags = covariance.default_lags(terms.shape[1]) if lags is None else lags
    if settings.covariance.method == "block-bootstrap":  # its limit has these Bartlett weights
        length = settings.covariance.block_length
        lags = (length or covariance.default_block_length(terms.shape[1])) - 1
    given = (terms, statistics, lags, sampled, weighting.covariance, job.spec.seed)
    if not (simulated := short_samples.simulated_errors(*given)):
        return None
    errors = np.sqrt(np.diag(weighting.covariance))
    follows = (weighting.scales == errors) & (settings.matrix is None)

    def whitener_of(matrix: np.ndarray) -> np.ndarray:
        if weighting.first_whitener is not None:
            return covariance.inverse_root(matrix)
        return weighting.whitener * np.where(follows, errors / np.sqrt(np.diag(matrix)), 1.0)

    return short_samples.repeat(local, *simulated, whitener_of)
