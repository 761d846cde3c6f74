"""What commands found, as one list of named results, to compare between runs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from hmjax.commands.counterfactuals import NO_DECOMPOSITION
from hmjax.commands.findings import Findings

CONVERGED = "converged"
ESTIMATE, CONTRIBUTION, SCENARIO, POLICY = "estimate", "decomposition", "scenario", "policy"


class Result(NamedTuple):
    result: str
    kind: str
    quantity: str  # what it measures: results of one quantity share a unit
    value: float
    lower: float
    upper: float
    status: str = CONVERGED
    baseline: float = 0.0  # from which a scenario's effect is measured


def results_of(*findings: Findings) -> pd.DataFrame:
    rows = [row for each in findings for row in _results(each)]
    return pd.DataFrame(rows, columns=Result._fields)


def _results(findings: Findings) -> Iterator[Result]:
    def rows(table: str) -> list[dict]:
        return findings.tables[table].to_dict("records") if table in findings.tables else []

    def numbers(row: dict, value: str, prefix: str = "") -> tuple[float, float, float]:
        lower, upper = (row.get(prefix + end, np.nan) for end in ("lower", "upper"))
        return row[value], lower, upper

    for row in rows("estimates"):
        name, status = row["parameter"], CONVERGED if row["identified"] else "unidentified"
        status = "on a bound" if row["at_bound"] else status
        yield Result(name, ESTIMATE, name, *numbers(row, "estimate"), status)
    for row in rows("policy"):
        yield Result(row["parameter"], POLICY, row["parameter"], *numbers(row, "value"))
    for row in rows("shapley"):
        outcome, factor = row["outcome"], row["factor"]
        link = ", " if factor in {"all frozen", "total"} else " due to "
        yield Result(outcome + link + factor, CONTRIBUTION, outcome, *numbers(row, "contribution"))
    for why in findings.warnings:
        if why.startswith(NO_DECOMPOSITION):
            yield Result(CONTRIBUTION, CONTRIBUTION, "", np.nan, np.nan, np.nan, f"failed: {why}")
    scenarios = rows("counterfactuals")
    for row in scenarios:
        for outcome in findings.record["outcomes"]:
            found = numbers(row, outcome, f"{outcome}_")
            status = "undefined" if row["status"] == "ok" else "no solution"
            status = CONVERGED if np.isfinite(found[0]) else status
            baseline = 0.0 if row is scenarios[0] else scenarios[0][outcome]
            yield Result(
                f"{row['scenario']}: {outcome}", SCENARIO, outcome, *found, status, baseline
            )


def scales(results: pd.DataFrame, column: str = "value") -> pd.Series:
    """For each result, the largest size of any of its kind and quantity."""
    return results[column].abs().groupby([results["kind"], results["quantity"]]).transform("max")
