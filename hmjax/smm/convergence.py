"""Whether a search has reached a minimum."""

import numpy as np

from hmjax.smm.differences import curvature_at, stencil
from hmjax.smm.search_state import FIRST_RADIUS, Search
from hmjax.smm.setup import Outcome, Setup
from hmjax.smm.slopes import adopt_slopes, refresh_slopes, restart, settle, verify_slopes
from hmjax.smm.steps import follow_downward
from hmjax.smm.tasks import Evaluation, Probe, Task, watched

# Gains are falls of the loss, in squared standard errors.
ROUGH_GAIN = 0.05**2  # a search of rough moments ends when no more than this is left
STALLED_GAIN = 0.5**2  # or when a step fails with no more than this left for each parameter
DOUBTFUL_GAIN = 0.1**2  # a step that promises less, and fails, puts the slopes in doubt
PROVISIONAL_OPTIMALITY = 1e-2
NO_GAIN = 1e-4**2
KINK_OPTIMALITY = 1e-4  # at a kink or in a solver's noise no step descends, yet slopes are not 0
DIFFERENCE_TOLERANCE = 1e-6
CURVATURE_STEP = 0.02  # of a standard error
DOWNWARD = 1e-4  # curvature of the loss, beside that of one standard error, that is followed
PATIENCE = 8  # setbacks, after which a search counts as stalled
MOST_WIDENING = 9.0
MOST_TIGHTENINGS = 2


class Lowest:
    """Keeps the best point among a search's probes."""

    def __init__(self, search: Search, setup: Setup) -> None:
        self._search, self._setup = search, setup
        self.evaluation, self._loss = search.here, search.merit(setup, search.here)

    def see(self, probe: Probe, evaluation: Evaluation) -> None:
        search = self._search
        usable = probe.seed == search.seed and (probe.slopes or search.by_differences.all())
        if usable and (loss := search.merit(self._setup, evaluation)) < self._loss:
            self.evaluation, self._loss = evaluation, loss

    def lower(self, gain: float) -> bool:
        """Whether it beats the search's point by this gain, and by more than rounding."""
        search = self._search
        merit, size = search.merit(self._setup, search.here), search.magnitude(self._setup)
        blur = np.sum(search.rounding(self._setup) ** 2) + 1e-9 * size
        return self._loss < merit - gain * search.unit**2 - blur


def _gain(search: Search, setup: Setup) -> float:
    widths = search.widths(setup)
    room, rounding = search.room(search.point, widths), search.rounding(setup)
    return search.quadratic(setup, widths).gain(*room, rounding) / search.unit**2


def measure(search: Search, setup: Setup) -> None:
    """The step that is left: in standard errors if rough, else as a share of the misses."""
    step = np.sqrt(_gain(search, setup))
    residual_length = np.sqrt(search.loss + search.violation(setup, search.here)) / search.unit
    search.optimality = float(
        step if search.rough or not step else min(step / residual_length, 1.0)
    )


def tolerance(search: Search, setup: Setup) -> float:
    if search.provisional:
        return np.sqrt(STALLED_GAIN) if search.rough else PROVISIONAL_OPTIMALITY
    if search.rough:
        return float(np.sqrt(ROUGH_GAIN))
    return max(setup.settings.tolerance, DIFFERENCE_TOLERANCE * search.by_differences.any())


def _tested(search: Search, setup: Setup) -> bool:
    return search.slopes_verified or search.near(
        setup, search.tested_at, 3.0 if search.rough else 1.0
    )


def review_is_due(search: Search, setup: Setup) -> bool:
    ended = search.stalled or search.optimality <= tolerance(search, setup)
    return ended or (search.doubtful and not _tested(search, setup))


def review(search: Search, setup: Setup) -> Task[None]:
    """End the search, or change its point or its slopes so that it can go on."""
    if search.provisional:
        search.outcome = Outcome.converged
        return
    lowest = Lowest(search, setup)
    outcome = yield from watched(_examine(search, setup), lowest.see)
    # Among rough values, some neighbour is lower by chance.
    chance = search.rough and not search.stalled and search.slopes.any()
    margin = (1 + np.sqrt(search.loss) / search.unit) * chance + DOUBTFUL_GAIN * search.rough
    blind = setup.settings.derivatives == "exact" and np.any(search.distrusted)
    if not blind and lowest.lower(margin):
        if search.negligible(setup).any():  # such slopes cannot tell how far the jump is
            search.tested_at = np.full_like(search.point, np.nan)
        settle(search, setup, lowest.evaluation)
        search.radius, search.accepted, search.curved = FIRST_RADIUS, True, False
        yield from refresh_slopes(search, setup)
        outcome = Outcome.running
    search.outcome = outcome
    if outcome == Outcome.running:
        measure(search, setup)


