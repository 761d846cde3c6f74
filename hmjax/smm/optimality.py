"""How far a point is from an optimum, in units that do not depend on the problem's."""

from typing import Any, NamedTuple

import numpy as np

from hmjax.smm import optimizers
from hmjax.smm.objective import Evaluation
from hmjax.smm.problem import Problem

EXACT_FIT = 1e-4  # residuals this small beside the targets count as an exact fit
SMALLEST_COLUMN = 1e-8  # beside the largest, over the widths; below it a column is rounding noise


class Start(NamedTuple):
    """What may differ between searches of one problem, in coordinates."""

    point: Any
    lower: Any
    upper: Any
    widths: Any
    columns: Any  # lengths of the columns of the residuals' Jacobian
    targets: Any


def column_lengths(problem: Problem, values: Any, jacobian: Any, widths: Any, xp: Any = np) -> Any:
    """How far the residuals move with each coordinate."""
    slopes = problem.whitener @ jacobian * xp.where(problem.box.log, values, 1.0)
    lengths = xp.linalg.norm(slopes, axis=0)
    return xp.maximum(lengths, SMALLEST_COLUMN * xp.max(lengths * widths) / widths + 1e-150)


def optimality(problem: Problem, start: Start, loss: Any, gradient: Any, xp: Any = np) -> Any:
    """The projected gradient at `start.point`, free of units.

    It is the largest cosine between the residuals and a column of their Jacobian that is free to
    move downhill: 0 at an optimum and at most 1.
    """
    pinned = optimizers.blocked(start.point, gradient, start.lower, start.upper)
    size = xp.linalg.norm(problem.whitener @ problem.targets) + xp.linalg.norm(
        start.columns * xp.where(problem.box.log, 1.0, start.point)
    )
    pull = xp.max(xp.abs(xp.where(pinned, 0.0, gradient)) / (2 * start.columns))
    return pull / (xp.sqrt(loss) + EXACT_FIT * size + 1e-150)


def start_at(problem: Problem, values: np.ndarray, jacobian: Any = None) -> Start:
    box = problem.box
    widths = box.widths(values)
    columns = 1 / widths if jacobian is None else column_lengths(problem, values, jacobian, widths)
    point, lower, upper = map(box.coordinates, (values, box.lower, box.upper))
    return Start(point, lower, upper, widths, columns, problem.targets)


def optimality_at(problem: Problem, values: np.ndarray, evaluation: Evaluation) -> float:
    gradient = evaluation.gradient * np.where(problem.box.log, values, 1.0)
    start = start_at(problem, values, evaluation.jacobian)
    return float(optimality(problem, start, evaluation.loss, gradient))
