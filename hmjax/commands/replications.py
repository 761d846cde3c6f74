"""The tables and warnings of many searches, as of multistart and the bootstrap."""

import numpy as np
import pandas as pd

from hmjax.commands.findings import Findings
from hmjax.smm.objective.problem import Problem
from hmjax.smm.search.pool import Ending
from hmjax.smm.search.setup import Outcome


def searches_table(index: str, problem: Problem, found: Ending) -> pd.DataFrame:
    """A row a search. One that did not converge shows no values."""
    converged = found.outcome == Outcome.converged
    values = np.where(converged[:, None], problem.box.natural(found.point), np.nan)
    table = pd.DataFrame(values, columns=problem.free)
    table.insert(0, index, range(len(table)))
    return table.assign(
        loss=np.where(converged, found.loss, np.nan),
        steps=found.steps,
        status=[Outcome(each).name for each in found.outcome],
    )


def outcome_counts(found: Ending) -> dict[str, int]:
    return {
        each.name: int(np.sum(found.outcome == each))
        for each in Outcome
        if 0 < each < Outcome.out_of_time
    }


def warn_of_failures(findings: Findings, found: Ending, what: str) -> np.ndarray:
    converged = found.outcome == Outcome.converged
    if not converged.all():
        findings.warnings.append(
            f"{np.sum(~converged)} of {len(converged)} {what} did not converge and are left out."
        )
    return converged
