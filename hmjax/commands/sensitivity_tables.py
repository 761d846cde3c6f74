"""The tables of `hmjax sensitivity`."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hmjax.commands import time_series
from hmjax.commands.findings import Findings, labelled
from hmjax.jobs.job import Job
from hmjax.model.labels import base_name
from hmjax.model.parameters import declarations
from hmjax.smm.inference.informativeness import informativeness
from hmjax.smm.inference.linearization import Linearization, determined
from hmjax.smm.inference.sensitivity import Response

MAX_ENTRIES_LISTED = 30  # longer profiles appear only whole, unless the job names them
FORMS = {"": "Gauss-Newton", "_exact": "exact"}
WHOLE = "A row NAME[all] scales a whole profile by a factor, whose value is 1."
UNCALIBRATED = " Neither is calibrated for time series, unlike those of `estimate`."
MEASURES = {
    "noise": "Elasticity of each estimate's variance in a moment's variance",
    "noise_optimal": "Elasticity of each variance in a moment's variance, optimal weights",
    "removal": "Relative rise in each estimate's variance when a moment is dropped",
    "removal_optimal": "Relative rise in each variance when a moment is dropped, optimal weights",
    "weight": "Elasticity of each estimate's variance in a moment's weight",
}


class Derivatives(NamedTuple):
    """Results, one a row, with their derivatives in the free and in the fixed parameters."""

    values: np.ndarray
    in_free: np.ndarray
    in_fixed: np.ndarray


class FixedMoves:
    """The ways to move the parameters that are held fixed, one a row of `directions`."""

    def __init__(self, job: Job) -> None:
        entries = job.parameters.entries()
        labels, values = list(entries), np.array(list(entries.values()))
        chosen = job.spec.sensitivity.fixed
        for label in chosen or ():
            job.parameters.locate(label)

        moves: dict[str, tuple[float, list[int], np.ndarray]] = {}
        for name, declared in declarations(job.parameters).items():
            own = [i for i, label in enumerate(labels) if base_name(label) == name]
            own = [] if declared.switch else [i for i in own if labels[i] not in job.free.names]
            if own and declared.axes and (chosen is None or name in chosen):
                moves[f"{name}[all]"] = (1.0, own, values[own])
            for i in own:
                listed = len(own) <= MAX_ENTRIES_LISTED
                if listed if chosen is None else {name, labels[i]} & set(chosen):
                    moves[labels[i]] = (values[i], [i], np.ones(1))
        self.names = list(moves)
        self.values = np.array([move[0] for move in moves.values()])
        self.directions = np.zeros((len(moves), len(values)))
        for row, (_, positions, sizes) in zip(self.directions, moves.values(), strict=True):
            row[positions] = sizes


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below == 0, np.nan, below)


def add_moment_tables(
    findings: Findings, fixed: FixedMoves, moments: Derivatives, values: np.ndarray
) -> None:
    names, free = findings.job.moment_names, findings.job.free.names
    jacobian = moments.in_free
    elasticities = _ratio(jacobian * values, moments.values[:, None])
    findings.add(
        "jacobian", labelled("moment", names, free, jacobian), "Derivatives of the moments"
    )
    findings.add(
        "elasticities", labelled("moment", names, free, elasticities), "Elasticities of the moments"
    )
    table = labelled("parameter", fixed.names, names, moments.in_fixed.T)
    table.insert(1, "value", fixed.values, allow_duplicates=True)
    findings.add("jacobian_fixed", table, "Derivatives of the moments in fixed parameters", WHOLE)


def add_estimate_tables(
    findings: Findings,
    fixed: FixedMoves,
    local: Linearization,
    responses: dict[str, Response],
    values: np.ndarray,
) -> None:
    job = findings.job
    shown = np.where(local.identification.identified, 1.0, np.nan)

    def by_moment(matrix: np.ndarray) -> pd.DataFrame:
        return labelled("moment", job.moment_names, job.free.names, matrix.T * shown)

    def by_fixed(matrix: np.ndarray) -> pd.DataFrame:
        table = labelled("parameter", fixed.names, job.free.names, matrix * shown)
        table.insert(1, "value", fixed.values)
        return table

    errors = np.sqrt(np.diag(local.moment_covariance))
    for suffix, response in responses.items():
        form = FORMS[suffix]
        findings.add(
            f"sensitivity_to_moments{suffix}",
            by_moment(response.to_targets),
            f"Derivatives of the estimates in the targets ({form})",
            "After Andrews, Gentzkow and Shapiro (2017).",
        )
        findings.add(
            f"sensitivity_to_moments_scaled{suffix}",
            by_moment(_ratio(response.to_targets * errors, local.std_errors[:, None])),
            f"Standard errors that an estimate moves when a target rises by its own ({form})",
            job.weighting.meaning + UNCALIBRATED * time_series.is_estimated(job),
        )
        derivatives = response.to_fixed.T
        findings.add(
            f"sensitivity_to_fixed{suffix}",
            by_fixed(derivatives),
            f"Derivatives of the estimates in fixed parameters ({form})",
            f"After Jorgensen (2023). {WHOLE}",
        )
        findings.add(
            f"elasticity_to_fixed{suffix}",
            by_fixed(_ratio(derivatives * fixed.values[:, None], values)),
            f"Elasticities of the estimates in fixed parameters ({form})",
            WHOLE,
        )
    source = "After Honore, Jorgensen and de Paula (2020). Blank where the variance is not finite."
    for name, measure in informativeness(local).items():
        findings.add(f"informativeness_{name}", by_moment(measure), MEASURES[name], source)


def add_outcome_tables(
    findings: Findings,
    fixed: FixedMoves,
    local: Linearization,
    responses: dict[str, Response],
    outcomes: dict[str, Derivatives],
    names: list[str],
) -> None:
    job = findings.job
    parameters = [*job.free.names, *fixed.names]
    parts = []
    for scenario, found in outcomes.items():
        in_free = found.in_free
        sure = np.where(determined(in_free, local.identification.flat_directions), 1.0, np.nan)
        columns = {"direct": np.vstack([in_free.T, found.in_fixed.T])}
        for suffix, response in responses.items():
            total = (found.in_fixed + in_free @ response.to_fixed).T * sure
            columns[f"reestimated{suffix}"] = np.vstack([np.full(in_free.T.shape, np.nan), total])
        rows = pd.MultiIndex.from_product([[scenario], names, parameters])
        table = pd.DataFrame({name: each.T.ravel() for name, each in columns.items()}, rows)
        table.insert(0, "value", np.tile([*job.values_of(job.free), *fixed.values], len(names)))
        table.insert(0, "result", np.repeat(found.values, len(parameters)))
        parts.append(table[np.isfinite(table["result"])])
    findings.add(
        "outcome_sensitivity",
        pd.concat(parts).rename_axis(["scenario", "outcome", "parameter"]).reset_index(),
        "Derivatives of each scenario's results in every parameter",
        "Direct holds the other parameters; re-estimated lets the free ones follow, in the "
        f"Gauss-Newton and the exact form. {WHOLE}",
    )
