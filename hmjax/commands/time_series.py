"""Targets from time series, whose estimated covariance cannot be taken as known."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hmjax.commands.estimator import Estimator
from hmjax.jobs.job import Job
from hmjax.jobs.target_draws import bartlett_lags
from hmjax.smm.derivatives.differences import Neighborhood
from hmjax.smm.inference.across import spread_at
from hmjax.smm.inference.cutoffs import unbound
from hmjax.smm.inference.errors import Estimate
from hmjax.smm.inference.linearization import Linearization
from hmjax.smm.inference.persistence import lookalikes
from hmjax.smm.inference.repetitions import SAMPLES, Repetitions
from hmjax.smm.inference.surroundings import MOST_SEEDS, measure_noise
from hmjax.smm.monitor import Monitor
from hmjax.smm.objective import covariance
from hmjax.smm.search.fit import Fit

SEEDS_A_MOMENT = 40
# On the same draws, few show how critical values change from one point to another.
COMPARED_SAMPLES, COMPARED_SEEDS = 200, 24
LOOKALIKES = 2_000
FEWEST_PERIODS = 3  # independent ones
FROM_MODEL = "the model's simulations under other seeds"
REPEATED = (
    "Errors, intervals and the J-test are calibrated by repeating the estimator on {}, each "
    "weighted by its own estimated covariance."
)


class Calibration(NamedTuple):
    factors: np.ndarray  # on the standard errors
    factors_at: Callable[[np.ndarray], np.ndarray] | None = None  # on those, at another point
    repetitions: Repetitions | None = None
    meaning: str = ""
    warning: str = ""


def _sampled(job: Job) -> np.ndarray:
    return job.targets.fitted["sample"].to_numpy()


def is_estimated(job: Job) -> bool:
    """Whether the covariance in use comes from the observed series."""
    stated = job.spec.estimate.covariance.file is not None
    return bool(_sampled(job).any()) and not stated and job.weighting.origin != FROM_MODEL


def _gives_samples(job: Job) -> bool:
    samples: Any = job.layout.samples
    terms: Any = job.targets.terms
    return is_estimated(job) and samples is not None and samples.shape[1:] == np.shape(terms)


def seeds_for_samples(job: Job) -> int:
    """How many other seeds make up enough simulated samples."""
    if not _gives_samples(job):
        return 1
    return max(math.ceil(SAMPLES / np.shape(job.layout.samples)[0]) - 1, 1)


def needs_model_covariance(job: Job) -> bool:
    simulated = job.structure.draws and job.weighting.noise_factor > 1
    return is_estimated(job) and job.layout.samples is None and simulated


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


def calibrate(job: Job, estimate: Estimate) -> Calibration:
    """By the model's samples, by its spread over seeds, or by samples that look like the data."""
    level, ones = job.spec.estimate.level, np.ones(len(estimate.values))
    if job.weighting.origin == FROM_MODEL:
        spread = functools.cache(lambda: _spread(job, estimate, estimate.fit.point))
        return Calibration(ones, lambda point: _spread(job, estimate, point) / spread())
    if not is_estimated(job):
        return Calibration(ones)

    def factors(repeated: Repetitions, jacobian: np.ndarray) -> np.ndarray:
        def of(local: Linearization) -> np.ndarray:
            return repeated.factors(dataclasses.replace(local, jacobian=jacobian), level)

        own = of(estimate.local)
        return np.where(own > 0, own, of(unbound(estimate))) if not own.all() else own

    seeds = estimate.around.noise.sites
    if _gives_samples(job) and (found := _of_model(job, estimate, seeds, SAMPLES)):
        repeated = found
        count = math.ceil(COMPARED_SAMPLES / np.shape(job.layout.samples)[0])

        @functools.cache
        def compared() -> np.ndarray:
            few = _of_model(job, estimate, seeds[:count], COMPARED_SAMPLES) or repeated
            return factors(few, estimate.local.jacobian).clip(1e-300)

        def factors_at(point: np.ndarray) -> np.ndarray:
            sites = _sites_at(estimate.fit, point, seeds[:count])
            there = len(sites) == count and _of_model(job, estimate, sites, COMPARED_SAMPLES)
            return factors(there, _jacobian(estimate, sites[0])) / compared() if there else ones

        here = factors(repeated, estimate.local.jacobian)
        meaning = REPEATED.format(f"{len(repeated.errors)} samples that the model simulates")
        return Calibration(here, factors_at, repeated, f"{meaning} They assume that it holds.")

    series = job.targets.influence(job.model)
    alike = lookalikes(series, LOOKALIKES, job.spec.seed)
    matrices = covariance.long_run(alike.samples, bartlett_lags(job.spec, len(series)))
    repeated = _repetitions(job, estimate, -alike.samples.mean(axis=1), matrices)
    meaning = REPEATED.format("autoregressions that are as persistent as the data")
    warning = (
        f"The {len(series)} periods are so persistent that they are worth only about "
        f"{alike.independent_periods:.1f} independent ones, too few for any interval to be "
        "reliable. Use a longer or a differenced series, or let the model simulate `samples`."
    ) * bool(alike.independent_periods < FEWEST_PERIODS)
    return Calibration(factors(repeated, estimate.local.jacobian), None, repeated, meaning, warning)


