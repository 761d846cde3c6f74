"""Where an estimate's search stands, and the scales by which its surroundings are measured."""

import math
from functools import cached_property

import numpy as np

from hmjax.smm.derivatives.differences import Neighborhood
from hmjax.smm.derivatives.evaluator import Evaluate, Evaluation
from hmjax.smm.search import step
from hmjax.smm.search.conditions import HOLDS, Candidate
from hmjax.smm.search.setup import Setup
from hmjax.smm.search.state import Search, known, negligible

WIDEST = 100  # times a value's size: wider bounds say nothing of its scale
EXACT_FIT = 1e-11  # of the moments: a smaller miss is rounding
RIGID = 1e5  # standard errors that a binding limit stands for, where it moves by one
ROUGH_NEARNESS = 0.1  # of what a standard error does to a limited value


class Fit(Candidate):
    """A view of a search, in its coordinates."""

    def __init__(self, evaluate: Evaluate, setup: Setup, search: Search) -> None:
        self.evaluate, self.setup, self.search, self.here = evaluate, setup, search, search.here
        plan, notes = search.plan, search.notes
        self.lower, self.upper, self.targets = plan.lower, plan.upper, plan.targets
        self.unit, self.seed, self.rough = float(plan.unit), int(plan.seed), bool(plan.rough)
        self.sizes, self.whitener = (
            plan.sizes(self.point, setup.criterion.log),
            setup.criterion.whitener,
        )
        self.distrusted, self.curvature, self.kinked = (
            notes.distrusted,
            notes.curvature,
            bool(notes.kinked),
        )
        self.outcome, self.failure = int(search.outcome), int(search.failure)
        slopes = np.nan_to_num(search.slopes, posinf=0, neginf=0)
        reach = np.maximum(self.sizes, known(search.unit_steps))
        self.negligible = negligible(self.here.values, slopes, reach)
        self.slopes = slopes * ~self.negligible

    def at(self, search: Search) -> "Fit":
        return Fit(self.evaluate, self.setup, search)

    @property
    def by_differences(self) -> np.ndarray:
        return self.search.plan.by_differences

    @property
    def scale(self) -> float:
        """A change of the loss that matters."""
        return self.unit**2

    @property
    def noisy(self) -> bool:
        """Whether the moments are rough all round, and not just at a kink."""
        return self.rough and (self.setup.simulated or not self.kinked)

    @property
    def optimality(self) -> float:
        """The step that is left: in standard errors if rough, else as a share of the misses."""
        share = float(self.search.state.optimality)
        return share * math.sqrt(self.loss) / self.unit if self.rough else min(share, 1.0)

    @property
    def tolerance(self) -> float:
        """For that."""
        return step.ROUGH_FLOOR if self.rough else float(self.search.plan.tolerance)

    @cached_property
    def residuals(self) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return self.whitener @ (self.here.values - self.targets)

    def loss_at(self, evaluation: Evaluation) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            residuals = self.whitener @ (evaluation.values - self.targets)
            return np.inf if evaluation.status else float(residuals @ residuals)

    @cached_property
    def shifts(self) -> np.ndarray:
        """The residuals' Jacobian."""
        return self.whitener @ self.slopes

    @cached_property
    def below_rounding(self) -> np.ndarray:
        """The residuals that may be all rounding, as those of an exact fit or a precise moment."""
        effects = abs(self.slopes) @ np.where(self.setup.criterion.log, 1.0, abs(self.point))
        return abs(self.residuals) <= EXACT_FIT * abs(self.whitener) @ (abs(self.targets) + effects)

    def loss_weights(self) -> tuple[np.ndarray, np.ndarray]:
        unknown = self.below_rounding & ~self.below_rounding.all()
        # An ordinary moment that happens to be met must not absorb what is left of the gradient.
        unknown &= np.linalg.norm(self.shifts * self.widths, axis=1) > RIGID * np.sqrt(self.loss)
        return (self.residuals * ~self.below_rounding) @ self.whitener, self.whitener[unknown]

    @cached_property
    def widths(self) -> np.ndarray:
        """Its bounds' width, its size, or what the misses need."""
        distance = max(np.sqrt(self.loss) / self.unit, 1.0)
        needed = known(self.search.unit_steps) * distance * ~self.setup.criterion.log
        size, width = np.maximum(self.sizes, needed), self.upper - self.lower
        size = np.where(size > 0, size, 1.0)
        return np.where(np.isfinite(width) & (width > 0), np.minimum(width, WIDEST * size), size)

    def frame(self, shifts: np.ndarray) -> np.ndarray:
        criterion, search = self.setup.criterion, self.search
        return step.frame(criterion, search.plan, self.point, shifts, search.unit_steps)

    @cached_property
    def site(self) -> Neighborhood:
        """Moves that each shift the moments by a standard error, at right angles."""
        frame, rows = self.frame(self.shifts), self.setup.criterion.limit_rows
        with np.errstate(divide="ignore"):
            floor = self.unit / np.linalg.norm(self.whitener, axis=0)
        floor[rows] = np.linalg.norm(self.slopes[rows] @ frame, axis=1)
        floor = np.minimum(floor / (2 * np.sqrt(len(floor))), 1e300)
        around = (frame[:, self.lower < self.upper], self.lower, self.upper, floor)
        return Neighborhood(self.evaluate, self.here, *around, self.seed, self.setup.simulated)

    @cached_property
    def limit_scales(self) -> np.ndarray:
        """What a standard error does to each limited value; failing that, its size."""
        if not self.setup.limited:
            return np.zeros(0)
        effects = np.linalg.norm(
            self.slopes[self.setup.criterion.limit_rows] @ self.site.frame, axis=1
        )
        return np.select([effects > 0, self.limit_sizes > 0], [effects, self.limit_sizes], 1.0)

    @property
    def nearness(self) -> np.ndarray:
        share = ROUGH_NEARNESS if self.noisy else HOLDS
        return np.maximum(HOLDS * self.limit_sizes, share * self.limit_scales)

    def rigid(self, slopes: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Some limits' rows of `slopes`, as those of residuals so precise that they hold."""
        steep = RIGID * self.unit / self.limit_scales
        return (steep[:, None] * slopes[self.setup.criterion.limit_rows])[which]

    def near(self, values: np.ndarray, errors: float) -> bool:
        """Whether these moments are within so many standard errors of those here."""
        return bool(
            np.linalg.norm(self.whitener @ (self.here.values - values)) <= errors * self.unit
        )

    @property
    def measured_optimality(self) -> float:
        """As `optimality`, at a point that no search has reached."""
        step_left = np.sqrt(self.newton()[0])
        return (
            step_left
            if self.rough or not step_left
            else min(step_left * self.unit / np.sqrt(self.loss), 1.0)
        )

    def newton(self) -> tuple[float, np.ndarray, float]:
        """Along the bounds and limits, in squared standard errors: what Newton's step would gain.

        Also the move along which the loss curves upwards least, and by how much.
        """
        shifts = np.vstack([self.shifts, self.rigid(self.slopes, self.active)])
        free = ~self.pressed
        if not free.any():
            return 0.0, np.zeros(len(free)), 0.0
        frame = self.frame(shifts * free)[:, free] * free[:, None]
        moved = shifts @ frame
        bends, axes = np.linalg.eigh(
            (moved.T @ moved + frame.T @ self.curvature @ frame) / self.unit**2
        )
        pulls = self.weights @ (self.slopes @ frame) @ axes / self.unit**2
        # Where the loss is flat, the step is no longer than the misses.
        reach = max(np.sqrt(self.loss) / self.unit, 1.0)
        gain = np.sum(pulls**2 / np.maximum(bends, abs(pulls) / reach).clip(1e-300))
        return float(gain), frame @ axes[:, 0], float(bends[0])
