"""Batches of searches, as multistart, the bootstrap and Monte Carlo studies run them."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from hmjax.commands.estimator import Estimator, vectorised
from hmjax.commands.findings import Findings
from hmjax.smm import batch
from hmjax.smm.minimize import Searches, minimize_each
from hmjax.smm.monitor import Monitor
from hmjax.smm.problem import Problem
from hmjax.smm.search_state import Search
from hmjax.smm.setup import Outcome


def search_each(
    estimator: Estimator, start: Callable[[int], Search], count: int, monitor: Monitor, stage: str
) -> Searches:
    job, solver = estimator.job, estimator.evaluate.solver
    pool = job.batch_size * batch.device_count()
    solver.batch_size = vectorised(job, count)
    try:
        return minimize_each(
            estimator.evaluate, estimator.setup, start, count, pool, monitor, stage, estimator.step
        )
    finally:
        solver.batch_size = 0


def searches_table(index: str, problem: Problem, found: Searches) -> pd.DataFrame:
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


def outcome_counts(found: Searches) -> dict[str, int]:
    return {each.name: int(np.sum(found.outcome == each)) for each in Outcome if each}


def warn_of_failures(findings: Findings, found: Searches, what: str) -> np.ndarray:
    converged = found.outcome == Outcome.converged
    if not converged.all():
        findings.warnings.append(
            f"{np.sum(~converged)} of {len(converged)} {what} did not converge and are left out."
        )
    return converged
