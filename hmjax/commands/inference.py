"""The tables and diagnostics that come with every estimate."""

import numpy as np
import pandas as pd

from hmjax.commands import short_series
from hmjax.commands.findings import Findings
from hmjax.commands.notices import noisy_slope_notices
from hmjax.errors import listing
from hmjax.jobs.free import FreeParameters
from hmjax.jobs.job import Job
from hmjax.smm.inference.errors import Estimate, disagree
from hmjax.smm.inference.identification import redundant_moments
from hmjax.smm.inference.linearization import Linearization, interval
from hmjax.smm.inference.overidentification import REJECTION_LEVEL, JTest, j_test, penalty_test
from hmjax.smm.inference.surroundings import Noise
from hmjax.smm.objective.problem import Problem
from hmjax.smm.search.fit import Fit

ROBUST = "std_error_robust allows for misfit."
WORST_CASE = "std_error_worst_case allows for any correlation among the stated errors."


def _unmeasured_noise(job: Job, fit: Fit, noise: Noise) -> str | None:
    """A warning if other seeds do not show the simulation's noise."""
    unstated = job.weighting.noise_factor == 1
    if noise.failed and len(noise.sites) == 1 and unstated:
        return (
            "The model has no solution under any other seed, so the standard errors leave out the "
            "simulation's noise. Simulate more people, or state `simulated_samples`."
        )
    if noise.ignores_seed:
        cause = "The model's draws ignore the seed"
    elif fit.rough and not (fit.kinked or fit.setup.simulated or fit.setup.jumps) and unstated:
        cause = "The moments jump as simulated ones do, but no seed changes them"
    else:
        return None
    if unstated:
        return (
            f"{cause}, so the standard errors leave out the simulation's noise. "
            "Draw from the model's `key`, or state `simulated_samples`."
        )
    return f"{cause}, so another seed gives the same estimates. Draw from the model's `key`."


def add_inference(findings: Findings, free: FreeParameters, estimate: Estimate) -> None:
    job, (problem, fit, around, local) = findings.job, estimate
    values, noise, usual, meaning = (
        estimate.values,
        around.noise,
        estimate.covariance,
        job.weighting.meaning,
    )
    caveats = noisy_slope_notices(around.slopes)  # what bands from this covariance must repeat
    if noise.failed and len(noise.sites) > 1:
        caveats.append(
            f"Under {noise.failed} of {noise.failed + len(noise.sites)} seeds the model has no "
            "solution at the estimates. Its noise is measured on the others, and may be too small."
        )
    if fit.setup.noise_unknown and len(noise.sites) > 1:
        meaning += f" Simulation noise, measured on {len(noise.sites)} seeds, is added."
    if len(local.penalty):
        meaning += " Each second difference of a smooth profile counts as one more observation."
    no_test_because = (
        "" if job.weighting.sampling else "the scales are tolerances, not sampling errors"
    )
    if repeated := short_series.repetitions(job, local, noise):
        usual = repeated.widened(usual, job.spec.estimate.level)
        meaning = (
            "The standard errors and the J-test's p-value are calibrated by repeating the "
            f"estimator on {len(repeated.statistics)} samples that the model simulates, each "
            "weighted by its own estimated covariance. They assume that the model holds."
        )
    elif short_series.is_short(job):
        caveats.append(short_series.warning(job))
        no_test_because = (
            no_test_because or "the time series is too short for its estimated covariance"
        )
    if unmeasured := _unmeasured_noise(job, fit, noise):
        caveats.append(unmeasured)
        if job.weighting.noise_factor == 1:
            no_test_because = no_test_because or "the simulation's noise is not known"
    if job.spec.estimate.derivatives == "exact" and np.any(fit.distrusted):
        no_test_because = no_test_because or "autodiff's slopes fail their test"
        caveats.append("The standard errors rest on slopes that fail their test.")
    if fit.rough and fit.optimality > np.sqrt(len(values)):
        no_test_because = no_test_because or "the search ended too far from where the slopes point"

    robust = estimate.robust(usual)
    if np.isnan(robust).all():
        caveats.append(
            "There are no robust standard errors: the measured loss does not curve upwards in "
            "every direction. Try --starts, or --bootstrap."
        )
    errors, level = local.errors_from(usual), job.spec.estimate.level
    lower, upper = interval(values, errors, level, problem.domain)
    table = pd.DataFrame(
        {
            "parameter": free.names,
            "estimate": values,
            "std_error": errors,
            "lower": lower,
            "upper": upper,
            "start": free.start,
            "lower_bound": free.box.lower,
            "upper_bound": free.box.upper,
            "at_bound": local.at_bound,
            "identified": local.identification.identified,
            "std_error_robust": local.errors_from(robust),
        }
    )
    note = f"Lower and upper are the ends of a {100 * level:g}% interval. {meaning} {ROBUST}"
    if job.weighting.sampling and job.weighting.uncorrelated.sum() > 1:
        stated = np.sqrt(np.diag(job.weighting.covariance)) * job.weighting.uncorrelated
        table["std_error_worst_case"] = local.worst_case_errors(usual, stated)
        note += f" {WORST_CASE}"
    findings.add("estimates", table, "Estimates", note)
    findings.record["parameters"] = table.set_index("parameter").to_dict("index")

    bends = fit.residuals[len(problem.targets) :]
    tested = (local, job.weighting.covariance, estimate.moments - problem.targets, bends)
    test = None if no_test_because else j_test(*tested)
    smooth = penalty_test(*tested) if test and len(bends) else None
    if len(bends):
        findings.record["penalty_test"] = smooth and smooth._asdict()
    test = repeated.calibrated(test) if test and repeated else test
    findings.record["j_test"] = test and test._asdict()
    disagreement = _disagreement(table)
    caveats += _rejection(test, "the model", "`std_error` assumes that it holds.")
    caveats += _rejection(smooth, "the smoothness penalty", "Raise `smooth`: the bands assume it.")
    caveats += disagreement
    simulated = job.weighting.origin == short_series.FROM_MODEL
    findings.record["inference"] = {
        "meaning": meaning,
        "level": level,
        "no_j_test_because": None if test else no_test_because or "no moment is left over",
        "parameters": free.names,
        "covariance": usual,
        "covariance_robust": robust,
        "flat_directions": local.identification.flat_directions,
        "seeds": len(noise.sites),
        "caveats": caveats,
        "prefer_robust": bool(disagreement),
        "moment_covariance": job.weighting.covariance if simulated else None,
    }
    add_diagnostics(findings, free, local, estimate.moments, fit.optimality)
    findings.warnings += caveats


