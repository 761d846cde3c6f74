"""A problem's moments and their Jacobian at points in the search's coordinates."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from hmjax.model import Solution
from hmjax.model.parameters import declarations
from hmjax.smm import batch, sizing
from hmjax.smm.derivatives.solver import Request, Solved, Solver
from hmjax.smm.monitor import Monitor
from hmjax.smm.objective import solving
from hmjax.smm.objective.problem import Problem
from hmjax.smm.objective.structure import Structure, pack

HELD = 8  # solves for each core


class Probe(NamedTuple):
    """`slopes` may be a function, from the values to the weighted sums of them to differentiate."""

    point: np.ndarray
    guess: Any = None
    seed: int | None = None
    slopes: bool | Callable[[np.ndarray], np.ndarray] = True


class Evaluation(NamedTuple):
    """The values at a point. The Jacobians are autodiff's, and zero where there is none."""

    point: Any
    status: Any
    values: Any
    jacobian: Any
    guess: Any
    outputs: Any = None  # the whole solution
    margins: Any = None
    margin_jacobian: Any = None


Evaluate = Callable[[list[Probe]], list[Evaluation]]


def free_leaves(problem: Problem) -> list[int]:
    names = list(declarations(problem.parameters))
    return [names.index(problem.parameters.locate(label)[0]) for label in problem.free]


def entry_positions(problem: Problem) -> np.ndarray:
    """Where the free parameters lie among all entries."""
    starts = np.cumsum([0, *(leaf.size for leaf in jax.tree.leaves(problem.parameters))])
    within = [problem.parameters.locate(label)[1] or 0 for label in problem.free]
    return starts[free_leaves(problem)] + np.array(within, int)


def moment_positions(problem: Problem, structure: Structure) -> np.ndarray:
    """Where the moments, and then the limited values, lie in a solution's vector."""
    positions = [
        structure.positions(structure.leaves.series[name].values for name in each.series)[
            each.positions
        ]
        for each in (problem.moments, problem.limits.picks)
    ]
    return np.concatenate(positions)


def solver_for(
    problem: Problem,
    structure: Structure,
    monitor: Monitor,
    modes: tuple[str, ...],
    moving: Sequence[int] = (),
    optimised: bool = True,
) -> Solver:
    """It serves the model's scenarios as well as its moments, so that one program does for both."""
    names = (*problem.moments.series, *problem.limits.picks.series)
    series = (structure.leaves.series[name].values for name in names)
    tracked = [*series, structure.leaves.margins, *structure.compared]
    free = free_leaves(problem)
    moving = [*free, *(tied for source, tied in structure.ties if source in free), *moving]
    width = max(len(problem.free), 1)
    return Solver(
        problem.model,
        problem.parameters,
        structure,
        monitor,
        modes,
        moving,
        tracked,
        width,
        optimised,
    )


class Evaluator:
    """Answers probes. The values are the moments, those limited, and the penalty's."""

    def __init__(self, problem: Problem, solver: Solver) -> None:
        self.problem, self.solver = problem, solver
        structure = solver.structure
        self._entries, self._free = pack(problem.parameters, np), entry_positions(problem)
        self._moments = moment_positions(problem, structure)
        self._margins = structure.positions([structure.leaves.margins])
        self._rows = np.searchsorted(solver.tracked, np.append(self._moments, self._margins))
        self._domain = problem.domain

    def given(self, names: Sequence[str], values: np.ndarray) -> "Evaluator":
        """With other values of these fixed parameters."""
        parameters = self.problem.parameters.replace(**dict(zip(names, values, strict=True)))
        return Evaluator(dataclasses.replace(self.problem, parameters=parameters), self.solver)

    @property
    def autodiff(self) -> bool:
        return self.solver.mode != "values"

    def __call__(self, probes: list[Probe], *, retry: bool = True) -> list[Evaluation]:
        # Each solve keeps all its tangents, or in reverse mode its tape, so few are held at once.
        step = batch.cores()
        if self.solver.mode != "reverse":
            step *= sizing.MOST if self.solver.batches(len(probes)) else HELD
        found: list[Evaluation] = []
        for first in range(0, len(probes), step):
            part = probes[first : first + step]
            requests = [self._request(probe) for probe in part]
            solved = self.solver.solve(requests, retry=retry)
            found += map(self._evaluation, part, requests, solved)
        return found

    def _request(self, probe: Probe) -> Request:
        values, count = self.problem.box.natural(probe.point), len(self._free)
        entries, directions = self._entries.copy(), np.zeros((count, len(self._entries)))
        entries[self._free] = values
        directions[np.arange(count), self._free] = self.problem.box.stretch(values)
        directions *= bool(probe.slopes)  # iterative solves for zero slopes end at once
        return Request(entries, directions, probe.guess, probe.seed)

    def _evaluation(self, probe: Probe, request: Request, solved: Solved) -> Evaluation:
        moments, margins = solved.outputs[self._moments], solved.outputs[self._margins]
        status, count = solved.status, len(moments)
        if not self._domain.contains(request.entries[self._free]).all():
            status = solving.OUTSIDE_DOMAIN
        elif status == 0 and not np.isfinite(moments).all():
            status = solving.MOMENT_UNDEFINED
        values, penalty = request.entries[self._free], self.problem.penalty
        moments, penalty_slopes = (
            np.append(moments, penalty @ values),
            penalty * self.problem.box.stretch(values),
        )
        slopes = np.broadcast_to(0.0, (count + len(margins), len(values)))
        if status == 0 and self.autodiff and probe.slopes and not callable(probe.slopes):
            slopes = self.solver.slopes(solved, self._rows)
        jacobian = np.broadcast_to(0.0, (len(moments), len(values)))  # it takes no memory
        if probe.slopes and not callable(probe.slopes):
            jacobian = np.vstack([slopes[:count], penalty_slopes])
        elif status == 0 and self.autodiff and callable(probe.slopes):
            sums = probe.slopes(moments)
            weights = np.zeros((len(sums), len(self.solver.tracked)))
            np.add.at(weights.T, self._rows[:count], sums.T[:count])
            jacobian = self.solver.slopes(solved, weights) + sums[:, count:] @ penalty_slopes
        return Evaluation(
            probe.point, status, moments, jacobian, solved.guess, solved.outputs, margins,
            slopes[count:].copy(),
        )  # fmt: skip

    def solution(self, evaluation: Evaluation) -> Solution:
        return self.solver.structure.solution(evaluation.outputs)

    def explain(self, evaluation: Evaluation, moments: list[str]) -> str:
        """Why an evaluation failed, naming the equation, the moment or the parameter."""
        if evaluation.status == solving.MOMENT_UNDEFINED:
            moment = moments[int(np.argmin(np.isfinite(evaluation.values)))]
            return undefined_moment(moment)
        if evaluation.status == solving.DERIVATIVE_UNDEFINED:
            row, column = np.argwhere(~np.isfinite(evaluation.jacobian))[0]
            return undefined_derivative(moments[row], self.problem.free[column])
        solution = self.solution(evaluation)
        if evaluation.status > 0:
            return solution.failure() or ""
        return f"{solving.status_names(solution)[evaluation.status]}."


def undefined_moment(moment: str) -> str:
    return f"The model gives no finite {moment}. Try other values, or drop that target."


def undefined_derivative(result: str, parameter: str) -> str:
    return (
        f"The derivative of {result} in {parameter} is not finite. Look for a root or logarithm at "
        "0, and for a singular residual in `implicit` or `newton`; or try other values."
    )
