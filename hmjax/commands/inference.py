"""The tables and diagnostics that come with every estimate."""

import numpy as np
import pandas as pd

from hmjax.commands import short_series
from hmjax.commands.estimator import Estimator
from hmjax.commands.findings import Findings
from hmjax.commands.notices import noisy_slope_notices
from hmjax.errors import listing
from hmjax.jobs.free import FreeParameters
from hmjax.jobs.job import Job
from hmjax.smm import covariance
from hmjax.smm.identification import redundant_moments
from hmjax.smm.inference import JTest, Linearization, interval, j_test
from hmjax.smm.problem import Problem
from hmjax.smm.search_state import Search
from hmjax.smm.surroundings import Noise, Surroundings

REJECTION_LEVEL = 0.05
DISAGREEMENT = 2.0  # a ratio of the two standard errors that is worth a warning
ROBUST = "std_error_robust allows for misfit."


def residual_covariance(estimator: Estimator, noise: Noise) -> np.ndarray:
    """Of model minus data: the targets' own, and the simulation's as stated or as measured."""
    measured = estimator.setup.noise_unknown and len(noise.sites) > 1
    own = estimator.job.weighting.residual_covariance
    return own + noise.covariance[: len(own), : len(own)] if measured else own


def _limit_noise(
    estimator: Estimator, search: Search, local: Linearization, noise: Noise
) -> np.ndarray | float:
    """What the simulation's noise in the binding limits adds to the estimates' covariance."""
    setup, binding = estimator.setup, search.binding(estimator.setup)
    if len(noise.sites) < 2 or not binding.any():
        return 0.0
    response, moments = local.inverse[2] * search.stiffness[binding], setup.limit_rows.start
    shared = response @ noise.covariance[setup.limit_rows][binding]
    own = shared[:, setup.limit_rows][:, binding] @ response.T
    cross = shared[:, :moments] @ local.response.T * setup.noise_unknown
    return own + cross + cross.T


def _unmeasured_noise(estimator: Estimator, search: Search, noise: Noise) -> str | None:
    """A warning if other seeds do not show the simulation's noise."""
    unstated = estimator.job.weighting.noise_factor == 1
    if noise.failed and len(noise.sites) == 1 and unstated:
        return (
            "The model has no solution under any other seed, so the standard errors leave out the "
            "simulation's noise. Simulate more people, or state `simulated_samples`."
        )
    if noise.ignores_seed:
        cause = "The model's draws ignore the seed"
    elif search.rough and not (search.kinked or estimator.setup.simulated) and unstated:
        cause = "The moments jump as simulated ones do, but no seed changes them"
    else:
        return None
    if unstated:
        return (
            f"{cause}, so the standard errors leave out the simulation's noise. "
            "Draw from the model's `key`, or state `simulated_samples`."
        )
    return f"{cause}, so another seed gives the same estimates. Draw from the model's `key`."


