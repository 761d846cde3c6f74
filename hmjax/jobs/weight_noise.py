"""What estimating the weights adds to the errors of a model that misses (Hall and Inoue 2003).

A change in the weights moves the estimates as a change in the targets would, in proportion to the
misses. Both changes are sums over the same clusters or periods, so they have a joint covariance.
"""

from typing import Any

import numpy as np

from hmjax.jobs.job import Job
from hmjax.jobs.target_draws import bartlett_lags
from hmjax.smm.objective import covariance


def weight_noise(job: Job, misses: np.ndarray) -> np.ndarray:
    """The addition to the targets' covariance. `misses` are the model's moments less the data."""
    weighting, names = job.weighting, job.moment_names
    added, optimal = np.zeros_like(weighting.covariance), weighting.first_whitener is not None
    if job.spec.estimate.covariance.file is not None or not (optimal or weighting.follows.any()):
        return added
    pulls = weighting.whitener.T @ weighting.whitener @ misses

    def add(places: np.ndarray, terms: Any, near: Any, covariance_of: Any, stack: Any) -> None:
        """The covariance is about `terms @ near.T`, and has a row of each for each moment."""
        block = np.ix_(places, places)
        variances = np.diag(weighting.covariance)[places].clip(1e-300)
        sizes = np.sqrt(variances / np.diag(covariance_of(terms)).clip(1e-300))[:, None]
        terms, near = terms * sizes, near * sizes
        if optimal:
            shares = (terms * (pulls[places] @ near) + near * (pulls[places] @ terms)) / 2
            moves = np.eye(len(places))
        else:
            shares, moves = (
                terms * near,
                misses[places, None] * weighting.follows[block] / variances,
            )
        joint, both = covariance_of(stack([terms, shares])), np.hstack([np.eye(len(moves)), moves])
        added[block] = both @ joint @ both.T - joint[: len(places), : len(places)]

    for survey in job.targets.surveys:
        from scipy import sparse  # slow to import, and only surveys need it

        rows = [row for row, name in enumerate(survey.names) if name in names]
        terms, covariance_of = survey.resampler.terms()
        places = np.array([names.index(survey.names[row]) for row in rows], int)
        if rows:
            add(places, terms[rows], terms[rows], covariance_of, sparse.vstack)
    if (sampled := job.targets.fitted["sample"].to_numpy()).any():
        series = job.targets.influence(job.model)
        lags = bartlett_lags(job.spec, len(series))
        near = covariance.bartlett_sums(series, lags)
        add(
            np.flatnonzero(sampled),
            series.T / len(series),
            near.T / len(series),
            lambda terms: covariance.long_run(terms.T * len(series), lags),
            np.vstack,
        )
    return added
