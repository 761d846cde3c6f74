"""One step of a search: Levenberg-Marquardt in a trust region, with its slopes under watch."""

import numpy as np

from hmjax.smm import trust
from hmjax.smm.objective import DERIVATIVE_UNDEFINED
from hmjax.smm.reach import measure_reach
from hmjax.smm.review import (
    DOUBTFUL_GAIN,
    PATIENCE,
    STALLED_GAIN,
    Lowest,
    arrive,
    far_window,
    follow_slopes,
    measure,
    refresh_slopes,
    review,
    review_is_due,
    settle,
)
from hmjax.smm.search_state import FIRST_RADIUS, Outcome, Search, Setup
from hmjax.smm.tasks import Evaluation, Probe, Task, watched
from hmjax.smm.trust_region import Quadratic, secant_curvature

SUFFICIENT_FALL = 1e-4
BY_GRADIENTS = 1e-8  # of the loss: a smaller fall may drown in the model solver's noise
STALL = 1e-13
CREEP = 1e-2  # of what is left to gain
CAUTIOUS_OPTIMALITY = 1e-2  # the search drops its caution this near that loss's minimum
CORRECTIONS = 5
GLANCE_WINDOW = 3.0  # standard errors: over fewer, the noise of rough moments would alarm


def step(search: Search, setup: Setup) -> Task[None]:
    """Advance `search` in place. What it does depends on nothing but its own state."""

    def count(*_: object) -> None:
        search.evaluations += 1

    yield from watched(_step(search, setup), count)
    if search.outcome == Outcome.no_solution_at_start or search.outcome == Outcome.running:
        search.steps += 1
        row = [search.loss, search.optimality, search.accepted, *search.point]
        search.history.append(np.array(row))


def _step(search: Search, setup: Setup) -> Task[None]:
    if search.here is None:
        yield from _begin(search, setup)
    elif search.descent is not None:
        from hmjax.smm.descent import descend  # optax is slow to import

        yield from descend(search, setup)
    else:
        search.accepted = False
        if review_is_due(search, setup):
            yield from review(search, setup)
        if search.outcome == Outcome.running and not review_is_due(search, setup):
            yield from _try(search, setup)
    if search.outcome == Outcome.running and search.descent is None:
        measure(search, setup)
        if len(search.risks(search.here)[0]) and (
            search.stalled or search.optimality <= CAUTIOUS_OPTIMALITY or search.rough
        ):
            search.caution, search.radius, search.stalled = 0.0, FIRST_RADIUS, False
            measure(search, setup)


def _begin(search: Search, setup: Setup) -> Task[None]:
    (first,) = yield [search.probe(search.point)]
    exact = setup.settings.derivatives == "exact"
    if first.status == 0 and exact and not np.isfinite(first.jacobian).all():
        first = first._replace(status=DERIVATIVE_UNDEFINED)
    if first.status or not np.isfinite(search.loss_of(setup, first)):
        search.here, search.outcome = first, Outcome.no_solution_at_start
        return
    arrive(search, setup, first)
    if not (search.vouched or search.rough):
        lowest, window = Lowest(search, setup), max(far_window(search), GLANCE_WINDOW)
        blind = yield from watched(measure_reach(search, setup, window), lowest.see)
        if setup.autodiff and not exact:
            # No slope at all, though the moments move, needs no further look.
            unseen = not search.slopes.any() and np.isfinite(search.reach).any()
            doubted = unseen or (yield from trust.glance(search.site(setup, window)))
            search.by_differences = doubted | ~np.isfinite(first.jacobian).all(axis=1)
        search.rough = bool(search.by_differences.any())
        if blind and lowest.lower(0.0) and not exact:
            settle(search, setup, lowest.evaluation)
    yield from refresh_slopes(search, setup)
    if setup.settings.optimizer != "lm" and not search.by_differences.any():
        search.descent = np.zeros(0)
        measure(search, setup)


def _merit(search: Search, setup: Setup, evaluation: Evaluation) -> float:
    """The loss, raised by caution; inf without a solution or without the slopes that are needed."""
    loss = search.loss_of(setup, evaluation)
    if loss == np.inf or not np.isfinite(evaluation.jacobian[~search.by_differences]).all():
        return np.inf
    risks = search.risks(evaluation)[0]
    return loss * (1 + search.caution * float(risks @ risks))


