"""Between searches: whether one has reached a minimum, and if not, how the next must differ.

Each rule gives a search that has ended, or one that starts again, or None to pass.
"""

import numpy as np

from hmjax.smm.derivatives.differences import curvature_at
from hmjax.smm.derivatives.evaluator import Evaluation
from hmjax.smm.search.fit import Fit
from hmjax.smm.search.inspection import NO_GAIN, calibrated, inspected
from hmjax.smm.search.setup import Outcome
from hmjax.smm.search.state import STIFFENING, Search

# Gains are falls of the loss, in squared standard errors.
STALLED_GAIN = 0.5**2  # what a search of rough moments may leave for each parameter
DOWNWARD = 1e-4  # curvature of the loss, beside that of one standard error, that is followed
KINK_OPTIMALITY = 1e-4  # in a solver's noise no step descends, yet the slopes are not 0
CURVATURE_STEP = 0.02  # of a standard error
WIDENING, WIDEST_WINDOW = 3.0, 9.0
LIGHTENING, LIGHTEST_WALL = 0.01, 1e-8
MOST_TIGHTENINGS = 8
MOST_RESTARTS = 40


def review(fit: Fit) -> Search:
    for rule in (_start, _handover, _barrier, _slopes, _limits):
        if isinstance(found := rule(fit), Search):
            break
        fit = found or fit
    else:
        found = _rough_end(fit) if fit.rough else _smooth_end(fit)
    restarts = fit.search.notes.restarts + 1
    return (
        _ended(fit, Outcome.stalled)
        if restarts > MOST_RESTARTS
        else found.changed(restarts=restarts)
    )


def _ended(fit: Fit, outcome: Outcome) -> Search:
    responds = fit.slopes.any() or np.all(fit.lower == fit.upper) or fit.below_rounding.all()
    return fit.search._replace(
        outcome=Outcome.flat if outcome == Outcome.converged and not responds else outcome
    )


def _start(fit: Fit) -> Search | None:
    search = fit.search
    if search.state.outcome == Outcome.no_solution_at_start:
        undefined = ~np.isfinite(search.slopes).all(axis=1) & ~fit.by_differences
        if np.isfinite(fit.loss) and undefined.any() and not fit.setup.exact:
            return search.restarted(by_differences=fit.by_differences | undefined)
        return _ended(fit, Outcome.no_solution_at_start)
    return calibrated(fit).restarted() if np.isinf(search.plan.tolerance) else None


def _handover(fit: Fit) -> Search | None:
    return fit.search.restarted(barrier=0) if fit.search.leading else None


def _barrier(fit: Fit) -> Search | None:
    """The search that the barrier kept off the edge is followed by one without it.

    A model may stop solving at a limit, which the multipliers would then never feel. So after a
    failed trial, the limits are approached from within, under ever lighter barriers.
    """
    barrier, wall = fit.search.plan.barrier, fit.search.plan.wall
    if fit.failure and wall and not barrier[1] and fit.search.state.outcome == Outcome.stalled:
        lighter = wall * LIGHTENING * (wall > LIGHTEST_WALL)
        return fit.search.restarted(barrier=[barrier[0], wall], wall=lighter)
    if barrier[1] or (barrier[0] and len(fit.here.margins)):
        return fit.search.restarted(barrier=0)
    # Slopes of 0 may be autodiff's fault, and would leave the next search no better a start.
    done = fit.setup.provisional and (fit.setup.trusted or fit.slopes.any())
    return _ended(fit, Outcome.converged) if done else None


def _slopes(fit: Fit) -> Search | Fit | None:
    """They are tested where a search ends, unless they have been nearby."""
    before = fit.search
    if fit.setup.trusted or fit.near(before.notes.tested_at, 3.0 if fit.rough else 1.0):
        return None
    tested, lowest = inspected(fit)
    search = tested.search
    if lowest is not fit.here and not (fit.setup.exact and tested.distrusted.any()):
        return search.restarted(lowest.point, tested_at=fit.here.values * np.nan)
    same = tested.rough == fit.rough and np.array_equal(tested.by_differences, fit.by_differences)
    doubted = not before.plan.tested and before.state.outcome == Outcome.stalled
    unchanged = same and not doubted and np.array_equal(tested.negligible, fit.negligible)
    return (
        tested
        if unchanged
        else search.restarted(**({} if same else {"window": search.plan.window}))
    )