def _rejection(test: JTest | None, what: str, advice: str) -> list[str]:
    if not (test and test.p_value < REJECTION_LEVEL):
        return []
    return [
        f"The data reject {what}: J = {test.statistic:.4g} on {test.degrees_of_freedom} "
        f"degrees of freedom (p = {test.p_value:.2g}). {advice}"
    ]


def _disagreement(table: pd.DataFrame) -> list[str]:
    apart = table[disagree(table["std_error"].to_numpy(), table["std_error_robust"].to_numpy())]
    if apart.empty:
        return []
    pairs = zip(apart["parameter"], apart["std_error"], apart["std_error_robust"], strict=True)
    listed = listing(f"{name} ({own:.3g} against {other:.3g})" for name, own, other in pairs)
    return [
        f"The usual and the robust standard errors differ by over a factor of 2 for {listed}. "
        "The model misses its targets where it is curved: prefer the robust ones, or bootstrap."
    ]


def add_diagnostics(
    findings: Findings,
    free: FreeParameters,
    local: Linearization,
    moments: np.ndarray,
    optimality: float,
) -> None:
    found = local.identification
    names = findings.job.moment_names
    constant, repeated = redundant_moments(local.jacobian * local.sizes, moments, names)
    at_bound = [name for name, held in zip(free.names, local.at_bound, strict=True) if held]
    unidentified, weak = found.unidentified_in_words(free.names), found.weak_in_words(free.names)
    findings.record["diagnostics"] = {
        "projected_gradient": optimality,
        "condition_number": found.condition_number,
        "rank": found.rank,
        "at_bound": at_bound,
        "unidentified_directions": unidentified,
        "weak_directions": weak,
        "constant_moments": constant,
        "redundant_moments": repeated,
    }
    findings.warnings += [
        *unidentified,
        *weak,
        *(
            f"{name} is on a bound, so it has no ordinary standard error or interval, and the "
            "others' treat it as fixed. Widen the bound if it is not meant to bind."
            for name in (at_bound if len(at_bound) < 4 else [f"Each of {listing(at_bound)}"])
        ),
        *(
            f"{listing(group)} are redundant: they are one moment of the model. "
            "If they are the same data, drop one, or it counts twice."
            for group in repeated
        ),
    ]


def add_fit(findings: Findings, problem: Problem, moments: np.ndarray) -> None:
    miss = moments - problem.targets
    table = pd.DataFrame(
        {
            "moment": findings.job.moment_names,
            "data": problem.targets,
            "model": moments,
            "miss": miss,
            "scale": findings.job.weighting.scales,
            "loss": miss * (problem.residuals(moments) @ problem.whitener),
        }
    )
    note = (
        "Scale is the miss that counts as one unit, unless the weights are a full matrix. "
        "The last column adds up to the loss."
    )
    findings.add("fit", table, "Model against data", note)
