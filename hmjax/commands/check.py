"""`hmjax check`: does a model work under jit and vmap, and are its derivatives right?"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from hmjax.commands.estimator import Estimator, modes
from hmjax.commands.findings import Findings
from hmjax.commands.solve import require_solved, solve_once
from hmjax.errors import InputError, SolveError, listing
from hmjax.jobs.free import read_free
from hmjax.jobs.job import Job
from hmjax.jobs.spec import Free
from hmjax.model import Solution
from hmjax.model.labels import entry_labels
from hmjax.model.parameters import declarations
from hmjax.smm.derivatives.evaluator import Evaluator, Probe, solver_for, undefined_derivative
from hmjax.smm.monitor import Monitor
from hmjax.smm.objective.problem import NO_LIMITS, Box, Moments, Problem
from hmjax.smm.search.fit import Fit

STEPS = (1e-4, 1e-5, 1e-6)  # several, since one may straddle a kink or drown in rounding
SAME = 1e-7
CLOSE = 1e-4
ROUNDING = 1e-3  # a derivative this small beside its moment is judged against that size
TOLERANCE = 0.01  # of a series that is no target: the change that stands for a standard error
DERIVATIVE_REMEDY = (
    "Look for stop_gradient, rounding or indexing on its way, a loop that stops early, and "
    "jnp.where with a branch that is NaN or infinite."
)
ROUGH_REMEDY = (
    "It jumps or kinks, as shares and quantiles of simulated people do. Compute it with "
    "hmjax.moments; as it is, `estimate` takes its slopes from differences, which is slower."
)


def run(job: Job, monitor: Monitor) -> Findings:
    wanted = job.spec.estimate.derivatives
    if job.structure.untraceable_because and wanted != "differences":
        raise SolveError(
            f"Check failed: under JAX the model {job.structure.untraceable_because} As it is, "
            'the commands use differences; derivatives = "differences" confirms that.'
        )
    solution = solve_once(job, monitor)
    require_solved(solution)
    problem, labels = _problem(job, solution)
    solver = solver_for(problem, job.structure, monitor, modes(job, "forward", "reverse"))
    if solver.mode == "values" and wanted != "differences":
        raise SolveError(
            f"Check failed: the model has no derivative. {solver.untraceable_because}."
        )
    estimator = Estimator.of(job, problem, monitor, solver, own_targets=bool(job.moment_names))
    entries = job.parameters.entries()
    search = estimator.inspected(np.array([entries[name] for name in problem.free]))
    if search.here.status:
        raise SolveError(f"Check failed. {estimator.evaluate.explain(search.here, labels)}")

    checks = _Checks(estimator, search, labels)
    checks.batches()
    if solver.mode != "values":
        checks.slopes()
    if solver.mode == "forward":
        checks.reverse_mode(monitor)
    findings = Findings(job, "check")
    table = pd.DataFrame(checks.rows, columns=["test", "largest_miss", "tolerance"])
    note = f"{len(labels)} moments and {len(problem.free)} parameters. Misses are relative."
    findings.add("checks", table, "All checks passed", note)
    return findings


def _problem(job: Job, solution: Solution) -> tuple[Problem, list[str]]:
    """In natural units. Without free parameters or targets, all single ones and all series."""
    scalars = [k for k, v in declarations(job.parameters).items() if not (v.axes or v.switch)]
    if not (names := job.free.names or scalars):
        raise InputError("There is no parameter to check. List some under [estimate.free].")
    free = read_free(dict.fromkeys(names, Free()), job.parameters, "check")
    if job.free.names:
        free = free._replace(box=Box(job.free.box.lower, job.free.box.upper, free.box.log))
    if job.moment_names:
        return job.problem(free._replace(penalty=free.penalty[:0]), limited=False), job.moment_names
    series = [(name, solution.series[name].axes) for name in solution.order]
    labels = [label for name, axes in series for label in entry_labels(name, axes)]
    moments = Moments(solution.order, np.arange(len(labels)))
    levels = moments(solution, np)
    scales = TOLERANCE * (np.abs(levels) + 1e-3 * np.nanmax(np.abs(levels))) + 1e-150
    whitener = np.diag(np.nan_to_num(1 / scales))
    parts = (free.names, free.box, moments, levels, whitener, NO_LIMITS, free.penalty[:0])
    return Problem(job.model, job.parameters, *parts), labels


class _Checks:
    """Each raises at its first fault, or adds a row."""

    def __init__(self, estimator: Estimator, search: Fit, labels: list[str]) -> None:
        self.rows: list[tuple[str, float, float]] = []
        self._estimator, self._search, self._labels = estimator, search, labels
        self._names, level = estimator.problem.free, search.here.values
        self._sizes = np.where(search.point == 0, 0.1, np.abs(search.point))
        self._typical = np.abs(level)[:, None] + 1e-6 * np.abs(level).max()
        self._floor = ROUNDING * self._typical / self._sizes

    def _judge(
        self,
        test: str,
        tolerance: float,
        ours: np.ndarray,
        references: np.ndarray,
        floor: np.ndarray,
        subject: Callable[[int, int], str],
        remedy: str = DERIVATIVE_REMEDY,
    ) -> None:
        gaps = np.abs(ours - references) / (np.abs(references) + floor + 1e-300)
        gaps = np.where(np.isnan(gaps), np.inf, gaps)
        miss = gaps.min(axis=0)
        if np.any(miss > tolerance):
            row, column = np.argwhere(miss > tolerance)[0]
            nearest = references[gaps[:, row, column].argmin(), row, column]
            raise SolveError(
                f"Check failed ({test}): {subject(row, column)} is {ours[row, column]:.6g}, "
                f"against {nearest:.6g}. {remedy}"
            )
        self.rows.append((test, float(miss.max(initial=0)), tolerance))

    def _values(self, points: np.ndarray) -> np.ndarray:
        found = self._estimator.evaluate([Probe(point, slopes=False) for point in points])
        return np.transpose([each.values for each in found])

    def batches(self) -> None:
        point, solver = self._search.point, self._estimator.evaluate.solver
        pair = np.tile([point, point + STEPS[0] * self._sizes], (2, 1))
        alone = self._values(pair[:2])
        stated, solver.stated_batch = solver.stated_batch, len(pair)
        batched = self._values(pair)[:, :2]
        solver.stated_batch = stated
        vmapped = solver.mode != "reverse" and not solver.structure.untraceable_because
        test = "vmap equals jit" if vmapped else "a second run equals the first"
        remedy = "The model must be a pure function of its parameters and its key."
        self._judge(
            test, SAME, batched, alone[None], self._typical, lambda r, _: self._labels[r], remedy
        )

    def slopes(self) -> None:
        """Over a standard error; and, where the moments are smooth, entry by entry."""
        search, point, ours = self._search, self._search.point, self._search.here.jacobian
        if not np.isfinite(ours).all():
            row, column = np.argwhere(~np.isfinite(ours))[0]
            fault = undefined_derivative(self._labels[row], self._names[column])
            raise SolveError(f"Check failed. {fault}")
        # A simulated moment's population slope is not what tiny steps measure.
        if not (search.rough or (self._estimator.setup.simulated and not search.distrusted.any())):
            moves = [np.diag(step * self._sizes) for step in STEPS]
            changes = [self._values(point + move) - self._values(point - move) for move in moves]
            references = np.array(changes) / (2 * np.sum(moves, axis=1, keepdims=True))
            test = "autodiff equals finite differences"
            self._judge(test, CLOSE, ours, references, self._floor, self._derivative)
        test = "autodiff follows the moments over a standard error"
        if search.distrusted.any():
            failing = listing(np.array(self._labels)[search.distrusted].tolist())
            remedy = ROUGH_REMEDY if search.rough else DERIVATIVE_REMEDY
            raise SolveError(f"Check failed ({test}): not so for {failing}. {remedy}")
        self.rows.append((test, np.nan, np.nan))

    def _derivative(self, row: int, column: int) -> str:
        return f"the derivative of {self._labels[row]} in {self._names[column]}"

    def reverse_mode(self, monitor: Monitor) -> None:
        """One weighted sum stands for all moments, since a reverse pass for each would be slow."""
        job, problem, here = self._estimator.job, self._estimator.problem, self._search.here
        solver = solver_for(problem, job.structure, monitor, ("reverse", "values"))
        if solver.mode != "reverse":  # as with a while loop; forward mode serves every command
            return
        weights = np.random.default_rng(0).uniform(0.5, 1.5, len(here.values)) / self._typical[:, 0]
        (found,) = Evaluator(problem, solver)([Probe(here.point, slopes=lambda _: weights[None])])
        self._judge(
            "reverse mode equals forward mode",
            CLOSE,
            found.jacobian,
            (weights @ here.jacobian)[None, None],
            weights @ self._floor,
            lambda _, column: f"the derivative of a sum of the moments in {self._names[column]}",
        )
