"""Results across specifications as tables, with flags on those that do not hold in all."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hmjax.commands.findings import Findings
from hmjax.commands.results import CONTRIBUTION, CONVERGED, ESTIMATE, SCENARIO, Result, scales
from hmjax.errors import listing

COLUMNS = ["specification", "result", "value", "lower", "upper", "loss", "status"]
KINDS = (ESTIMATE, CONTRIBUTION, SCENARIO)
ROUNDING = 1e-7  # of a quantity's largest value: a smaller number has no sign


class Outcome(NamedTuple):
    """Of one specification, in built-in types, so that a checkpoint can hold it."""

    status: str
    loss: float
    results: list[list[Any]]  # the fields of each `Result`
    warnings: list[str]


def add_tables(findings: Findings, outcomes: dict[str, Outcome]) -> None:
    rows = []
    for name, each in outcomes.items():
        failure = Result("", "", "", np.nan, np.nan, np.nan, each.status)
        for result in [*each.results, *[failure] * (each.status != CONVERGED)]:
            rows.append((name, each.loss, *result))
    results = pd.DataFrame(rows, columns=["specification", "loss", *Result._fields])
    note = (
        f"Each specification is estimated anew. Its {100 * findings.job.spec.estimate.level:g}% "
        "intervals take it as true. Losses compare only where targets and weights do."
    )
    findings.add("robustness", results[COLUMNS], "Results across specifications", note)

    ranges = _ranges(results.dropna(subset="value"))
    note = (
        'The flag "sign" marks a result that is positive in one specification and negative in '
        'another, "zero" one whose interval holds 0 in some but not in all, and "apart" one with '
        "two intervals that do not overlap. Spread is the range over the largest size of that "
        "quantity."
    )
    findings.add("ranges", ranges, "The range of each result", note)
    table = [(name, each.loss, each.status) for name, each in outcomes.items()]
    table = pd.DataFrame(table, columns=["specification", "loss", "status"])
    findings.add("specifications", table, "Specifications")

    findings.record["robustness"] = {
        "failed": [name for name, each in outcomes.items() if each.status != CONVERGED],
        "results": len(ranges),
        "sign_changes": list(ranges["result"][ranges["flag"].str.contains("sign")]),
        "sign_in_doubt": list(ranges["result"][ranges["flag"].str.contains("zero")]),
        "intervals_apart": list(ranges["result"][ranges["flag"].str.contains("apart")]),
    }
    findings.warnings[:] = _warnings(outcomes)


def _ranges(results: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for name, own in results.assign(scale=scales(results)).groupby("result", sort=False):
        least, most = own.loc[own["value"].idxmin()], own.loc[own["value"].idxmax()]
        noise, width = ROUNDING * least["scale"], most["value"] - least["value"]
        holds_zero = (own["lower"] < -noise) & (own["upper"] > noise)
        has_a_sign = (own["lower"] > noise) | (own["upper"] < -noise)
        flags = {
            "sign": least["value"] < -noise and most["value"] > noise,
            "zero": holds_zero.any() and has_a_sign.any(),
            "apart": own["lower"].max() > own["upper"].min() + noise,
        }
        ends = {
            "least": least["value"],
            "least_in": least["specification"],
            "most": most["value"],
            "most_in": most["specification"],
        }
        spread = width / least["scale"] if width > noise else 0.0
        flag = ", ".join(word for word, raised in flags.items() if raised)
        rows.append({"result": name, "kind": least["kind"], **ends, "spread": spread, "flag": flag})
    return pd.DataFrame(sorted(rows, key=lambda row: KINDS.index(row["kind"])))


def _warnings(outcomes: dict[str, Outcome]) -> list[str]:
    """Each once, with the specifications that it concerns unless it concerns them all."""
    concerned: dict[str, list[str]] = {}
    for name, each in outcomes.items():
        for text in dict.fromkeys(each.warnings):
            concerned.setdefault(text, []).append(repr(name))
    failures = [
        f"Specification {name!r} {each.status}"
        for name, each in outcomes.items()
        if each.status != CONVERGED
    ]
    return failures + [
        text if len(names) == len(outcomes) else f"In {listing(names)}: {text}"
        for text, names in concerned.items()
    ]
