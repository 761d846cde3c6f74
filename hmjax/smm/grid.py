"""Grid and random search on the estimator's own compiled objective: the baseline."""

from typing import NamedTuple

import numpy as np
from jax import Array

from hmjax.smm import batch, objective
from hmjax.smm.monitor import Monitor
from hmjax.smm.problem import Box, Problem


class Points(NamedTuple):
    values: np.ndarray
    loss: np.ndarray  # inf where the status is not 0
    status: np.ndarray


def _loss(problem: Problem, values: Array) -> tuple[Array, Array]:
    evaluation = objective.evaluate(problem, values)
    return evaluation.loss, evaluation.status


def evaluate_points(
    problem: Problem, values: np.ndarray, batch_size: int, monitor: Monitor, stage: str = "grid"
) -> Points:
    return Points(values, *batch.sweep(_loss, problem, values, batch_size, monitor, stage))


def factorial(box: Box, points: int) -> np.ndarray:
    """Every combination of `points` values a parameter, from bound to bound."""
    shares = np.linspace(0, 1, points)[:, None] if points > 1 else np.array([[0.5]])
    levels = box.from_unit_cube(shares).T
    mesh = np.meshgrid(*levels, indexing="ij", copy=False)
    return np.stack(mesh, axis=-1).reshape(-1, len(levels))


def refine(
    problem: Problem, points: int, rounds: int, batch_size: int, monitor: Monitor
) -> list[Points]:
    """Full grids, each on a box half as wide as the last, round the best point so far."""
    box, whole = problem.box, problem.box
    lower, upper = whole.coordinates(whole.lower), whole.coordinates(whole.upper)
    grids: list[Points] = []
    for done in range(1, rounds + 1):
        stage = f"grid {done}"
        grids.append(evaluate_points(problem, factorial(box, points), batch_size, monitor, stage))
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
