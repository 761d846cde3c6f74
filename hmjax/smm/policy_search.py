"""The search for a best policy: sequential quadratic programming in the estimator's trust region.

The first value is the objective, and the setup's whitener its sign: 1 to minimise, -1 to maximise.
"""

from dataclasses import dataclass

import numpy as np

from hmjax.smm import gradient_check
from hmjax.smm.convergence import Lowest, limits_hold
from hmjax.smm.differences import FINE, Neighborhood, curvature_at, stencil
from hmjax.smm.search import counted, first_evaluation
from hmjax.smm.search_state import FIRST_RADIUS, WIDEST, Search
from hmjax.smm.setup import Outcome, Setup
from hmjax.smm.steps import attempt, follow_downward
from hmjax.smm.tasks import Evaluation, Task, watched
from hmjax.smm.trust_region import Quadratic

WINDOW = 0.02  # of each width: the move that stands for a standard error, in tests and differences
CURVATURE_STEP = 0.01  # of that window
FLATTEST = 1e-10  # the least curvature of the model, beside the greatest
FLAT_BESIDE_SLOPE = 1e-5
STALL = 1e-15
STALLED_STEP = 1e-4  # of the widths: where the solver's noise stops a search, it is near enough
NOISE = 1e-11  # of the objective
DOWNWARD = 1e-6
MOST_STALLS = 2
UNBOUNDED = 1e30  # times its start


@dataclass
class PolicySearch(Search):
    """`curvature` is half the Lagrangian's Hessian, and `unit` the root of the loss's scale."""

    def loss_of(self, setup: Setup, evaluation: Evaluation) -> float:
        return np.inf if evaluation.status else float(setup.whitener[0] @ evaluation.values)

    def loss_gradient(self, setup: Setup, evaluation: Evaluation) -> np.ndarray:
        return setup.whitener[0] / 2

    def least_squares(self, setup: Setup) -> np.ndarray:
        return setup.whitener[:0]

    def magnitude(self, setup: Setup) -> float:
        return abs(self.loss) + self.unit**2 + self.violation(setup, self.here)

    def rounding(self, setup: Setup) -> np.ndarray:
        return np.zeros(0)

    def widths(self, setup: Setup) -> np.ndarray:
        size, width = self.sizes(setup), self.upper - self.lower
        size = np.fmax(size, self.unit_steps)
        size = np.where(size > 0, size, 1.0)
        return np.where(np.isfinite(width) & (width > 0), np.minimum(width, WIDEST**2 * size), size)

    def slope_scale(self, setup: Setup) -> float:
        widths = self.widths(setup)
        bend = np.linalg.norm(self.curvature * np.outer(widths, widths))
        return float(np.sqrt(np.linalg.norm(self.slopes[0] * widths) + bend)) or 1.0

    def quadratic(self, setup: Setup, widths: np.ndarray) -> Quadratic:
        """With the curvature made positive, which a sum of squares can express."""
        gradient = self.loss_gradient(setup, self.here) @ self.slopes * widths
        curvature = self.curvature * np.outer(widths, widths)
        eigenvalues, axes = np.linalg.eigh(curvature)
        binding = self.binding_rows(setup) * widths
        if eigenvalues[0] < 0 and len(binding):  # only the curvature along the limits matters
            normals = binding / np.linalg.norm(binding, axis=1, keepdims=True).clip(1e-300)
            eigenvalues, axes = np.linalg.eigh(
                curvature - 10 * eigenvalues[0] * normals.T @ normals
            )
        least = FLATTEST * np.abs(eigenvalues).max() or FLAT_BESIDE_SLOPE * np.linalg.norm(gradient)
        least = max(least, FLATTEST * np.linalg.norm(gradient), 1e-20 * self.unit**2)
        roots = np.sqrt(np.maximum(np.abs(eigenvalues), least))
        limit_penalty = self.limit_penalty(
            setup, self.here.values, self.slopes * widths, *setup.limits
        )
        return Quadratic(
            (axes * roots).T,
            gradient @ axes / roots,
            0.1 * roots.min(),
            limit_penalty=limit_penalty,
        )

    def site(self, setup: Setup, errors: float = 1.0, *, curved: bool = False) -> Neighborhood:
        moves = WINDOW * errors * self.widths(setup) * (self.lower < self.upper)
        effects = np.linalg.norm(np.nan_to_num(self.here.jacobian) * moves, axis=1)
        frame, floor = np.diag(moves)[:, moves > 0], 0.2 * effects / np.sqrt(len(moves))
        return Neighborhood(
            self.here, frame, self.lower, self.upper, floor, self.seed, setup.simulated
        )


def step(search: Search, setup: Setup) -> Task[None]:
    """As the estimator's. Its optimality is the length of Newton's step, in widths."""
    return counted(_step(search, setup), search)


def _step(search: Search, setup: Setup) -> Task[None]:
    if search.here is None:
        if first := (yield from first_evaluation(search, setup)):
            search.here, search.barrier_weight = first, 0.0
            if not search.slopes_verified:
                search.unit_steps = np.full(len(search.point), np.nan)
            yield from _settle(search, setup, first)
            if not search.slopes_verified:
                search.curvature = np.zeros((len(search.point),) * 2)
                search.unit_steps = _unknown_scales(search, setup)
                yield from _survey(search, setup)
            search.stiffen(setup)
    elif search.stalled or search.optimality <= _tolerance(search, setup):
        search.accepted = False
        yield from _review(search, setup)
    else:
        yield from _try(search, setup)
    if np.any(np.abs(search.point) > UNBOUNDED * np.where(search.origin, np.abs(search.origin), 1)):
        search.outcome = Outcome.unbounded
    if search.outcome == Outcome.running:
        search.optimality = _step_left(search, setup)[0]