def _examine(search: Search, setup: Setup) -> Task[Outcome]:
    if not _tested(search, setup) and (yield from verify_slopes(search, setup)):
        return Outcome.running
    if not review_is_due(search, setup):
        return Outcome.running
    outcome = yield from (_rough_end if search.rough else _smooth_end)(search, setup)
    if outcome != Outcome.running and (verdict := limits_hold(search, setup)) != Outcome.converged:
        return verdict
    fits = np.all(np.abs(search.residuals(setup)) <= search.rounding(setup))
    responds = search.slopes.any() or np.all(search.lower == search.upper)
    return Outcome.flat if outcome == Outcome.converged and not (responds or fits) else outcome


def limits_hold(search: Search, setup: Setup) -> Outcome:
    """Converged if so. If not, they are made stiffer, until it is clear that they cannot."""
    if not search.broken(setup).any():
        return Outcome.converged
    if search.tightenings == MOST_TIGHTENINGS:
        return Outcome.infeasible
    search.tightenings += 1
    search.stiffen(setup)
    restart(search)
    return Outcome.running


def _smooth_end(search: Search, setup: Setup) -> Task[Outcome]:
    """Newton's step, with measured curvature, must be small, and the loss must curve upwards."""
    if search.stalled and search.trial_status and search.optimality > KINK_OPTIMALITY:
        return Outcome.stalled
    if search.stalled and setup.simulated and search.optimality > KINK_OPTIMALITY:
        return _roughen(search)
    if search.optimality == 0 and search.loss <= NO_GAIN * search.unit**2:
        search.curvature = np.zeros_like(search.curvature)  # an exact fit is a minimum
    elif search.stalled or not search.slopes_verified:
        yield from _measure_curvature(search, setup)
    if search.optimality <= tolerance(search, setup):
        return Outcome.converged
    if not search.stalled:
        return Outcome.running
    if search.optimality <= KINK_OPTIMALITY or _gain(search, setup) <= NO_GAIN:
        return Outcome.converged
    if search.slow_steps == PATIENCE:  # measured curvature may yet end the creeping
        search.slow_steps, search.stalled = PATIENCE + 1, False
        return Outcome.running
    return _roughen(search)


def _roughen(search: Search) -> Outcome:
    """At a kink or in noise, look from further off."""
    search.rough = search.kinked = search.stalled = True
    search.rejected_steps, search.surveyed_at = 0, None
    return Outcome.running


def _measure_curvature(search: Search, setup: Setup) -> Task[None]:
    from_values = search.by_differences
    weights = search.weights(setup)
    site = search.site(setup)
    search.curvature = yield from curvature_at(site.scaled(CURVATURE_STEP), weights, from_values)
    search.curved = False
    measure(search, setup)
    if search.optimality > tolerance(search, setup):
        search.curved = True
        measure(search, setup)
    yield from follow_downward(search, setup, site.frame, DOWNWARD * search.unit**2)


def _rough_end(search: Search, setup: Setup) -> Task[Outcome]:
    """With central differences from near here, little must be left to gain, or no step succeed."""
    if not search.near(setup, search.surveyed_at, search.widening):
        yield from _survey(search, setup)
        return (
            Outcome.converged if search.optimality <= tolerance(search, setup) else Outcome.running
        )
    if search.optimality**2 <= (STALLED_GAIN * len(search.point) if search.stalled else ROUGH_GAIN):
        return Outcome.converged
    if search.trial_status:
        return Outcome.stalled
    if search.widening >= MOST_WIDENING or setup.settings.derivatives == "exact":
        yield from stencil(search.site(setup), slopes=True)  # the lowest is followed
        blind = np.any(search.distrusted) and search.widening < 2
        # With neither draws nor sampling errors, this is no noise but a jump in the model.
        at_a_jump = setup.tolerances and not setup.simulated
        return Outcome.stalled if blind or at_a_jump else Outcome.converged
    search.widening *= 3
    yield from _survey(search, setup)
    return Outcome.running


def _survey(search: Search, setup: Setup) -> Task[None]:
    site = search.site(setup, search.widening, curved=not search.by_differences.any())
    found = yield from stencil(site, slopes=True)
    weights = search.weights(setup)
    restart(search)
    search.refreshed_at = search.point
    # Once a search has stalled on autodiff's slopes, those across the stencil may find a way on.
    across = search.by_differences | (search.widening > 2)
    adopt_slopes(search, setup, np.where(across[:, None], found.jacobian, search.slopes))
    search.curvature = found.curvature(weights * ~search.by_differences)
    search.surveyed_at, search.curved = search.point, True
    measure(search, setup)