def _sites_at(fit: Fit, point: np.ndarray, like: Sequence[Neighborhood]) -> list[Neighborhood]:
    """Under the seeds of those, as far as the model solves. The first has slopes."""
    probes = [each.probe(point, slopes=each is like[0]) for each in like]
    pairs = zip(like, fit.evaluate(probes), strict=True)
    return [each._replace(centre=found) for each, found in pairs if not found.status]


def _jacobian(estimate: Estimate, site: Neighborhood) -> np.ndarray:
    """The moments', in natural units. Rows that autodiff does not follow stay the estimate's."""
    box, count = estimate.problem.box, len(estimate.moments)
    own = site.centre.jacobian[:count] / box.stretch(box.natural(site.centre.point))
    usable = np.isfinite(own) & ~estimate.fit.by_differences[:count, None]
    return np.where(usable, own, estimate.local.jacobian)


def _spread(job: Job, estimate: Estimate, point: np.ndarray) -> np.ndarray:
    """The estimates' standard errors, up to a factor, with the moments' covariance at a point."""
    sampled = _sampled(job)
    if (spread := spread_at(estimate.fit, point, COMPARED_SEEDS)) is None:
        return np.full(len(point), np.nan)
    local = unbound(estimate)
    matrix = local.moment_covariance.copy()
    factor = job.weighting.noise_factor
    matrix[np.ix_(sampled, sampled)] = (
        spread[np.ix_(*[np.flatnonzero(sampled)] * 2)] * factor / (factor - 1)
    )
    return np.sqrt(np.abs(np.sum(local.response @ matrix * local.response, axis=1))).clip(1e-300)


def _of_model(
    job: Job, estimate: Estimate, sites: Sequence[Neighborhood], wanted: int
) -> Repetitions | None:
    """None if too few of the samples under these seeds can be used."""
    if not sites:
        return None
    terms = np.concatenate([job.structure.solution(s.centre.outputs).samples for s in sites])
    terms = terms[np.isfinite(terms).all(axis=(1, 2))][: 2 * wanted]
    if len(terms) < wanted / 2:
        return None
    statistics, means = job.targets.statistics(job.model), terms.mean(axis=1)
    own = np.asarray(covariance.values_and_slopes(statistics, means)[0])
    pooled = np.asarray(covariance.values_and_slopes(statistics, means.mean(axis=0)[None])[0])
    matrices = covariance.newey_west(terms, statistics, bartlett_lags(job.spec, terms.shape[1]))
    usable = np.isfinite(own).all(axis=1) & np.isfinite(matrices).all(axis=(1, 2))
    if usable.sum() < wanted / 2:
        return None
    return _repetitions(job, estimate, pooled - own[usable], matrices[usable])


def _repetitions(
    job: Job, estimate: Estimate, sampled_errors: np.ndarray, sampled_matrices: np.ndarray
) -> Repetitions:
    """Other targets, and a first stage, add normal errors of a known covariance."""
    weighting, sampled, count = job.weighting, _sampled(job), len(sampled_errors)
    others = weighting.covariance * np.outer(~sampled, ~sampled)
    known = (estimate.first_stage @ estimate.first_stage.T)[: len(sampled), : len(sampled)]
    errors = covariance.normal_draws(others + known, count, job.spec.seed)
    errors[:, sampled] += sampled_errors
    matrices = np.tile(others + known, (count, 1, 1))
    matrices[np.ix_(np.arange(count), sampled, sampled)] += sampled_matrices
    return Repetitions(errors, matrices, lambda each: weighting.whitener_under(each - known))
