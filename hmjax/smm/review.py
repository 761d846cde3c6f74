"""Whether a search has reached a minimum, and whether the slopes that say so can be believed."""

import numpy as np

from hmjax.smm import trust
from hmjax.smm.differences import FINE, curvature_at, stencil
from hmjax.smm.reach import measure_reach
from hmjax.smm.search_state import FIRST_RADIUS, Outcome, Search, Setup, other_seed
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
NOISE_SEEDS = 4
LARGEST_TOLERANCE = 0.02  # of the moments' size: a wider scale does not pass for a standard error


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


def settle(search: Search, setup: Setup, evaluation: Evaluation) -> None:
    """Move to an evaluated point. Slopes from differences stay as they were."""
    kept = evaluation.jacobian if search.slopes is None else search.slopes
    search.point, search.here = evaluation.point, evaluation
    search.loss, search.stalled = search.loss_of(setup, evaluation), False
    _adopt(search, setup, np.where(search.by_differences[:, None], kept, evaluation.jacobian))


def arrive(search: Search, setup: Setup, first: Evaluation) -> None:
    """Take up the first evaluation."""
    count = len(search.point)
    if search.reach is None:
        search.reach, search.curvature = np.full(count, np.nan), np.zeros((count, count))
    if setup.tolerances and not search.vouched:
        effects = np.abs(np.nan_to_num(first.jacobian, posinf=0, neginf=0)) @ search.sizes(setup)
        levels = (search.targets, first.values, effects)
        size = max(np.sqrt(np.mean((setup.whitener @ each) ** 2)) for each in levels)
        search.unit = min(search.unit, LARGEST_TOLERANCE * size or np.inf)
    settle(search, setup, first)


def _adopt(search: Search, setup: Setup, slopes: np.ndarray) -> None:
    search.slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    negligible = search.negligible(setup)
    # Where trying showed no effect, a tiny slope is rounding, and following it would lead far off.
    search.slopes[:, negligible & np.isinf(search.reach)] = 0
    lengths = np.linalg.norm(setup.whitener @ search.slopes, axis=0)[~negligible] / search.unit
    search.reach = search.reach.copy()
    search.reach[~negligible] = np.fmin(search.reach[~negligible], 1 / np.maximum(lengths, 1e-300))


def far_window(search: Search) -> float:
    """In standard errors. Far from the optimum, wider differences are as good and less noisy."""
    return max(1.0, 0.1 * np.sqrt(search.loss) / search.unit)


def refresh_slopes(search: Search, setup: Setup) -> Task[None]:
    """New differences, where they are needed."""
    if not search.by_differences.any():
        return
    window, search.refreshed_at = max(search.widening, far_window(search)), search.point
    site = search.site(setup, window) if search.rough else search.site(setup).scaled(FINE)
    found = yield from stencil(site, central=not search.rough)
    _adopt(search, setup, np.where(search.by_differences[:, None], found.jacobian, search.slopes))


def follow_slopes(search: Search, setup: Setup, before: Evaluation, *, trusted: bool) -> Task[None]:
    """After a step. While rough differences predict well, Broyden's rule saves taking more."""
    if not (search.rough and search.by_differences.any()):
        return (yield from refresh_slopes(search, setup))
    window = 3 * max(search.widening, far_window(search))
    if not (trusted or search.near(setup, search.refreshed_at, window)):
        return (yield from refresh_slopes(search, setup))
    if not search.near(setup, before.point, window):
        step, widths = search.point - before.point, search.widths(setup)
        surprise = search.here.values - before.values - search.slopes @ step
        update = np.outer(surprise * search.by_differences, step / widths**2)
        _adopt(search, setup, search.slopes + update / np.sum((step / widths) ** 2))


def _gain(search: Search, setup: Setup) -> float:
    widths = search.widths(setup)
    room, rounding = search.room(search.point, widths), search.rounding(setup)
    return search.quadratic(setup, widths).gain(*room, rounding) / search.unit**2


def measure(search: Search, setup: Setup) -> None:
    """The step that is left: in standard errors if rough, else as a share of the misses."""
    step = np.sqrt(_gain(search, setup))
    misses = np.sqrt(search.loss + search.breach(setup, search.here)) / search.unit
    search.optimality = float(step if search.rough or not step else min(step / misses, 1.0))


def tolerance(search: Search, setup: Setup) -> float:
    if search.provisional:
        return np.sqrt(STALLED_GAIN) if search.rough else PROVISIONAL_OPTIMALITY
    if search.rough:
        return float(np.sqrt(ROUGH_GAIN))
    return max(setup.settings.tolerance, DIFFERENCE_TOLERANCE * search.by_differences.any())


