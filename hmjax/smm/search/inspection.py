"""What a search measures where it stands: its scales, and whether its slopes can be trusted."""

from collections.abc import Callable

import numpy as np

from hmjax.smm.derivatives import gradient_check
from hmjax.smm.derivatives.differences import FINE, stencil
from hmjax.smm.derivatives.evaluator import Evaluate, Evaluation, Probe
from hmjax.smm.derivatives.simulation import other_seed
from hmjax.smm.derivatives.unit_steps import unit_step
from hmjax.smm.search.fit import Fit
from hmjax.smm.search.setup import Setup
from hmjax.smm.search.state import Search
from hmjax.smm.search.step import in_errors

NO_GAIN = 1e-4**2  # a fall of the loss, in squared standard errors
DIFFERENCE_TOLERANCE = 1e-6
PROVISIONAL_TOLERANCE = 1e-2
LARGEST_UNIT = 0.02  # of the moments' size: a wider scale does not pass for a standard error
NOISE_SEEDS = 4


def _tolerance(fit: Fit, by_differences: np.ndarray) -> float:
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
        unit=unit, limit_sizes=sizes, tolerance=_tolerance(fit, fit.by_differences)
    )
    lengths = in_errors(fit.setup.criterion, search.plan, fit.slopes)
    search = search._replace(unit_steps=1 / np.where(lengths > 0, lengths, np.nan))
    return search.changed(stiffness=unit / fit.at(search).limit_scales)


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
    verdict = gradient_check.verdict(fit.site, autodiff=setup.autodiff, jumps=setup.jumps)
    search = fit.search.changed(
        tested=True, tested_at=fit.here.values, distrusted=verdict.by_differences
    )
    if search.notes.kinked and not verdict.rough:  # it has stalled on slopes that pass the test
        return fit.at(search), lowest
    needed = fit.by_differences if setup.exact else verdict.by_differences
    supplier = {"by_differences": needed, "window": 1.0 if verdict.rough else FINE}
    return fit.at(
        search.changed(kinked=False, tolerance=_tolerance(fit, needed), **supplier)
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
