"""From a job's scales, standard errors, matrices and sample to weights and a covariance."""

from dataclasses import dataclass

import numpy as np

from hmjax.errors import InputError, listing
from hmjax.jobs.inputs import Inputs
from hmjax.jobs.matrices import read_matrix
from hmjax.jobs.spec import Spec
from hmjax.jobs.survey_scales import smoothed_errors
from hmjax.jobs.target_draws import bartlett_lags, resampled
from hmjax.jobs.targets import Targets
from hmjax.model import Model, Solution
from hmjax.smm.inference.identification import INVOLVED
from hmjax.smm.objective import covariance

# A skewed cell that is low by chance has too small an error as well, which would inflate J.
UNDERSTATED = 1.1  # times its own error: what the other cells must foretell for J to use that
TOLERANCE_MEANING = (
    "The scales are tolerances, not sampling errors. The standard errors say how far the estimates "
    "would move if each target were off, independently, by about its scale."
)


@dataclass(frozen=True)
class Weighting:
    whitener: np.ndarray
    first_whitener: np.ndarray | None  # of a two-step estimate
    scales: np.ndarray
    covariance: np.ndarray  # of the targets
    origin: str
    sampling: bool  # whether the covariance is one of sampling errors
    uncorrelated: np.ndarray  # the moments whose errors were stated without their correlations
    noise_factor: float
    follows: np.ndarray  # how each log scale moves with the logs of errors estimated from the data
    understated: np.ndarray  # what the J-test adds to the variances

    def whitener_under(self, matrices: np.ndarray) -> np.ndarray:
        """For each of these covariances, had it been the estimated one."""
        if self.first_whitener is not None:
            return covariance.inverse_root(matrices)
        own = np.diag(self.covariance)
        ratios = np.linalg.diagonal(matrices) / np.where(own > 0, own, np.inf)
        changes = np.log(np.where(ratios > 0, ratios, 1)) @ self.follows.T
        return self.whitener * np.exp(-changes / 2)[..., None, :]

    @property
    def residual_covariance(self) -> np.ndarray:
        """The covariance of model minus data, simulation noise included."""
        return self.noise_factor * self.covariance

    @property
    def meaning(self) -> str:
        if not self.sampling:
            return TOLERANCE_MEANING
        noise = f", times {self.noise_factor:.4g} for simulation noise" * (self.noise_factor > 1)
        return f"Sandwich standard errors. The moments' covariance is from {self.origin}{noise}."


def read_weighting(
    spec: Spec, model: Model, layout: Solution, targets: Targets, inputs: Inputs
) -> Weighting:
    settings, table = spec.estimate, targets.fitted
    matrix, origin = _sampling_covariance(spec, model, targets, inputs)
    known = ~np.isnan(np.diag(matrix))
    errors = np.sqrt(np.diag(matrix))
    foretold, follows = smoothed_errors(targets, layout, errors)
    scales = np.where(table["scale"].notna(), table["scale"], foretold)
    follows *= (table["scale"].isna().to_numpy() & (settings.matrix is None))[:, None]
    understated = np.where(errors < foretold / UNDERSTATED, foretold**2 - errors**2, 0.0)
    weights = table["weight"].to_numpy()

    if settings.weighting in {"diagonal", "optimal"}:
        scales, follows = errors, np.eye(len(errors))
        if not known.all():
            raise InputError(
                f'weighting = "{settings.weighting}" needs sampling errors, and '
                f"{targets.names[known.argmin()]} has none. Give its `std_error`, or a file in "
                '[estimate.covariance], or use weighting = "scales".'
            )
    if settings.weighting in {"optimal", "matrix"} and np.any(weights != 1):
        raise InputError(f'With weighting = "{settings.weighting}", a `weight` must be 1 or 0.')
    if (settings.matrix is not None) != (settings.weighting == "matrix"):
        raise InputError('weighting = "matrix" and a file in [estimate.matrix] go together.')
    if np.any(scales == 0):
        raise InputError(
            f"{targets.names[scales.argmin()]} has no variance, so it cannot be weighted by it. "
            "Leave it out with `only`."
        )
    if (unscaled := np.isnan(scales)).any():
        names = listing(list(dict.fromkeys(table["series"][unscaled])))
        inputs.notices.append(f"No `scale` or `std_error` is given for {names}: the scale is 1.")
        scales = np.where(unscaled, 1.0, scales)
    unknown = np.flatnonzero(~known)
    matrix[unknown, unknown] = scales[unknown] ** 2

    whitener, first = np.diag(np.sqrt(weights) / scales), None
    if settings.matrix is not None:
        whitener = covariance.root(read_matrix("estimate.matrix", settings.matrix, targets, inputs))
    elif settings.weighting == "optimal":
        whitener, first = covariance.inverse_root(matrix), whitener
        for combination in covariance.dependencies(matrix):
            involved = np.array(targets.names)[np.abs(combination) > INVOLVED]
            inputs.notices.append(
                f"The covariance is singular: a combination of {listing(list(involved))} has no "
                "variance, to the digits given. It gets no weight, and the J-test loses a degree "
                "of freedom."
            )
    surveyed = [name for survey in targets.surveys for name in survey.names]
    stated = (table["std_error"] > 0) & ~table["moment"].isin(surveyed)
    uncorrelated = stated.to_numpy() & (settings.covariance.file is None)
    noise_factor = 1 + 1 / (settings.simulated_samples or model.simulated_samples())
    return Weighting(
        whitener,
        first,
        scales,
        matrix,
        origin,
        bool(known.all()),
        uncorrelated,
        noise_factor,
        follows,
        understated,
    )


def _sampling_covariance(
    spec: Spec, model: Model, targets: Targets, inputs: Inputs
) -> tuple[np.ndarray, str]:
    """With NaN on the diagonal for a target whose sampling error is not known."""
    settings, table = spec.estimate.covariance, targets.fitted
    if settings.file is not None:
        return read_matrix("estimate.covariance", settings, targets, inputs), "a file"
    stated = table["std_error"].to_numpy()
    matrix, origins = np.diag(stated**2), []
    surveyed = np.zeros(len(table), bool)
    for survey in targets.surveys:
        assert survey.covariance is not None
        own = table["moment"].isin(survey.names).to_numpy()
        matrix[np.ix_(own, own)] = survey.covariance.loc[table["moment"][own], table["moment"][own]]
        origins += [survey.origin] * bool(own.any())
        surveyed |= own
    origins += ["stated standard errors"] * bool(np.any(stated[~surveyed] > 0))
    sampled = table["sample"].to_numpy()
    if targets.terms is not None and sampled.any():
        if np.any(stated[sampled] > 0):
            raise InputError("A target with `sample = true` takes no `std_error`. Remove one.")
        periods = len(targets.terms)
        if max(settings.lags or 0, settings.block_length or 0) >= periods:
            raise InputError(f"estimate.covariance: use lags and blocks below {periods} periods.")
        if settings.method == "newey-west":
            lags = bartlett_lags(spec, periods)
            block = covariance.newey_west(targets.terms, targets.statistics(model), lags)
            origins.append(f"the time series (Newey-West, {lags} lags)")
        else:
            block = np.cov(resampled(spec, model, targets, settings.draws), rowvar=False)
            origins.append(f"the time series (block bootstrap, {settings.draws} draws)")
        matrix[np.ix_(sampled, sampled)] = block
    return matrix, " and ".join(origins)
