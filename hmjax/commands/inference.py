"""The tables and diagnostics that come with every estimate."""

import numpy as np
import pandas as pd

from hmjax.commands.findings import Findings
from hmjax.jobs.free import FreeParameters
from hmjax.jobs.job import Job
from hmjax.smm import covariance
from hmjax.smm.identification import listing, redundant_moments
from hmjax.smm.inference import JTest, Linearization, interval, j_test
from hmjax.smm.minimize import Minimum
from hmjax.smm.problem import Problem

REJECTION_LEVEL = 0.05


def add_inference(
    findings: Findings, problem: Problem, free: FreeParameters, minimum: Minimum
) -> None:
    job, values, evaluation = findings.job, minimum.values, minimum.evaluation
    local = Linearization.of(problem, values, evaluation.jacobian, job.weighting.miss_covariance)
    level = job.spec.estimate.level
    lower, upper = interval(values, local.std_errors, level)
    table = pd.DataFrame(
        {
            "parameter": free.names,
            "estimate": values,
            "std_error": local.std_errors,
            "lower": lower,
            "upper": upper,
            "start": free.start,
            "lower_bound": free.box.lower,
            "upper_bound": free.box.upper,
            "at_bound": local.at_bound,
            "identified": local.identification.identified,
        }
    )
    note = f"Lower and upper are the ends of a {100 * level:g}% interval. {job.weighting.meaning}"
    findings.add("estimates", table, "Estimates", note)
    findings.record["parameters"] = table.set_index("parameter").to_dict("index")

    obstacle = j_test_obstacle(job, local)
    test = None if obstacle else overidentification(job, local, float(evaluation.loss))
    findings.record["j_test"] = test and test._asdict()
    findings.record["inference"] = {
        "meaning": job.weighting.meaning,
        "level": level,
        "no_j_test_because": obstacle,
        "parameters": free.names,
        "covariance": local.covariance,
        "flat_directions": local.identification.flat_directions,
    }
    add_diagnostics(findings, free, local, evaluation.moments, minimum.optimality)
    if test and test.p_value < REJECTION_LEVEL:
        findings.warnings.append(
            f"The data reject the model: J = {test.statistic:.4g} on {test.degrees_of_freedom} "
            f"degrees of freedom (p = {test.p_value:.2g}). Standard errors assume that it holds."
        )


def _degrees_of_freedom(job: Job, local: Linearization) -> int:
    dependent = len(covariance.dependencies(job.weighting.covariance))
    return len(job.moment_names) - dependent - local.identification.rank


def j_test_obstacle(job: Job, local: Linearization) -> str | None:
    """Why the loss is not chi-squared here; None if it is."""
    if not job.weighting.sampling:
        return "the scales are tolerances, not sampling errors"
    if not job.weighting.efficient:
        return 'the weights are not the inverse covariance (use weighting = "optimal")'
    if local.at_bound.any():
        return "a parameter is on a bound"
    return "no moment is left over" if _degrees_of_freedom(job, local) < 1 else None


def overidentification(job: Job, local: Linearization, loss: float) -> JTest:
    return j_test(loss, job.weighting.noise_factor, _degrees_of_freedom(job, local))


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
            for name in at_bound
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
