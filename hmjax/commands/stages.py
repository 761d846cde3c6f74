"""One stage of a search as a command runs it: its starts, its history, and why it failed."""

import numpy as np
import pandas as pd

from hmjax.commands.estimator import Estimator
from hmjax.commands.findings import Findings, NotConverged
from hmjax.commands.limits import broken_limits
from hmjax.commands.multistart import best_of_starts, search_from_each, starting_points
from hmjax.commands.notices import penalty_note
from hmjax.jobs.free import FreeParameters
from hmjax.model.labels import base_name, entry_labels
from hmjax.model.parameters import declarations
from hmjax.smm.monitor import Monitor
from hmjax.smm.objective import solving
from hmjax.smm.search.fit import Fit
from hmjax.smm.search.policy import Policy
from hmjax.smm.search.pool import minimize
from hmjax.smm.search.setup import Outcome

VALUES_SHOWN = 12
SHORTEST_PROFILE = 4  # entries: fewer are listed, not drawn


def search_stage(
    findings: Findings, estimator: Estimator, values: np.ndarray, monitor: Monitor, stage: str
) -> Fit:
    """The converged search from these values; otherwise it raises."""
    if (starts := findings.job.spec.estimate.starts) > 1:
        points = starting_points(estimator, values, starts)
        found = search_from_each(estimator, points, monitor, stage)
        values = best_of_starts(findings, estimator, points, found)
    fit, history = minimize(estimator.searcher, estimator.start(values), monitor, stage)
    require_converged(findings, estimator, fit, history, stage)
    return fit


def require_converged(
    findings: Findings, estimator: Estimator, search: Fit | Policy, rows: np.ndarray, stage: str
) -> None:
    """It adds the history first, which a failure then keeps."""
    if search.outcome == Outcome.no_solution_at_start:
        slopes_fail = not np.isfinite(search.here.jacobian).all()
        cause = solving.DERIVATIVE_UNDEFINED if slopes_fail else solving.MOMENT_UNDEFINED
        failed = search.here._replace(status=search.here.status or cause)
        estimator.require_solved(failed, "No solution at the start values.")

    table = pd.DataFrame(estimator.problem.box.natural(rows[:, 3:]), columns=estimator.problem.free)
    progress = {"loss": rows[:, 0], "optimality": rows[:, 1], "accepted": rows[:, 2] > 0}
    table = pd.DataFrame({"stage": stage, "step": range(len(rows)), **progress}).join(table)
    before = [findings.tables["history"]] if "history" in findings.tables else []
    note = "The loss is the objective, negated if it is maximised." * isinstance(search, Policy)
    note = (note + penalty_note(estimator.problem)).strip()
    findings.add("history", pd.concat([*before, table]), "The search after each step", note)
    if search.outcome != Outcome.converged:
        raise NotConverged(_why_not_converged(estimator, search), findings)


def _why_not_converged(estimator: Estimator, search: Fit | Policy) -> str:
    job, setup, names = estimator.job, estimator.setup, estimator.problem.free
    pairs = list(zip(names, estimator.values(search), strict=True))
    point = ", ".join(f"{name} = {value:.6g}" for name, value in pairs[:VALUES_SHOWN])
    point += ", ..." * (len(pairs) > VALUES_SHOWN)
    broken = broken_limits(estimator.problem.limits, search)
    if search.outcome == Outcome.infeasible:
        return (
            f"The limits cannot all hold near the search's path. At its best, {broken}, with "
            f"{point}. Loosen a limit or a bound, or try --starts."
        )
    if isinstance(search, Policy):
        aim, standing = "objective", f"{estimator.labels[0]} = {search.here.values[0]:.6g}"
        left = f", while a step of {search.optimality:.2g} of the parameters' sizes is left"
    else:
        residuals = search.residuals[: len(job.moment_names)]
        worst, aim = int(np.argmax(np.abs(residuals))), "loss"
        standing = (
            f"loss {search.loss:.6g} and its largest miss in {job.moment_names[worst]} "
            f"({residuals[worst]:.3g} units)"
        )
        limit = search.tolerance
        left = f", while the projected gradient is {search.optimality:.2g} (tolerance {limit:g})"
    if search.outcome == Outcome.out_of_steps:
        cause = f"the limit of {setup.settings.max_steps} steps was reached{left}"
        remedy = "Raise --max-steps and add --resume, or start nearer."
    elif search.outcome == Outcome.unbounded:
        cause, remedy = "the objective improves without end", "Give bounds or limits."
    elif search.outcome == Outcome.flat:
        cause = f"the {aim} is flat, with no slope in any free parameter"
        remedy = "Start where the model responds, or free other parameters."
        if setup.exact and np.any(search.distrusted):
            remedy = 'Autodiff misses how it moves: remove derivatives = "exact".'
    else:
        cause = f"no step improves the {aim}"
        remedy = "Try other start values or --starts, and `hmjax check` on a model of your own."
        if search.rough and not search.failure:
            cause += ", since the model's results jump here"
        if search.failure:
            cause += f" (nearby trials fail: {solving.status_names(job.layout)[search.failure]})"
            remedy += " If the model solves only within some limit, state it."
        cause += left
    standing += f"; {broken}" * bool(broken)
    return f"No convergence: {cause}. The search stood at {point}, with {standing}. {remedy}"


def record_profiles(findings: Findings, free: FreeParameters) -> None:
    """For the report: the parameters of which many entries are free, with those entries' labels."""
    profiles = {}
    for name in dict.fromkeys(map(base_name, free.names)):
        axes = declarations(findings.job.parameters)[name].axes
        places = {label: place for place, label in enumerate(entry_labels(name, axes))}
        own = [label for label in free.names if label in places]
        if len(own) >= SHORTEST_PROFILE:
            positions = np.unravel_index([places[label] for label in own], tuple(map(len, axes)))
            labels = {
                a.name: [a.labels[i] for i in at] for a, at in zip(axes, positions, strict=True)
            }
            profiles[name] = {"entries": own, "axes": labels}
    findings.record["profiles"] = profiles
