"""The tables and diagnostics that come with every estimate."""

import numpy as np
import pandas as pd

from hmjax.commands.findings import Findings
from hmjax.commands.inference import Inference
from hmjax.commands.intervals import MOST_CHECKED, add_profiles, is_checked, profile_ends
from hmjax.commands.time_series import FROM_MODEL
from hmjax.errors import listing
from hmjax.jobs.free import FreeParameters
from hmjax.smm.inference.errors import disagree
from hmjax.smm.inference.identification import redundant_moments
from hmjax.smm.inference.linearization import Linearization
from hmjax.smm.objective.problem import Problem

ROBUST = "std_error_robust allows for misfit."
WORST_CASE = "std_error_worst_case allows for any correlation among the stated errors."


def add_inference(findings: Findings, free: FreeParameters, inference: Inference) -> None:
    job, estimate, found = findings.job, inference.estimate, inference.intervals
    local, usual, robust = estimate.local, inference.usual, inference.robust
    table = pd.DataFrame(
        {
            "parameter": free.names,
            "estimate": estimate.values,
            "std_error": local.errors_from(usual),
            "lower": found.lower,
            "upper": found.upper,
            "start": free.start,
            "lower_bound": free.box.lower,
            "upper_bound": free.box.upper,
            "at_bound": local.at_bound,
            "identified": local.identification.identified,
            "std_error_robust": local.errors_from(robust),
            "interval": np.where(found.profiled, "profile", "normal"),
        }
    )
    level, wanted = job.spec.estimate.level, job.spec.estimate.intervals
    note = f"Lower and upper are the ends of a {100 * level:g}% interval."
    if wanted == "auto" and not is_checked(job, len(table)):
        note += (
            f' With over {MOST_CHECKED} parameters, it takes intervals = "profile" to check them.'
        )
    note += f" {inference.meaning} {ROBUST}"
    if job.weighting.sampling and job.weighting.uncorrelated.sum() > 1:
        stated = np.sqrt(np.diag(job.weighting.covariance)) * job.weighting.uncorrelated
        table["std_error_worst_case"] = local.worst_case_errors(usual, stated)
        note += f" {WORST_CASE}"
    findings.add("estimates", table, "Estimates", note)
    findings.record["parameters"] = table.set_index("parameter").to_dict("index")
    add_diagnostics(findings, free, local, estimate.moments, estimate.fit.optimality)
    caveats = inference.caveats + add_profiles(findings, estimate, found)
    findings.warnings += caveats

    (test, smooth), joint = inference.tests, _with_first_stage(inference)
    if len(local.penalty):
        findings.record["penalty_test"] = smooth and smooth._asdict()
    findings.record["j_test"] = test and test._asdict()
    apart = disagree(table["std_error"].to_numpy(), table["std_error_robust"].to_numpy()).any()
    first_stage = {"parameters": job.first_stage.names, "joint_covariance": joint}
    findings.record["inference"] = {
        "meaning": inference.meaning,
        "level": level,
        "no_j_test_because": None
        if test
        else inference.no_test_because or "no moment is left over",
        "parameters": free.names,
        "covariance": usual,
        "covariance_robust": robust,
        "flat_directions": local.identification.flat_directions,
        "seeds": len(estimate.around.noise.sites),
        "caveats": caveats,
        "prefer_robust": bool(apart or (inference.misses and np.isfinite(robust).all())),
        "moment_covariance": job.weighting.covariance
        if job.weighting.origin == FROM_MODEL
        else None,
        "first_stage": first_stage if job.first_stage.names else None,
        "profile_ends": profile_ends(estimate, inference.cutoffs, found, joint),
    }


def _with_first_stage(inference: Inference) -> np.ndarray:
    """The covariance of the estimates and, after them, of the first stage."""
    first, entries = inference.job.first_stage, inference.job.parameters.entries()
    frame = first.frame(np.array([entries[name] for name in first.names]))
    cross = inference.estimate.first_stage_effects @ frame.T
    return np.block([[inference.usual, cross], [cross.T, first.covariance]])


def add_diagnostics(
    findings: Findings,
    free: FreeParameters,
    local: Linearization,
    moments: np.ndarray,
    optimality: float,
) -> None:
    found = local.identification
    names = findings.job.moment_names
    data = dict(zip(names, findings.job.targets.fitted["data"], strict=True))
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
        *(
            f"{name} is on a bound, so it has no standard error, and the "
            "others' treat it as fixed. Widen the bound if it is not meant to bind."
            for name in (at_bound if len(at_bound) < 4 else [f"Each of {listing(at_bound)}"])
        ),
        *(
            f"{listing(group)} are redundant: they are one moment of the model. "
            "If they are the same data, drop one, or it counts twice."
            for group in repeated
            if len({data[name] for name in group}) < len(group)  # or each is news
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
