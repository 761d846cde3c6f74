"""One trial in a trust region: the step, its correction, and the verdict on it."""

from typing import NamedTuple

import numpy as np

from hmjax.smm.objective import DERIVATIVE_UNDEFINED
from hmjax.smm.search_state import Search
from hmjax.smm.setup import Setup
from hmjax.smm.tasks import Evaluation, Probe, Task
from hmjax.smm.trust_region import Quadratic

SUFFICIENT_FALL = 1e-4
BY_GRADIENTS = 1e-8  # of the loss: a smaller fall may drown in the model solver's noise
CORRECTIONS = 5
ON_LIMIT = 1e-6  # of a limit's change over the step


class Attempt(NamedTuple):
    trial: Evaluation
    promised: float
    ratio: float  # of the fall to that promise
    move: np.ndarray  # as planned, in coordinates


def attempt(search: Search, setup: Setup) -> Task[Attempt]:
    """Try the best step within the radius, and resize that. It leaves the search where it is."""
    before, widths = search.here, search.widths(setup)
    model = search.quadratic(setup, widths)
    move = model.step(search.radius, *search.room(search.point, widths))
    promised, length = model.fall(move), float(np.linalg.norm(move))
    merit, noise = search.merit(setup, before), BY_GRADIENTS * search.magnitude(setup)
    exact = not (search.rough or search.by_differences.any())

    (trial,) = yield [_moved(search, search.point, move, widths)]
    if promised > noise or setup.limited:
        aim = before.values + search.slopes @ (move * widths)
        goal = merit - promised / 4
        trial = yield from corrected(search, setup, trial, aim, length, goal, fit=exact)
    fall = merit - search.merit(setup, trial)
    if exact and abs(fall) < noise and not len(search.barrier_terms(before)[0]):
        gradients = sum(
            search.loss_gradient(setup, each) @ each.jacobian for each in (before, trial)
        )
        fall = float(gradients @ (before.point - trial.point))
        fall += search.violation(setup, before) - search.violation(setup, trial)
    ratio = fall / promised if promised > 0 else -np.inf

    search.accepted = ratio > SUFFICIENT_FALL
    search.trial_status = trial.status or DERIVATIVE_UNDEFINED * bool(fall == -np.inf)
    if ratio < 0.25:
        search.radius = length / (2 if search.accepted else 4)
    elif ratio > 0.7:
        search.radius = max(search.radius, length * (100 if abs(ratio - 1) < 1e-4 else 2.5))
    return Attempt(trial, promised, ratio, move * widths)


def _moved(search: Search, start: np.ndarray, move: np.ndarray, widths: np.ndarray) -> Probe:
    """A bound is met exactly, whatever the rounding."""
    lower, upper = search.room(start, widths)
    inside = np.clip(start + move * widths, search.lower, search.upper)
    point = np.where(move <= lower, search.lower, np.where(move >= upper, search.upper, inside))
    return search.probe(point)


def corrected(
    search: Search,
    setup: Setup,
    trial: Evaluation,
    aim: np.ndarray,
    length: float,
    goal: float,
    *,
    fit: bool = False,
) -> Task[Evaluation]:
    """Bend a failed step back onto its limits and, with `fit`, to the moments that it aimed at.

    A limit or a precise moment makes a narrow, curved valley, in which straight steps only creep.
    """
    widths, whitener = search.widths(setup), search.least_squares(setup)
    whitener = whitener if fit else whitener[:0]
    rows, lower, upper = setup.limit_rows, *setup.limits
    # The limits that the step ran along are held there.
    span = ON_LIMIT * (np.abs(search.slopes[rows]) @ widths) * length
    lower, upper = (
        np.where(aim[rows] >= upper - span, upper, lower),
        np.where(aim[rows] <= lower + span, lower, upper),
    )
    for _ in range(CORRECTIONS * bool(len(whitener) or setup.limited)):
        merit = search.merit(setup, trial)
        if merit <= goal or not np.isfinite(trial.values[rows]).all():
            break
        slopes = np.where(search.by_differences[:, None], search.slopes, trial.jacobian)
        values, squares = trial.values, whitener
        if merit == np.inf:  # beyond a limit the model may have no solution: aim well inside
            excess = values[rows] - np.clip(values[rows], *setup.limits)
            if not excess.any():
                break
            values, slopes, squares = aim.copy(), search.slopes, whitener[:0]
            values[rows] = trial.values[rows] + excess
        limit_penalty = search.limit_penalty(setup, values, slopes * widths, lower, upper)
        model = Quadratic(
            squares @ slopes * widths,
            squares @ (values - aim),
            search.unit,
            limit_penalty=limit_penalty,
        )
        move = model.step(length / 2, *search.room(trial.point, widths))
        hoped = trial._replace(values=values + slopes @ (move * widths))
        if merit < np.inf and not search.merit(setup, hoped) < goal:
            break
        (bent,) = yield [_moved(search, trial.point, move, widths)]
        if not (search.merit(setup, bent) < merit or merit == np.inf):
            break
        trial, length = bent, max(float(np.linalg.norm(move)), length / 2 * (merit == np.inf))
    return trial


def follow_downward(search: Search, setup: Setup, frame: np.ndarray, least: float) -> Task[None]:
    """Probe along the frame's most downward curve, if the loss has one within its limits."""
    weights = search.weights(setup)
    # A bound that the gradient presses on hides what lies beyond it.
    pull = np.abs(weights @ search.slopes) * np.abs(frame).max(axis=1, initial=0)
    frame = frame * ~(~search.free(setup) & (pull > least))[:, None]
    shifts = np.vstack([search.least_squares(setup) @ search.slopes, search.binding_rows(setup)])
    eigenvalues, axes = np.linalg.eigh(
        (shifts @ frame).T @ (shifts @ frame) + frame.T @ search.curvature @ frame
    )
    for size in (1, -1, 0.1, -0.1) if len(eigenvalues) and eigenvalues[0] < -least else ():
        move = size * frame @ axes[:, 0]
        (trial,) = yield [search.probe(np.clip(search.point + move, search.lower, search.upper))]
        length = float(np.linalg.norm(move / search.widths(setup)))
        aim, goal = search.here.values + search.slopes @ move, search.merit(setup, search.here)
        yield from corrected(search, setup, trial, aim, 4 * length, goal)
