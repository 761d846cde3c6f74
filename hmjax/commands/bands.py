"""The bands of results that depend on estimated parameters."""

from collections.abc import Sequence

import numpy as np

from hmjax.commands.findings import Findings
from hmjax.commands.intervals import is_checked
from hmjax.errors import listing
from hmjax.jobs.uncertainty import Uncertainty
from hmjax.smm import batch
from hmjax.smm.inference.bands import ConfidenceSet, ResultsAt, checked_bands, uncertainty_frame
from hmjax.smm.inference.cutoffs import AGREEMENT, ROUGH_AGREEMENT
from hmjax.smm.inference.linearization import INSIDE, delta_method, normal_quantile
from hmjax.smm.objective.problem import domain_of

ROUNDING = 1e-6  # of a result: what a solver may leave


def add_bands(
    findings: Findings,
    uncertainty: Uncertainty,
    names: Sequence[str],
    values: np.ndarray,
    gradients: np.ndarray,
    results_at: ResultsAt,
    *,
    sizes: np.ndarray,
    rough: bool,
) -> dict[str, np.ndarray]:
    """Columns for these results. `sizes` tell what is rounding in each."""
    job = findings.job

    def errors(covariance: np.ndarray) -> np.ndarray:
        found = delta_method(gradients, covariance, uncertainty.flat_directions)
        return np.where(np.isnan(values), np.nan, found)

    quantile, usual = normal_quantile(job.spec.estimate.level), errors(uncertainty.covariance)
    robust = (
        usual if uncertainty.robust_covariance is None else errors(uncertainty.robust_covariance)
    )
    checked = is_checked(job, len(uncertainty.names))
    reaches = quantile * (np.maximum(usual, robust) if checked else usual)
    columns = {"std_error": usual, "lower": values - reaches, "upper": values + reaches}
    if uncertainty.robust_covariance is not None:
        columns["std_error_robust"] = robust
    findings.warnings += uncertainty.notices
    region = _confidence_set(findings, uncertainty, quantile)
    if not checked or not (region.axes.size or region.ends.size):
        return columns

    allowed = (ROUGH_AGREEMENT if rough else AGREEMENT) * reaches + ROUNDING * sizes
    found = batch.once(
        lambda: checked_bands(results_at, values, gradients, reaches, region, allowed)
    )
    findings.record["bands_over_confidence_set"] = np.array(names)[found.over_set]
    if found.unsolved.any():
        unsolved = listing(np.array(names)[found.unsolved])
        findings.warnings.append(
            f"Part of the confidence set has no solution for {unsolved}. "
            "Those bands leave it out, and may be too narrow."
        )
    return columns | {"lower": found.lower, "upper": found.upper}


def _confidence_set(findings: Findings, uncertainty: Uncertainty, quantile: float) -> ConfidenceSet:
    parameters = findings.job.parameters
    entries = parameters.entries()
    estimates = np.array([entries[name] for name in uncertainty.names])
    covariance = uncertainty.covariance
    if (robust := uncertainty.robust_covariance) is not None:
        variances = np.diag(covariance)
        wider = np.sqrt(np.maximum(np.diag(robust) / np.where(variances > 0, variances, np.inf), 1))
        covariance = covariance * np.outer(wider, wider)
    axes = quantile * uncertainty_frame(covariance, uncertainty.flat_directions[:0], estimates)
    least, most = (np.array(domain_of(parameters, uncertainty.names).ends) - estimates) * (
        1 - INSIDE
    )
    intervals = np.clip(uncertainty.intervals, least, most)
    return ConfidenceSet(axes, intervals, uncertainty.profile_ends)


def band_note(findings: Findings, uncertainty: Uncertainty | None) -> str:
    if uncertainty is None:
        return ""
    count = len(findings.record.get("bands_over_confidence_set", ()))
    others = f" For {count} results it fails, and the band is their range over the confidence set."
    return (
        f"Bands are {100 * findings.job.spec.estimate.level:g}% intervals by the delta method, "
        f"blank where unidentified parameters move the result.{others * bool(count)} "
        + uncertainty.meaning
    )