def add_inference(
    findings: Findings,
    estimator: Estimator,
    free: FreeParameters,
    search: Search,
    around: Surroundings,
) -> None:
    job, values, noise = findings.job, estimator.values(search), around.noise
    local = estimator.linearization(search, around.jacobian, residual_covariance(estimator, noise))
    usual, meaning = (
        local.covariance + _limit_noise(estimator, search, local, noise),
        job.weighting.meaning,
    )
    caveats = noisy_slope_notices(around.slopes)  # what bands from this covariance must repeat
    if noise.failed and len(noise.sites) > 1:
        caveats.append(
            f"Under {noise.failed} of {noise.failed + len(noise.sites)} seeds the model has no "
            "solution at the estimates. Its noise is measured on the others, and may be too small."
        )
    if estimator.setup.noise_unknown and len(noise.sites) > 1:
        meaning += f" Simulation noise, measured on {len(noise.sites)} seeds, is added."
    if len(local.penalty):
        meaning += " Each second difference of a smooth profile counts as one more observation."
    no_test_because = no_j_test_reason(job, local)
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
    if unmeasured := _unmeasured_noise(estimator, search, noise):
        caveats.append(unmeasured)
        if job.weighting.noise_factor == 1:
            no_test_because = no_test_because or "the simulation's noise is not known"
    if job.spec.estimate.derivatives == "exact" and np.any(search.distrusted):
        no_test_because = no_test_because or "autodiff's slopes fail their test"
        caveats.append("The standard errors rest on slopes that fail their test.")
    if search.rough and search.optimality > np.sqrt(len(values)):
        no_test_because = no_test_because or "the search ended too far from where the slopes point"

    stretches = np.outer(*[free.box.stretch(values)] * 2)
    robust = local.robust_covariance(
        usual, around.curvature / stretches, around.gradient_noise / stretches
    )
    if np.isnan(robust).all():
        caveats.append(
            "There are no robust standard errors: the measured loss does not curve upwards in "
            "every direction. Try --starts, or --bootstrap."
        )
    errors, level = local.errors_from(usual), job.spec.estimate.level
    lower, upper = interval(values, errors, level, estimator.problem.domain)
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
    findings.add("estimates", table, "Estimates", note)
    findings.record["parameters"] = table.set_index("parameter").to_dict("index")

    moments = search.here.values[: len(job.moment_names)]
    test = (
        None
        if no_test_because
        else overidentification(job, local, moments - estimator.problem.targets)
    )
    test = repeated.calibrated(test) if test and repeated else test
    findings.record["j_test"] = test and test._asdict()
    disagreement = _disagreement(table)
    caveats += _rejection(test) + disagreement
    simulated = job.weighting.origin == short_series.FROM_MODEL
    findings.record["inference"] = {
        "meaning": meaning,
        "level": level,
        "no_j_test_because": no_test_because,
        "parameters": free.names,
        "covariance": usual,
        "covariance_robust": robust,
        "flat_directions": local.identification.flat_directions,
        "seeds": len(noise.sites),
        "caveats": caveats,
        "prefer_robust": bool(disagreement),
        "moment_covariance": job.weighting.covariance if simulated else None,
    }
    add_diagnostics(findings, free, local, moments, search.optimality)
    findings.warnings += caveats


def _rejection(test: JTest | None) -> list[str]:
    if not (test and test.p_value < REJECTION_LEVEL):
        return []
    return [
        f"The data reject the model: J = {test.statistic:.4g} on {test.degrees_of_freedom} "
        f"degrees of freedom (p = {test.p_value:.2g}). `std_error` assumes that it holds."
    ]


def _disagreement(table: pd.DataFrame) -> list[str]:
    ratios = table["std_error_robust"] / table["std_error"]
    apart = table[(ratios > DISAGREEMENT) | (ratios < 1 / DISAGREEMENT)]
    if apart.empty:
        return []
    pairs = zip(apart["parameter"], apart["std_error"], apart["std_error_robust"], strict=True)
    listed = listing(f"{name} ({own:.3g} against {other:.3g})" for name, own, other in pairs)
    return [
        f"The usual and the robust standard errors differ by over a factor of 2 for {listed}. "
        "The model misses its targets where it is curved: prefer the robust ones, or bootstrap."
    ]


def _degrees_of_freedom(job: Job, local: Linearization) -> int:
    dependent = len(covariance.dependencies(job.weighting.covariance))
    return len(job.moment_names) - dependent - local.identification.rank + local.restrictions


def no_j_test_reason(job: Job, local: Linearization) -> str | None:
    """Why the loss is not chi-squared here; None if it is."""
    if not job.weighting.sampling:
        return "the scales are tolerances, not sampling errors"
    if not job.weighting.efficient:
        return 'the weights are not the inverse covariance (use weighting = "optimal")'
    if len(local.penalty):
        return "a smoothing penalty leaves the loss without a known distribution"
    if local.at_bound.any():
        return "a parameter is on a bound"
    return "no moment is left over" if _degrees_of_freedom(job, local) < 1 else None


def overidentification(job: Job, local: Linearization, moment_errors: np.ndarray) -> JTest:
    return j_test(local.j_statistic(moment_errors), _degrees_of_freedom(job, local))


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
            f"{listing(group)} are redundant: they respond to the parameters in the same way. "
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
