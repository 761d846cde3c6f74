"""The results of scenarios and their slopes, along any moves of the parameters."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.model import Model, Parameters
from hmjax.model.base import Change
from hmjax.smm import batch
from hmjax.smm.derivatives import programs
from hmjax.smm.derivatives.evaluator import Evaluation, Probe, moment_positions
from hmjax.smm.derivatives.solver import Request, Solved, Solver
from hmjax.smm.objective import solving
from hmjax.smm.objective.problem import Problem
from hmjax.smm.objective.structure import Structure, compared, pack, unpack

SOME_SCENARIO_FAILS = 1  # the status of a point at which fewer results exist than at the first


class Moves(NamedTuple):
    """Coordinates, in which the entries are the job's plus (point - origin) @ directions."""

    origin: np.ndarray
    directions: np.ndarray


class Changes:
    """From entries to every scenario's, with how the directions carry over."""

    def __init__(
        self, parameters: Parameters, changes: Sequence[Change], structure: Structure, name: object
    ) -> None:
        """`name` tells these changes from the model's others."""
        self._parameters, self._changes, self._structure = parameters, changes, structure
        self._name, self._program = name, None

    def _changed(self, entries: Any) -> Array:
        parameters = unpack(entries, self._parameters)
        return jnp.stack([pack(change(parameters)) for change in self._changes])

    def _carried(self, entries: Array, directions: Array) -> tuple[Array, Array]:
        along = functools.partial(jax.jvp, self._changed, (entries,))
        return jax.vmap(lambda each: along((each,)), out_axes=(None, 1))(directions)

    def __call__(
        self, entries: np.ndarray, directions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if self._structure.untraceable_because:
            changed = np.asarray(self._changed(jnp.asarray(entries)))
            return changed, np.zeros((len(changed), *directions.shape))
        if self._program is None:
            identity = self._structure.identity
            (self._program,) = programs.compiled(
                identity,
                ("changes", self._name, directions.shape),
                lambda: [programs.lowered(identity, self._carried, entries, directions)],
                optimised=False,
            )
        return jax.device_get(self._program(entries, directions))


def _comparison(model: Model, parameters: Parameters, solver: Solver) -> Callable[..., Any]:
    """From the vectors of a solution and its baseline to results, and their slopes in both."""
    structure = solver.structure

    def results(own: Any, baseline: Any) -> Array:
        whole = solving.layout(model, parameters) if structure.details else None
        pair = (structure.solution(each, whole) for each in (own, baseline))
        return pack([list(named.values()) for named in compared(model, *pair)])

    def comparison(own: Array, baseline: Array) -> tuple[Array, Any]:
        slopes = jax.jacrev(results, (0, 1))(own, baseline) if solver.mode != "values" else None
        return results(own, baseline), slopes and [each[:, solver.tracked] for each in slopes]

    if structure.untraceable_because:
        return comparison
    identity, blank = structure.identity, np.zeros(structure.ends[-1])
    name = ("comparison", solver.mode != "values", solver.tracked.tobytes())
    return programs.compiled(
        identity,
        name,
        lambda: [programs.lowered(identity, comparison, blank, blank)],
        optimised=False,
    )[0]


class ScenarioResults:
    """Answers probes. The values are each scenario's results in turn, the baseline's first.

    A scenario's results are the model's outcomes, or else the moments, then what it decomposes;
    NaN if it has no solution. With `with_moments`, the baseline's moments and limited values
    come before them all.
    """

    def __init__(
        self,
        problem: Problem,
        solver: Solver,
        changes: Changes,
        moves: Moves,
        wanted: np.ndarray,
        *,
        with_moments: bool = False,
    ) -> None:
        """`wanted` has a row a scenario, and marks the results that are worth differentiating."""
        self._solver, self._changes, self._moves, self._wanted = solver, changes, moves, wanted
        structure, self._entries = solver.structure, pack(problem.parameters, np)
        self._moments = moment_positions(problem, structure)
        self._moment_rows = np.searchsorted(solver.tracked, self._moments)
        self._targeted = len(problem.targets)
        self._with_moments, self._defined = with_moments, np.zeros(0, bool)
        self._compare = None
        if structure.outcomes or structure.decomposed:
            self._compare = _comparison(problem.model, problem.parameters, solver)

    def __call__(self, probes: list[Probe]) -> list[Evaluation]:
        return [self._evaluate(probe) for probe in probes]

    def _entries_at(self, point: np.ndarray) -> np.ndarray:
        return self._entries + (point - self._moves.origin) @ self._moves.directions

    def _evaluate(self, probe: Probe) -> Evaluation:
        solver, count = self._solver, len(self._moves.origin)
        slopes = bool(probe.slopes) and solver.mode != "values"
        entries, directions = self._changes(self._entries_at(probe.point), self._moves.directions)
        directions = directions if slopes else directions[:, :0]
        guesses = probe.guess or [None] * len(entries)
        (baseline,) = solver.solve([Request(entries[0], directions[0], guesses[0], probe.seed)])
        near = None if baseline.status else baseline.guess
        requests = [
            Request(own, moves, near if guess is None else guess, probe.seed)
            for own, moves, guess in zip(entries, directions, guesses, strict=True)
        ]
        # Scenarios that agree, as the baseline and a full Shapley coalition do, are solved once.
        twins: dict[bytes, list[int]] = {}
        for place, each in enumerate(requests):
            twins.setdefault(each.entries.tobytes() + each.directions.tobytes(), []).append(place)
        first, *groups = twins.values()
        values = np.full(self._wanted.shape, np.nan)
        jacobian = np.zeros((*values.shape, count))
        through_baseline = np.zeros((*values.shape, len(solver.tracked) * slopes))
        outputs, kept = np.zeros((len(entries), len(baseline.outputs))), list(guesses)

        def add(places: list[int], solved: Solved) -> None:
            outputs[places] = solved.outputs
            if solved.status or baseline.status:
                return
            values[places], weights = self._results(solved, baseline, slopes)
            for place in places:
                kept[place] = solved.guess
            if slopes:
                rows = (self._wanted[places].any(axis=0) & np.isfinite(values[places[0]]))[:, None]
                jacobian[places] = solver.slopes(solved, np.where(rows, weights[0], 0))
                through_baseline[places] = np.where(rows, weights[1], 0)

        add(first, baseline)
        step = len(batch.devices()) if solver.mode == "reverse" else max(len(groups), 1)
        for start in range(0, len(groups) * (baseline.status == 0), step):
            part = groups[start : start + step]
            found = solver.solve([requests[places[0]] for places in part])
            for places, solved in zip(part, found, strict=True):
                add(places, solved)

        results = np.where(self._wanted, values, np.nan).ravel()
        on_results = jacobian.reshape(len(results), count)
        moments = baseline.outputs[self._moments] if self._with_moments else np.zeros(0)
        on_moments = np.zeros((len(moments), count))
        if slopes and baseline.status == 0:
            rows = through_baseline.reshape(len(results), -1)
            on_results += _pooled_slopes(solver, baseline, rows)
            on_moments = solver.slopes(baseline, self._moment_rows[: len(moments)])
        results, on_results = np.append(moments, results), np.vstack([on_moments, on_results])
        if not self._defined.size:
            self._defined = np.isfinite(results)
        lost = SOME_SCENARIO_FAILS * bool(np.any(self._defined & ~np.isfinite(results)))
        return Evaluation(probe.point, baseline.status or lost, results, on_results, kept, outputs)

    def _results(self, solved: Solved, baseline: Solved, slopes: bool) -> tuple[np.ndarray, Any]:
        """A scenario's results, and their weights on its own and the baseline's tracked outputs."""
        tracked = len(self._solver.tracked)
        results, weights = np.zeros(0), np.zeros((2, 0, tracked))
        if self._compare:
            results, found = jax.device_get(self._compare(solved.outputs, baseline.outputs))
            weights = np.array(found) if slopes else np.zeros((2, len(results), tracked))
        if self._solver.structure.outcomes:
            return results, weights
        count = self._targeted
        results = np.append(solved.outputs[self._moments[:count]], results)
        if not slopes:
            return results, None
        picks = np.zeros((2, count, tracked))
        picks[0, np.arange(count), self._moment_rows[:count]] = 1
        return results, np.concatenate([picks, weights], axis=1)

    def weighted_gradients(
        self, points: np.ndarray, weights: np.ndarray, guess: Any
    ) -> list[np.ndarray]:
        """The slopes of a weighted sum of the baseline's moments at each point; NaN if unsolved."""
        solver, gradients = self._solver, []
        row = np.zeros((1, len(solver.tracked)))
        np.add.at(row[0], self._moment_rows, weights[: len(self._moment_rows)])
        for part in np.array_split(points, -(-len(points) // len(batch.devices()))):
            requests = [Request(self._entries_at(p), self._moves.directions, guess) for p in part]
            for solved in solver.solve(requests):
                gradients.append(solver.slopes(solved, row)[0] * (np.nan if solved.status else 1))
        return gradients


def _pooled_slopes(solver: Solver, solved: Solved, rows: np.ndarray) -> np.ndarray:
    """As `solver.slopes`, with one pass for all rows that are multiples of each other."""
    sizes = (
        rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)]
        if rows.size
        else np.zeros(len(rows))
    )
    shapes = rows / np.where(sizes == 0, 1, sizes)[:, None]
    leaders: dict[bytes, int] = {}
    like = [leaders.setdefault((row.round(13) + 0).tobytes(), i) for i, row in enumerate(shapes)]
    distinct, places = np.unique(like, return_inverse=True)
    return solver.slopes(solved, shapes[distinct.astype(int)])[places] * sizes[:, None]
