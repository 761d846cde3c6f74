"""One step of a search: Levenberg-Marquardt in a trust region, with its slopes under watch."""

import numpy as np

from hmjax.smm import gradient_check
from hmjax.smm.convergence import (
    DOUBTFUL_GAIN,
    PATIENCE,
    STALLED_GAIN,
    Lowest,
    measure,
    review,
    review_is_due,
)
from hmjax.smm.objective import DERIVATIVE_UNDEFINED
from hmjax.smm.search_state import FIRST_RADIUS, Search
from hmjax.smm.setup import Outcome, Setup
from hmjax.smm.slopes import arrive, far_window, follow_slopes, refresh_slopes, settle
from hmjax.smm.steps import attempt
from hmjax.smm.tasks import Evaluation, Task, watched
from hmjax.smm.trust_region import secant_curvature
from hmjax.smm.unit_steps import measure_unit_steps

STALL = 1e-13
MOST_REJECTED = 3  # after so many, a simulation is taken to be rough on this scale
CREEP, PROGRESS = 0.01, 0.1  # shares of what is left to gain
BARRIER_OPTIMALITY = 1e-2  # the search drops its barrier this near that loss's minimum
QUICK_WINDOW = 3.0  # standard errors: over fewer, the noise of rough moments would alarm


def step(search: Search, setup: Setup) -> Task[None]:
    """Advance `search` in place. What it does depends on nothing but its own state."""
    return counted(_step(search, setup), search)


def counted(task: Task[None], search: Search) -> Task[None]:
    """A step, entered in the search's history."""

    def count(*_: object) -> None:
        search.evaluations += 1

    yield from watched(task, count)
    if search.outcome in (Outcome.no_solution_at_start, Outcome.running):
        search.steps += 1
        row = [search.loss, search.optimality, search.accepted, *search.point]
        search.history.append(np.array(row))


def first_evaluation(search: Search, setup: Setup) -> Task[Evaluation | None]:
    """None if it fails, which ends the search."""
    (first,) = yield [search.probe(search.point)]
    exact = setup.settings.derivatives == "exact"
    if first.status == 0 and exact and not np.isfinite(first.jacobian).all():
        first = first._replace(status=DERIVATIVE_UNDEFINED)
    if np.isfinite(search.loss_of(setup, first)):
        return first
    search.here, search.outcome = first, Outcome.no_solution_at_start
    return None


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
        if len(search.barrier_terms(search.here)[0]) and (
            search.stalled or search.optimality <= BARRIER_OPTIMALITY or search.rough
        ):
            search.barrier_weight, search.radius, search.stalled = 0.0, FIRST_RADIUS, False
            measure(search, setup)


def _begin(search: Search, setup: Setup) -> Task[None]:
    if not (first := (yield from first_evaluation(search, setup))):
        return
    exact = setup.settings.derivatives == "exact"
    arrive(search, setup, first)
    if not (search.slopes_verified or search.rough):
        lowest = Lowest(search, setup)
        blind = yield from watched(measure_unit_steps(search, setup, _window(search)), lowest.see)
        if setup.autodiff and not exact:
            # No slope at all, though the moments move, needs no further look.
            unseen = not search.slopes.any() and np.isfinite(search.unit_steps).any()
            search.by_differences = unseen | ~np.isfinite(first.jacobian).all(axis=1)
            search.untried = not search.by_differences.any()
        search.rough = bool(search.by_differences.any())
        if blind and lowest.lower(0.0) and not exact:
            settle(search, setup, lowest.evaluation)
    yield from refresh_slopes(search, setup)
    if search.untried and setup.settings.optimizer != "lm":
        yield from _quick_check(search, setup)
    search.stiffen(setup)
    if setup.settings.optimizer != "lm" and not (search.by_differences.any() or setup.limited):
        search.descent = np.zeros(0)
        measure(search, setup)


def _window(search: Search) -> float:
    return max(far_window(search), QUICK_WINDOW)


def _quick_check(search: Search, setup: Setup) -> Task[bool]:
    """Tells whether autodiff failed, so that the search now goes by differences."""
    search.untried = False
    search.by_differences = yield from gradient_check.quick_check(
        search.site(setup, _window(search))
    )
    if not search.by_differences.any():
        return False
    search.rough, search.radius = True, FIRST_RADIUS
    yield from refresh_slopes(search, setup)
    return True


def _try(search: Search, setup: Setup) -> Task[None]:
    before, slopes, merit = search.here, search.slopes, search.magnitude(setup)
    was_curved = search.curved and not len(search.barrier_terms(before)[0])
    trial, promised, ratio, move = yield from attempt(search, setup)
    if search.untried:  # the first step is the first test; only if it fails is another needed
        search.untried = False
        followed = gradient_check.follows(search.site(setup, _window(search)), trial)
        if not followed and (yield from _quick_check(search, setup)):
            if search.accepted:
                settle(search, setup, trial)
            return
    poor = ratio < 0.25 and not search.trial_status
    doubtful = poor and promised < DOUBTFUL_GAIN * search.unit**2
    creeping = doubtful and not search.rough and promised < CREEP * merit * search.optimality**2
    search.doubtful |= doubtful
    progress = ratio * promised > PROGRESS * merit * search.optimality**2
    search.slow_steps = 0 if progress else search.slow_steps + creeping
    if search.accepted:
        settle(search, setup, trial)
        yield from follow_slopes(search, setup, before, trusted=ratio > 0.7)
    else:
        least = STALLED_GAIN * search.unit**2 if search.rough else STALL * merit
        search.stalled = promised <= least or np.array_equal(trial.point, before.point)
        if search.rough:
            yield from follow_slopes(search, setup, before, trusted=False)
    search.rejected_steps = (search.rejected_steps + doubtful) * (not search.accepted)
    search.stalled |= setup.simulated and search.rejected_steps >= MOST_REJECTED
    search.stalled |= creeping and search.slow_steps % PATIENCE == 0  # as along a kink

    if search.accepted and not search.rough:  # learn whether the residuals' curvature matters
        bend = move @ search.curvature @ move
        surprise = promised * (1 - ratio) + bend * was_curved  # to Gauss-Newton
        search.curved = abs(surprise - bend) < abs(surprise) / 2
        bent = search.weights(setup) @ (search.slopes - slopes)
        turned = (
            bent
            + (search.loss_gradient(setup, trial) - search.loss_gradient(setup, before)) @ slopes
        )
        search.curvature = secant_curvature(
            search.curvature, trial.point - before.point, bent, turned
        )
