"""A policy as a candidate for the best one: its slopes, and how far it is from an optimum.

The first value is the objective, and the criterion's whitener its sign: 1 to minimise.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hmjax.smm.derivatives import gradient_check
from hmjax.smm.derivatives.differences import FINE, Neighborhood, curvature_at, stencil
from hmjax.smm.derivatives.evaluator import Evaluate, Evaluation, Probe
from hmjax.smm.search.conditions import HOLDS, Candidate
from hmjax.smm.search.setup import Outcome, Setup

WINDOW = 0.05  # of each size: the move that stands for a standard error, in tests and differences
CURVATURE_STEP, ROUGH_CURVATURE_STEP = 0.01, 3.0  # in windows
ROUNDING = 1e-9  # of its terms: a slope of the Lagrangian below this is 0
DOWNWARD = 1e-6  # curvature, beside the objective's scale, that is followed


class Newton(NamedTuple):
    """Along the bounds and limits, in shares of the sizes."""

    step: np.ndarray
    downward: np.ndarray | None  # a move along which the Lagrangian curves down


@dataclass
class Policy(Candidate):
    """In the search's coordinates. Bounds say nothing of sizes, so their width changes nothing."""

    evaluate: Evaluate
    setup: Setup
    here: Evaluation
    slopes: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    sizes: np.ndarray
    by_differences: np.ndarray
    distrusted: np.ndarray
    curvature: np.ndarray  # half the Lagrangian's Hessian
    rough: bool = False
    kinked: bool = False
    failure: int = 0  # the status of the latest trial
    outcome: int = Outcome.running

    @classmethod
    def starting(
        cls,
        evaluate: Evaluate,
        setup: Setup,
        point: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
    ) -> "Policy":
        (here,) = evaluate([Probe(point)])
        sizes = np.where(setup.criterion.log, 1.0, abs(point))
        needed, flat = np.full(len(here.values), not setup.autodiff), np.zeros((len(point),) * 2)
        slopes = np.nan_to_num(here.jacobian, posinf=0, neginf=0)
        first = cls(evaluate, setup, here, slopes, lower, upper, sizes, needed, needed, flat)
        if here.status:
            return replace(first, outcome=Outcome.no_solution_at_start)
        # From a start at 0, a large move shifts the objective or a limit by its own size.
        levels = np.append(abs(slopes[0]) @ sizes or abs(first.loss), first.limit_sizes)
        with np.errstate(divide="ignore"):
            moves = np.min(np.where(levels > 0, levels, np.inf)[:, None] / abs(slopes), axis=0)
        moves = np.minimum(np.where(np.isfinite(moves), moves, 1.0), upper - lower)
        return replace(first, sizes=np.where(sizes > 0, sizes, moves))

    def loss_at(self, evaluation: Evaluation) -> float:
        return (
            np.inf
            if evaluation.status
            else float(self.setup.criterion.whitener[0] @ evaluation.values)
        )

    @property
    def widths(self) -> np.ndarray:
        return self.sizes

    def loss_weights(self) -> tuple[np.ndarray, np.ndarray]:
        sign = self.setup.criterion.whitener
        return sign[0] / 2, sign[:0]

    @cached_property
    def limit_scales(self) -> np.ndarray:
        """What a window does to each limited value; failing that, its size."""
        effects = WINDOW * np.linalg.norm(self.slopes[1:] * self.sizes, axis=1)
        return np.select([effects > 0, self.limit_sizes > 0], [effects, self.limit_sizes], 1.0)

    @property
    def nearness(self) -> np.ndarray:
        return np.maximum(
            HOLDS * self.limit_sizes, (0.1 if self.rough else HOLDS) * self.limit_scales
        )

    @property
    def site(self) -> Neighborhood:
        moves = np.minimum(WINDOW * self.sizes, (self.upper - self.lower) / 4)
        effects = np.linalg.norm(self.slopes * moves, axis=1)
        around = (np.diag(moves), self.lower, self.upper, 0.2 * effects / np.sqrt(len(moves)))
        return Neighborhood(
            self.evaluate, self.here, *around, self.setup.seed, self.setup.simulated
        )

    def moved(self, point: np.ndarray) -> "Policy":
        """With a point within rounding of a bound put on it."""
        for end in (self.lower, self.upper):
            point = np.where(abs(point - end) <= ROUNDING * self.sizes, end, point)
        probe = Probe(
            np.clip(point, self.lower, self.upper),
            self.here.guess,
        )
        return replace(self, here=self.evaluate([probe])[0]).with_slopes()

    def with_slopes(self) -> "Policy":
        slopes = self.here.jacobian
        if self.by_differences.any() and not self.here.status:
            found = stencil(self.site.scaled(1.0 if self.rough else FINE))
            slopes = np.where(self.by_differences[:, None], found.jacobian, slopes)
        return replace(self, slopes=np.nan_to_num(slopes, posinf=0, neginf=0))

    def surveyed(self) -> "Policy":
        """With the slopes tested here, and the curvature measured."""
        verdict = gradient_check.verdict(self.site, autodiff=self.setup.autodiff)
        needed = self.by_differences if self.setup.exact else verdict.by_differences | self.kinked
        rough = verdict.rough or self.kinked
        new = replace(self, distrusted=verdict.by_differences, by_differences=needed, rough=rough)
        new = new.with_slopes()
        site = new.site.scaled(ROUGH_CURVATURE_STEP if rough else CURVATURE_STEP)
        return replace(new, curvature=curvature_at(site, new.weights, needed, central=rough))

    def on_a_ridge(self) -> bool:
        """Whether some mixture of the exact slopes close by is 0, as at an optimum on a kink."""
        from scipy.optimize import nnls

        if self.distrusted.any() or self.failure:
            return False
        found = stencil(self.site.scaled(CURVATURE_STEP), slopes=True)
        slopes = np.array([each.jacobian for pair in found.pairs for each in pair])
        pulls = np.nan_to_num(self.weights @ slopes) * self.sizes * ~self.pressed
        pulls = np.column_stack([pulls / (abs(pulls).max() or 1.0), np.ones(len(pulls))])
        return bool(nnls(pulls.T, np.eye(pulls.shape[1])[-1])[1] <= DOWNWARD)

    @property
    def hessian(self) -> np.ndarray:
        return self.curvature * np.outer(self.sizes, self.sizes)

    @property
    def scale(self) -> float:
        """How far a large move changes half the objective."""
        return float(np.linalg.norm(self.slopes[0] * self.sizes) / 2 + abs(self.hessian).max())

    @cached_property
    def newton(self) -> Newton:
        criterion, free = self.setup.criterion, ~self.pressed
        slopes, held = self.slopes * self.sizes * free, self.active | self.broken
        lengths = np.linalg.norm(slopes[1:][held], axis=1).clip(1e-300)
        ends = np.where(
            self.limited - criterion.least < criterion.most - self.limited,
            criterion.least,
            criterion.most,
        )
        normals = np.vstack([slopes[1:][held] / lengths[:, None], np.eye(len(free))[~free]])
        misses = np.pad((ends - self.limited)[held] / lengths, (0, np.sum(~free)))
        onto, _, rank, _ = np.linalg.lstsq(normals, misses, ROUNDING)
        along = np.linalg.svd(normals)[2][rank:].T
        bends, axes = np.linalg.eigh(along.T @ self.hessian @ along)
        axes = along @ axes
        pulls = (self.weights @ slopes + self.hessian @ onto) @ axes
        terms = abs(self.weights) @ abs(slopes) + abs(self.hessian).sum(axis=0)
        pulls *= abs(pulls) > ROUNDING * terms @ abs(axes) * (bends < DOWNWARD * terms @ abs(axes))
        step = (onto - axes @ (pulls / np.maximum(bends, abs(pulls)).clip(1e-300))) * free
        curves_down = len(bends) and bends[0] < -DOWNWARD * self.scale
        return Newton(step, axes[:, 0] if curves_down else None)

    @property
    def optimality(self) -> float:
        """The length of Newton's step, as a share of the sizes."""
        return float(abs(self.newton.step).max())
