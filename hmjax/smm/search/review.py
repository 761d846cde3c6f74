"""Between searches: whether one has reached a minimum, and if not, how the next must differ.

Each rule gives a search that has ended, or one that starts again, or None to pass.
"""

from collections.abc import Callable

import numpy as np

from hmjax.smm.derivatives import gradient_check
from hmjax.smm.derivatives.differences import FINE, curvature_at, stencil
from hmjax.smm.derivatives.evaluator import Evaluate, Evaluation, Probe
from hmjax.smm.derivatives.simulation import other_seed
from hmjax.smm.derivatives.unit_steps import unit_step
from hmjax.smm.search.fit import Fit
from hmjax.smm.search.setup import Outcome, Setup
from hmjax.smm.search.state import BARRIER_WEIGHT, Search
from hmjax.smm.search.step import in_errors

# Gains are falls of the loss, in squared standard errors.
STALLED_GAIN = 0.5**2  # what a search of rough moments may leave for each parameter
NO_GAIN = 1e-4**2
DOWNWARD = 1e-4  # curvature of the loss, beside that of one standard error, that is followed
KINK_OPTIMALITY = 1e-4  # in a solver's noise no step descends, yet the slopes are not 0
DIFFERENCE_TOLERANCE = 1e-6
PROVISIONAL_TOLERANCE = 1e-2
LARGEST_UNIT = 0.02  # of the moments' size: a wider scale does not pass for a standard error
NOISE_SEEDS = 4
CURVATURE_STEP = 0.02  # of a standard error
WIDENING, WIDEST_WINDOW = 3.0, 9.0
STIFFENING, MOST_TIGHTENINGS = 10.0, 7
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


def tolerance(fit: Fit, by_differences: np.ndarray) -> float:
    if fit.setup.provisional:
        return PROVISIONAL_TOLERANCE
    return max(fit.setup.settings.tolerance, DIFFERENCE_TOLERANCE * bool(by_differences.any()))


def calibrated(fit: Fit) -> Search:
    """With the scales that the first evaluation shows."""
    unit = fit.unit
    if fit.setup.tolerances:
        levels = (fit.targets, fit.here.values, abs(fit.slopes) @ fit.sizes)
        size = max(np.sqrt(np.mean((fit.whitener @ each) ** 2)) for each in levels)
        unit = min(unit, LARGEST_UNIT * size or np.inf)
    sizes = np.where(fit.limit_sizes > 0, fit.limit_sizes, np.inf)
    search = fit.search.changed(
        unit=unit, limit_sizes=sizes, tolerance=tolerance(fit, fit.by_differences)
    )
    lengths = in_errors(fit.setup.criterion, search.plan, fit.slopes)
    search = search._replace(unit_steps=1 / np.where(lengths > 0, lengths, np.nan))
    return search.changed(stiffness=STIFFENING * unit / fit.at(search).limit_scales)


def located(fit: Fit) -> Fit:
    """Standing at an evaluated point without searching, with its scales."""
    fit, _ = with_unit_steps(fit.at(calibrated(fit).changed(barrier=0)))
    return _with_differences(fit)


def inspected_at(evaluate: Evaluate, setup: Setup, start: Search, moments: int) -> Fit:
    """Take a point's own moments as the targets, and test the slopes there."""
    (here,) = evaluate([Probe(start.state.trial)])
    fit = Fit(evaluate, setup, start._replace(here=here, slopes=here.jacobian))
    if here.status:
        return fit
    targets = np.append(here.values[:moments], fit.targets[moments:])
    return _with_differences(inspected(located(fit.at(fit.search.changed(targets=targets))))[0])


def _with_differences(fit: Fit) -> Fit:
    if not fit.by_differences.any():
        return fit
    found = stencil(fit.site.scaled(min(float(fit.search.plan.window), 1.0)))
    slopes = np.where(fit.by_differences[:, None], found.jacobian, fit.here.jacobian)
    return fit.at(fit.search._replace(slopes=slopes))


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
    """The search that the barrier kept off the edge is followed by one without it."""
    barrier = fit.search.plan.barrier
    if barrier[1] or (barrier[0] and len(fit.here.margins)):
        return fit.search.restarted(barrier=0)
    return _ended(fit, Outcome.converged) if fit.setup.provisional else None