def _moved(search: Search, start: np.ndarray, move: np.ndarray, widths: np.ndarray) -> Probe:
    """A bound is met exactly, whatever the rounding."""
    lower, upper = (search.lower - start) / widths, (search.upper - start) / widths
    inside = np.clip(start + move * widths, search.lower, search.upper)
    point = np.where(move <= lower, search.lower, np.where(move >= upper, search.upper, inside))
    return search.probe(point)


def _try(search: Search, setup: Setup) -> Task[None]:
    before, widths = search.here, search.widths(setup)
    model = search.quadratic(setup, widths)
    room = ((search.lower - search.point) / widths, (search.upper - search.point) / widths)
    move = model.step(search.radius, *room, search.unit)
    promised, length = model.fall(move), float(np.linalg.norm(move))
    merit, exact = _merit(search, setup, before), not (search.rough or search.by_differences.any())

    (trial,) = yield [_moved(search, search.point, move, widths)]
    if exact and promised > BY_GRADIENTS * merit:
        aim = (model.residuals + model.slopes @ move)[: len(setup.whitener)]
        trial = yield from _corrected(search, setup, trial, aim, length, merit - promised / 4)
    fall = merit - _merit(search, setup, trial)
    if exact and abs(fall) < BY_GRADIENTS * merit and not len(search.risks(before)[0]):
        ends = (search.residuals(setup, e) @ setup.whitener @ e.jacobian for e in (before, trial))
        fall = float(sum(ends) @ (before.point - trial.point))
    ratio = fall / promised if promised > 0 else -np.inf

    search.accepted = ratio > SUFFICIENT_FALL
    search.trial_status = trial.status or DERIVATIVE_UNDEFINED * bool(fall == -np.inf)
    doubtful = (
        ratio < 0.25 and promised < DOUBTFUL_GAIN * search.unit**2 and not search.trial_status
    )
    creeping = doubtful and not search.rough and promised < CREEP * merit * search.optimality**2
    search.setbacks += creeping
    if ratio < 0.25:
        search.radius = length / (2 if search.accepted else 4)
        search.doubtful |= doubtful
    elif ratio > 0.7:
        search.radius = max(search.radius, length * (100 if abs(ratio - 1) < 1e-4 else 2.5))
    if search.accepted:
        yield from _take(search, setup, trial, fall, trusted=ratio > 0.7)
    else:
        least = STALLED_GAIN * search.unit**2 if search.rough else STALL * merit
        search.stalled = promised <= least or np.array_equal(trial.point, before.point)
        if search.rough:
            yield from follow_slopes(search, setup, before, trusted=False)
    search.stalled |= creeping and search.setbacks % PATIENCE == 0  # as along a kink


def _take(
    search: Search, setup: Setup, trial: Evaluation, fall: float, *, trusted: bool
) -> Task[None]:
    """Move to the trial, and learn from the step whether the residuals' curvature matters."""
    before = search.here
    slopes, residuals = setup.whitener @ search.slopes, search.residuals(setup)
    settle(search, setup, trial)
    yield from follow_slopes(search, setup, before, trusted=trusted)
    if not search.rough:
        move, new = trial.point - before.point, search.residuals(setup)
        plain = Quadratic(slopes, residuals).fall(move)
        search.curved = abs(plain - move @ search.curvature @ move - fall) < abs(plain - fall) / 2
        gradient = new @ setup.whitener @ search.slopes
        bent, turned = gradient - new @ slopes, gradient - residuals @ slopes
        search.curvature = secant_curvature(search.curvature, move, bent, turned)


def _corrected(
    search: Search, setup: Setup, trial: Evaluation, aim: np.ndarray, length: float, goal: float
) -> Task[Evaluation]:
    """Bend a failed step back towards the residuals that it aimed at, while that promises success.

    A precise moment makes a narrow, curved valley, which straight steps could only creep along.
    """
    widths = search.widths(setup)
    for _ in range(CORRECTIONS):
        merit = _merit(search, setup, trial)
        if merit <= goal or merit == np.inf:
            break
        residuals = search.residuals(setup, trial)
        model = Quadratic(setup.whitener @ trial.jacobian * widths, residuals - aim)
        room = ((search.lower - trial.point) / widths, (search.upper - trial.point) / widths)
        move = model.step(length / 2, *room, search.unit)
        if not np.sum((residuals + model.slopes @ move) ** 2) < goal:
            break
        (bent,) = yield [_moved(search, trial.point, move, widths)]
        if not _merit(search, setup, bent) < merit:
            break
        trial, length = bent, float(np.linalg.norm(move))
    return trial