def _unknown_scales(search: Search, setup: Setup) -> np.ndarray:
    """For a start at 0 without bounds: a move that shifts the objective or a limit by its size."""
    sizes, slopes = search.sizes(setup), np.abs(search.slopes)
    objective = slopes[0] @ sizes or abs(search.loss) or np.inf
    levels = np.append(objective, search.limit_sizes(setup, search.slopes))
    with np.errstate(divide="ignore"):
        steps = np.min(levels[:, None] / slopes, axis=0)
    return np.where(sizes > 0, np.nan, np.where(np.isfinite(steps), steps, 1.0))


def _tolerance(search: Search, setup: Setup) -> float:
    if search.rough:
        return WINDOW / 20
    return max(setup.settings.tolerance, 1e-6 * search.by_differences.any())


def _step_left(search: Search, setup: Setup) -> tuple[float, float]:
    """Its length and its gain. One that gains only rounding, as along a ridge, has no length."""
    widths = search.widths(setup)
    model = search.quadratic(setup, widths)
    move = model.step(1.0, *search.room(search.point, widths))
    gain = model.fall(move)
    length = min(
        float(np.abs(move).max(initial=0)), np.sqrt(max(gain, 0) / FLATTEST**0.5) / search.unit
    )
    return length, gain


def _settle(search: Search, setup: Setup, evaluation: Evaluation) -> Task[None]:
    search.point, search.here, search.stalled = evaluation.point, evaluation, False
    search.loss, slopes = search.loss_of(setup, evaluation), evaluation.jacobian
    if search.by_differences.any():
        found = yield from stencil(search.site(setup, 1.0 if search.rough else FINE))
        slopes = np.where(search.by_differences[:, None], found.jacobian, slopes)
    search.slopes = np.nan_to_num(slopes, posinf=0, neginf=0)


def _survey(search: Search, setup: Setup) -> Task[None]:
    """Test the slopes, and measure the curvature."""
    verdict = yield from gradient_check.verdict(search.site(setup), autodiff=setup.autodiff)
    search.distrusted, search.rough = verdict.by_differences, verdict.rough or search.kinked
    if setup.settings.derivatives != "exact":
        search.by_differences = verdict.by_differences | search.kinked
    yield from _settle(search, setup, search.here)
    site = search.site(setup, 3.0 if search.rough else CURVATURE_STEP)
    if search.stiffness is None:
        search.stiffen(setup)
    weights = search.weights(setup)
    search.curvature = yield from curvature_at(
        site, weights, search.by_differences, central=search.rough
    )
    search.unit, search.surveyed_at = search.slope_scale(setup), search.point
    search.radius = max(search.radius, FIRST_RADIUS)


def _try(search: Search, setup: Setup) -> Task[None]:
    before, slopes = search.here, search.slopes
    tried = yield from attempt(search, setup)
    if not search.accepted:
        least = WINDOW / 20 if search.rough else 1e-12
        spent = tried.promised <= STALL * search.unit**2
        search.stalled = spent or search.radius * np.sqrt(len(search.point)) < least
        return
    yield from _settle(search, setup, tried.trial)
    # The symmetric rank-one update, which keeps what a measured Hessian knows.
    move = search.point - before.point
    miss = search.weights(setup) @ (search.slopes - slopes) - search.curvature @ move
    widths = search.widths(setup)
    sound = abs(miss @ move) > 1e-4 * np.linalg.norm(miss * widths) * np.linalg.norm(move / widths)
    if sound and not search.rough:
        search.curvature = search.curvature + np.outer(miss, miss) / (miss @ move)


def _review(search: Search, setup: Setup) -> Task[None]:
    lowest, stalled = Lowest(search, setup), search.stalled
    stale = not (search.slopes_verified or np.array_equal(search.surveyed_at, search.point))
    if stale and search.slow_steps <= MOST_STALLS * (1 + 4 * (not stalled)):
        search.slow_steps += 1
        yield from watched(_survey(search, setup), lowest.see)
    length, gain = _step_left(search, setup)
    near = length <= STALLED_STEP or gain <= NOISE * search.magnitude(setup)
    near |= search.rough and not search.trial_status  # the result says how far off it may be
    arrived = length <= _tolerance(search, setup) or (stalled and near)
    if not arrived and not search.stalled:
        return
    if arrived and not search.slopes_verified:
        frame, least = search.site(setup).frame, DOWNWARD * (WINDOW * search.unit) ** 2
        yield from watched(follow_downward(search, setup, frame, least), lowest.see)
    if lowest.lower(DOWNWARD * WINDOW**2) and not search.rough:
        yield from _settle(search, setup, lowest.evaluation)
        search.radius, search.accepted = FIRST_RADIUS, True
    elif (outcome := limits_hold(search, setup)) != Outcome.converged:
        search.outcome = outcome
    elif arrived:
        responds = search.slopes[0].any() or search.curvature.any() or search.steps > 1
        search.outcome = Outcome.converged if responds or search.slopes_verified else Outcome.flat
    elif search.trial_status or search.kinked or setup.settings.derivatives == "exact":
        search.outcome = Outcome.stalled
    else:  # a kink: look from further off
        search.kinked = True
        yield from _survey(search, setup)
    search.optimality = length