def inspected(fit: Fit) -> tuple[Fit, Evaluation]:
    """With the slopes tested here, and a supplier that passes. Also the lowest point on the way."""
    search, setup = fit.search, fit.setup
    if setup.noise_unknown and not search.plan.tested:
        seeds = [other_seed(fit.seed, number) for number in range(NOISE_SEEDS)]
        found = fit.evaluate([fit.site.probe(fit.point)._replace(seed=seed) for seed in seeds])
        shifts = [
            fit.whitener @ (each.values - fit.here.values) for each in found if not each.status
        ]
        noise = np.mean(np.square(shifts)) / 2 if shifts else 0.0
        fit = fit.at(search.changed(unit=np.sqrt(fit.unit**2 + noise)))
    fit, lowest = with_unit_steps(fit)
    verdict = gradient_check.verdict(fit.site, autodiff=setup.autodiff)
    search = fit.search.changed(
        tested=True, tested_at=fit.here.values, distrusted=verdict.by_differences
    )
    if search.notes.kinked and not verdict.rough:  # it has stalled on slopes that pass the test
        return fit.at(search), lowest
    needed = fit.by_differences if setup.exact else verdict.by_differences
    supplier = {"by_differences": needed, "window": 1.0 if verdict.rough else FINE}
    return fit.at(
        search.changed(kinked=False, tolerance=tolerance(fit, needed), **supplier)
    ), lowest


def with_unit_steps(fit: Fit) -> tuple[Fit, Evaluation]:
    """Where the slopes show no effect, try ever longer moves. Also the lowest point on the way."""
    seen, steps = [fit.here], fit.search.unit_steps.copy()

    def watched(probes: list[Probe]) -> list[Evaluation]:
        found = fit.evaluate(probes)
        seen[0] = min([seen[0], *found], key=_merit(fit))
        return found

    def shift(change: np.ndarray) -> float:
        return float(in_errors(fit.setup.criterion, fit.search.plan, change))

    for place in np.flatnonzero(fit.negligible & (fit.lower < fit.upper)).tolist():
        steps[place] = unit_step(
            fit.site._replace(evaluate=watched), place, fit.sizes[place] or 1.0, shift
        )
    return fit.at(fit.search._replace(unit_steps=steps)), seen[0]


def _merit(fit: Fit) -> Callable[[Evaluation], float]:
    """What the search minimises. Other points are charged for rounding."""
    plan = fit.search.plan

    def merit(at: Evaluation) -> float:
        excess = plan.stiffness * fit.setup.criterion.excess(at.values, plan.shifts)
        loss = fit.loss_at(at) + excess @ excess
        return (
            np.inf
            if at.status
            else loss + (1e-9 * loss + NO_GAIN * fit.unit**2) * (at is not fit.here)
        )

    return merit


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
    if fit.failure and search.state.outcome == Outcome.stalled and not search.notes.tightenings:
        # The model may stop solving at a limit, which the multipliers would then never feel.
        return search.restarted(barrier=BARRIER_WEIGHT, tightenings=1)
    excess = fit.setup.criterion.excess(fit.here.values, plan.shifts)
    settled = abs(excess - plan.shifts) <= fit.nearness * (1.0 if fit.rough else 0.1)
    if settled.all():
        return None
    if search.notes.tightenings >= MOST_TIGHTENINGS:
        return _ended(fit, Outcome.infeasible) if fit.broken.any() else None
    tightenings = search.notes.tightenings + 1
    stiffness = STIFFENING ** (tightenings + 1) * fit.unit / fit.limit_scales
    shifts = excess * (plan.stiffness / stiffness) ** 2
    return search.restarted(stiffness=stiffness, shifts=shifts, tightenings=tightenings)


def _smooth_end(fit: Fit) -> Search:
    """Newton's step, with measured curvature, must be small, and the loss must curve upwards."""
    arrived = fit.search.state.outcome == Outcome.converged
    if (arrived and fit.setup.trusted) or fit.near(fit.setup.confirmed, np.sqrt(NO_GAIN)):
        return _ended(fit, Outcome.converged)
    if fit.loss <= NO_GAIN * fit.unit**2 and not fit.failure:  # an exact fit is a minimum
        return _converged(fit, 0.0)
    if fit.failure and fit.optimality > KINK_OPTIMALITY:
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