def _limits(fit: Fit) -> Search | None:
    """The method of multipliers: shift each limit by its last excess, and make it stiffer."""
    search, plan = fit.search, fit.search.plan
    if not fit.setup.limited:
        return None
    criterion = fit.setup.criterion
    excess = criterion.excess(fit.here.values, plan.shifts)
    released = (excess * plan.shifts < 0) & (criterion.least < criterion.most)
    settled = abs(excess - plan.shifts) <= fit.nearness * (1.0 if fit.rough else 0.1)
    if np.all(settled & ~released):
        return None
    if search.notes.tightenings >= MOST_TIGHTENINGS:
        return _ended(fit, Outcome.infeasible) if fit.broken.any() else None
    tightenings = search.notes.tightenings + 1
    stiffness = STIFFENING**tightenings * fit.unit / fit.limit_scales
    shifts = excess * ~released * (plan.stiffness / stiffness) ** 2
    return search.restarted(stiffness=stiffness, shifts=shifts, tightenings=tightenings)


def _smooth_end(fit: Fit) -> Search:
    """Newton's step, with measured curvature, must be small, and the loss must curve upwards."""
    arrived = fit.search.state.outcome == Outcome.converged
    if (arrived and fit.setup.trusted) or fit.near(fit.setup.confirmed, np.sqrt(NO_GAIN)):
        return _ended(fit, Outcome.converged)
    if fit.loss <= NO_GAIN * fit.unit**2 and not fit.failure:  # an exact fit is a minimum
        return _converged(fit, 0.0)
    if fit.failure and fit.optimality > KINK_OPTIMALITY and not fit.active.any():
        return _ended(fit, Outcome.stalled)
    curvature = curvature_at(fit.site.scaled(CURVATURE_STEP), fit.weights, fit.by_differences)
    fit = fit.at(fit.search.changed(curvature=curvature))
    gain, move, bend = fit.newton()
    if bend < -DOWNWARD and (lower := _downhill(fit, move)) is not None:
        return fit.search.restarted(lower, tightenings=0)
    share = np.sqrt(gain * fit.unit**2 / fit.loss)
    if share > KINK_OPTIMALITY and gain > NO_GAIN:  # a kink, or noise: look from further off
        return fit.search.restarted(kinked=True, window=1.0)
    return _converged(fit, share)


def _converged(fit: Fit, optimality: float) -> Search:
    state = fit.search.state._replace(optimality=np.fmin(fit.search.state.optimality, optimality))
    return _ended(fit.at(fit.search._replace(state=state)), Outcome.converged)


def _downhill(fit: Fit, move: np.ndarray) -> np.ndarray | None:
    """A point along this move at which the Lagrangian is lower."""
    rows = fit.setup.criterion.limit_rows

    def rise(at: Evaluation) -> float:
        priced = 2 * fit.weights[rows] @ (at.values[rows] - fit.limited)
        return np.inf if at.status else fit.loss_at(at) + priced - fit.loss

    points = [fit.site.at(size * move) for size in (1, -1, 0.1, -0.1)]
    lowest = min(fit.evaluate([fit.site.probe(point) for point in points]), key=rise)
    return lowest.point if rise(lowest) < -1e-9 * fit.loss - NO_GAIN * fit.unit**2 else None


def _rough_end(fit: Fit) -> Search:
    """Little must be left to gain, or no step succeed even on wider differences."""
    setup, window = fit.setup, float(fit.search.plan.window)
    outcome = Outcome.converged
    if fit.optimality**2 > STALLED_GAIN * len(fit.point):
        if not (fit.failure or setup.exact) and window < WIDEST_WINDOW:
            return fit.search.restarted(window=window * WIDENING, by_differences=True)
        # Without draws or sampling errors, this is no noise but a jump in the model.
        at_a_jump = setup.tolerances and not setup.simulated
        if fit.failure or at_a_jump or (setup.exact and fit.distrusted.any()):
            outcome = Outcome.stalled
    # Differences that only led the way are not the slopes to report.
    needed = fit.by_differences & (fit.distrusted | (not setup.autodiff))
    slopes = np.where(needed[:, None], fit.search.slopes, fit.here.jacobian)
    search = fit.search.changed(by_differences=needed, window=1.0)._replace(slopes=slopes)
    return _ended(fit.at(search), outcome)
