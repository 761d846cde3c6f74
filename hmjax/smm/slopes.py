"""The slopes that a search goes by: taking them up, keeping them fresh, and testing them."""

import numpy as np

from hmjax.smm import gradient_check
from hmjax.smm.differences import FINE, stencil
from hmjax.smm.search_state import FIRST_RADIUS, Search
from hmjax.smm.setup import Setup, other_seed
from hmjax.smm.tasks import Evaluation, Task
from hmjax.smm.unit_steps import measure_unit_steps

NOISE_SEEDS = 4
LARGEST_TOLERANCE = 0.02  # of the moments' size: a wider scale does not pass for a standard error


def settle(search: Search, setup: Setup, evaluation: Evaluation) -> None:
    """Move to an evaluated point. Slopes from differences stay as they were."""
    kept = evaluation.jacobian if search.slopes is None else search.slopes
    search.point, search.here = evaluation.point, evaluation
    search.loss, search.stalled = search.loss_of(setup, evaluation), False
    adopt_slopes(search, setup, np.where(search.by_differences[:, None], kept, evaluation.jacobian))


def arrive(search: Search, setup: Setup, first: Evaluation) -> None:
    """Take up the first evaluation."""
    count = len(search.point)
    if search.unit_steps is None:
        search.unit_steps, search.curvature = np.full(count, np.nan), np.zeros((count, count))
    if setup.tolerances and not search.slopes_verified:
        effects = np.abs(np.nan_to_num(first.jacobian, posinf=0, neginf=0)) @ search.sizes(setup)
        levels = (search.targets, first.values, effects)
        size = max(np.sqrt(np.mean((setup.whitener @ each) ** 2)) for each in levels)
        search.unit = min(search.unit, LARGEST_TOLERANCE * size or np.inf)
    search.point, search.here = first.point, first
    search.first_limit_sizes = search.limit_sizes(setup, first.jacobian)
    settle(search, setup, first)


def adopt_slopes(search: Search, setup: Setup, slopes: np.ndarray) -> None:
    search.slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    negligible = search.negligible(setup)
    # Where trying showed no effect, a tiny slope is rounding, and following it would lead far off.
    search.slopes[:, negligible & np.isinf(search.unit_steps)] = 0
    lengths = search.shift(setup, search.slopes)
    felt = ~negligible & (lengths > 1e-300)
    search.unit_steps = search.unit_steps.copy()
    search.unit_steps[felt] = np.fmin(search.unit_steps[felt], 1 / lengths[felt])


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
    adopt_slopes(
        search, setup, np.where(search.by_differences[:, None], found.jacobian, search.slopes)
    )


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
        adopt_slopes(search, setup, search.slopes + update / np.sum((step / widths) ** 2))


def locate(search: Search, setup: Setup, first: Evaluation) -> Task[Search]:
    """Stand at an evaluated point without searching, and learn its scales."""
    search.barrier_weight, search.rough = 0.0, not setup.autodiff
    arrive(search, setup, first)
    yield from measure_unit_steps(search, setup)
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
        yield from verify_slopes(search, setup)
    return search


def verify_slopes(search: Search, setup: Setup) -> Task[bool]:
    """Tells whether the search now goes by other slopes."""
    if setup.noise_unknown and search.tested_at is None:
        seeds = [other_seed(search.seed, number) for number in range(NOISE_SEEDS)]
        found = yield [search.probe(search.point, False)._replace(seed=seed) for seed in seeds]
        shifts = [each.values - search.here.values for each in found if each.status == 0]
        noise = np.mean((shifts @ setup.whitener.T) ** 2) / 2 if shifts else 0.0
        search.unit = float(np.sqrt(search.unit**2 + noise))
    yield from measure_unit_steps(search, setup)
    verdict = yield from gradient_check.verdict(search.site(setup), autodiff=setup.autodiff)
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
    restart(search)
    settle(search, setup, search.here)
    yield from refresh_slopes(search, setup)
    return True


def restart(search: Search) -> None:
    search.radius, search.stalled, search.curved = FIRST_RADIUS, False, False
    search.surveyed_at, search.rejected_steps = None, 0