def _tested(search: Search, setup: Setup) -> bool:
    return search.vouched or search.near(setup, search.tested_at, 3.0 if search.rough else 1.0)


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
    if not _tested(search, setup) and (yield from test_slopes(search, setup)):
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
    _restart(search)
    return Outcome.running


def locate(search: Search, setup: Setup, first: Evaluation) -> Task[Search]:
    """Stand at an evaluated point without searching, and learn its scales."""
    search.caution, search.rough = 0.0, not setup.autodiff
    arrive(search, setup, first)
    yield from measure_reach(search, setup)
    yield from refresh_slopes(search, setup)
    search.stiffen(setup)
    return search


def inspect(search: Search, setup: Setup) -> Task[Search]:
    """Take a point's own moments as the targets, and test the slopes there."""
    (search.here,) = yield [search.probe(search.point)]
    if search.here.status == 0:
        moments = setup.limit_rows.start
        search.targets = np.append(search.here.values[:moments], search.targets[moments:])
        yield from locate(search, setup, search.here)
        yield from test_slopes(search, setup)
    return search


def test_slopes(search: Search, setup: Setup) -> Task[bool]:
    """Tells whether the search now goes by other slopes."""
    if setup.noise_unknown and search.tested_at is None:
        seeds = [other_seed(search.seed, number) for number in range(NOISE_SEEDS)]
        found = yield [search.probe(search.point, False)._replace(seed=seed) for seed in seeds]
        shifts = [each.values - search.here.values for each in found if each.status == 0]
        noise = np.mean((shifts @ setup.whitener.T) ** 2) / 2 if shifts else 0.0
        search.unit = float(np.sqrt(search.unit**2 + noise))
    yield from measure_reach(search, setup)
    verdict = yield from trust.verdict(search.site(setup), autodiff=setup.autodiff)
    search.tested_at, search.doubtful, search.distrusted = (
        search.point,
        False,
        verdict.by_differences,
    )
    if setup.settings.derivatives == "exact":
        verdict = verdict._replace(by_differences=search.by_differences)
    if search.kinked and not verdict.rough:  # it has stalled on the slopes that pass the test
        return False
    if verdict.rough == search.rough and np.array_equal(
        verdict.by_differences, search.by_differences
    ):
        return False
    search.by_differences, search.rough, search.kinked = *verdict, False
    _restart(search)
    settle(search, setup, search.here)
    yield from refresh_slopes(search, setup)
    return True


def _restart(search: Search) -> None:
    search.radius, search.stalled, search.curved = FIRST_RADIUS, False, False
    search.surveyed_at, search.refusals = None, 0


def _smooth_end(search: Search, setup: Setup) -> Task[Outcome]:
    """Newton's step, with measured curvature, must be small, and the loss must curve upwards."""
    if search.stalled and search.trial_status and search.optimality > KINK_OPTIMALITY:
        return Outcome.stalled
    if search.stalled and setup.simulated and search.optimality > KINK_OPTIMALITY:
        return _roughen(search)
    if search.optimality == 0 and search.loss <= NO_GAIN * search.unit**2:
        search.curvature = np.zeros_like(search.curvature)  # an exact fit is a minimum
    elif search.stalled or not search.vouched:
        yield from _measure_curvature(search, setup)
    if search.optimality <= tolerance(search, setup):
        return Outcome.converged
    if not search.stalled:
        return Outcome.running
    if search.optimality <= KINK_OPTIMALITY or _gain(search, setup) <= NO_GAIN:
        return Outcome.converged
    if search.setbacks == PATIENCE:  # measured curvature may yet end the creeping
        search.setbacks, search.stalled = PATIENCE + 1, False
        return Outcome.running
    return _roughen(search)


def _roughen(search: Search) -> Outcome:
    """At a kink or in noise, look from further off."""
    search.rough = search.kinked = search.stalled = True
    search.refusals, search.surveyed_at = 0, None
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
        return (
            Outcome.stalled
            if np.any(search.distrusted) and search.widening < 2
            else Outcome.converged
        )
    search.widening *= 3
    yield from _survey(search, setup)
    return Outcome.running


def _survey(search: Search, setup: Setup) -> Task[None]:
    site = search.site(setup, search.widening, curved=not search.by_differences.any())
    found = yield from stencil(site, slopes=True)
    weights = search.weights(setup)
    _restart(search)
    search.refreshed_at = search.point
    # Once a search has stalled on autodiff's slopes, those across the stencil may find a way on.
    across = search.by_differences | (search.widening > 2)
    _adopt(search, setup, np.where(across[:, None], found.jacobian, search.slopes))
    search.curvature = found.curvature(weights * ~search.by_differences)
    search.surveyed_at, search.curved = search.point, True
    measure(search, setup)
