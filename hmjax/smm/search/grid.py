"""Solves at many points from cold starts, and the grid and random searches made of them."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from hmjax.smm import batch
from hmjax.smm.derivatives.evaluator import Evaluator, Probe, solver_for
from hmjax.smm.monitor import Monitor
from hmjax.smm.objective import solving
from hmjax.smm.objective.problem import Box, Problem
from hmjax.smm.objective.structure import Structure, pack, without_details
from hmjax.smm.runner import Runner
from hmjax.smm.sizing import Wanted


class Points(NamedTuple):
    values: np.ndarray
    loss: np.ndarray  # inf where the status is not 0
    status: np.ndarray


def _solved(problem: Problem, values: Array) -> dict[str, Array]:
    solution = solving.solve(problem.model, problem.parameters_at(values))
    found = solving.judge(problem, values, solution)
    return {"loss": found.loss, "status": found.status, "outputs": pack(without_details(solution))}


class Sweeper:
    """From rows of the free parameters' values to their `loss`, `status` and `outputs`."""

    def __init__(self, problem: Problem, structure: Structure, wanted: Wanted) -> None:
        """It is compiled for sweeps of the `wanted` count, and serves any other number."""
        self.problem = problem
        self.solve: Callable[[np.ndarray], dict[str, np.ndarray]] = self._untraced
        if structure.untraceable_because:
            self._evaluate = Evaluator(problem, solver_for(problem, structure, Monitor(), ()))
            self.batch_size = max(wanted.stated or wanted.on_cpu, batch.cores())
        else:
            self.runner = Runner(_solved, problem, np.zeros(len(problem.free)), wanted)
            shared = functools.cache(lambda: self.runner.placed(jax.device_get(problem)))
            self.solve = lambda values: self.runner(shared(), values)
            self.batch_size = self.runner.batch.size

    def _untraced(self, values: np.ndarray) -> dict[str, np.ndarray]:
        found = self._evaluate([Probe(point) for point in self.problem.box.coordinates(values)])
        rows = [
            solving.judge(self.problem, row, self._evaluate.solution(each), np)
            for row, each in zip(values, found, strict=True)
        ]
        status = np.array([e.status or row.status for e, row in zip(found, rows, strict=True)])
        loss = np.where(status, np.inf, [row.loss for row in rows])
        outputs = np.array([each.outputs for each in found])
        return {"loss": loss, "status": status.astype(np.int32), "outputs": outputs}

    def losses(self, values: np.ndarray, monitor: Monitor, stage: str = "grid") -> Points:
        def part(rows: np.ndarray) -> dict[str, np.ndarray]:
            found = self.solve(rows)
            return {name: found[name] for name in ("loss", "status")}

        return Points(values, **batch.sweep(part, values, self.batch_size, monitor, stage))


def factorial(box: Box, points: int) -> np.ndarray:
    """Every combination of `points` values a parameter, from bound to bound."""
    shares = np.linspace(0, 1, points)[:, None] if points > 1 else np.array([[0.5]])
    levels = box.from_unit_cube(shares).T
    mesh = np.meshgrid(*levels, indexing="ij", copy=False)
    return np.stack(mesh, axis=-1).reshape(-1, len(levels))


def refine(sweeper: Sweeper, points: int, rounds: int, monitor: Monitor) -> list[Points]:
    """Full grids, each on a box half as wide as the last, round the best point so far."""
    box, whole = sweeper.problem.box, sweeper.problem.box
    lower, upper = whole.coordinates(whole.lower), whole.coordinates(whole.upper)
    grids: list[Points] = []
    for done in range(1, rounds + 1):
        grids.append(sweeper.losses(factorial(box, points), monitor, f"grid {done}"))
        best = min(grids, key=lambda grid: grid.loss.min())
        if np.isinf(best.loss.min()):
            break
        half = (upper - lower) / 2 ** (done + 1)
        centre = whole.coordinates(best.values[best.loss.argmin()])
        centre = np.clip(centre, lower + half, upper - half)
        ends = (
            np.clip(whole.natural(centre + s * half), whole.lower, whole.upper) for s in (-1, 1)
        )
        box = Box(next(ends), next(ends), whole.log)
    return grids
