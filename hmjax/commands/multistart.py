"""Searches from many starts, and the distinct optima that they reach."""

import numpy as np
import pandas as pd

from hmjax.commands.estimator import Estimator
from hmjax.commands.findings import Findings, NotConverged
from hmjax.commands.notices import penalty_note
from hmjax.commands.replications import outcome_counts, searches_table
from hmjax.smm.monitor import Monitor
from hmjax.smm.search.multistart import distinct_optima, informed, sobol
from hmjax.smm.search.pool import Ending, minimize
from hmjax.smm.search.setup import Outcome
from hmjax.smm.search.state import Search


def starting_points(estimator: Estimator, given: np.ndarray, count: int) -> np.ndarray:
    return np.vstack([given, sobol(estimator.problem.box, count - 1, estimator.job.spec.seed)])


def search_from_each(
    estimator: Estimator, points: np.ndarray, monitor: Monitor, stage: str
) -> Ending:
    """The first start goes ahead, so that the others need not repeat its tests."""
    scout, _ = minimize(
        estimator.searcher, estimator.start(points[0]), monitor, f"{stage} first start"
    )
    if scout.outcome == Outcome.converged:
        estimator = estimator.with_setup(confirmed=scout.here.values)

    def start(row: int) -> Search:
        return informed(estimator.start(points[row]), scout)

    return estimator.search_each(start, len(points), monitor, f"{stage} starts")


def best_of_starts(
    findings: Findings, estimator: Estimator, points: np.ndarray, found: Ending
) -> np.ndarray:
    problem, setup = estimator.problem, estimator.setup
    ranks = distinct_optima(found, setup.criterion.whitener, setup.unit)
    table = searches_table("start", problem, found).assign(optimum=ranks)
    origins = pd.DataFrame(points, columns=[f"start_{name}" for name in problem.free])
    note = (
        "Start 0 is the job's own; the others are Sobol points. Optimum 0 means none was reached."
    ) + penalty_note(problem)
    findings.add("starts", table.join(origins), "Every start", note)
    findings.record["multistart"] = {
        "starts": len(points),
        "optima": ranks.max(),
        **outcome_counts(found),
    }
    if not ranks.any() and (infeasible := found.outcome == Outcome.infeasible).any():
        # A single search from there ends by naming the limits and their misses.
        return problem.box.natural(found.point[infeasible.argmax()])
    if not ranks.any():
        counts = ", ".join(
            f"{n} {name.replace('_', ' ')}" for name, n in outcome_counts(found).items() if n
        )
        remedy = "Narrow the bounds, or raise --max-steps."
        message = f"None of {len(points)} starts converged ({counts}). {remedy}"
        raise NotConverged(message, findings)

    reached = table[ranks > 0].sort_values("loss").groupby("optimum")
    optima = reached[["loss", *problem.free]].first()
    optima.insert(0, "found", reached.size())
    findings.add("optima", optima.reset_index(), "Distinct optima, and how often each was found")
    best = int(table["loss"].idxmin())
    found.loss[found.outcome == Outcome.infeasible] = np.inf
    if found.loss.min() < found.loss[best] - 1e-6 * abs(found.loss[best]) - 1e-9 * setup.unit**2:
        findings.warnings.append(
            f"Start {found.loss.argmin()} reached a lower loss ({found.loss.min():.6g}) without "
            "converging, so the best optimum may lie elsewhere, or where the model stops solving."
        )
    return problem.box.natural(found.point[best])
