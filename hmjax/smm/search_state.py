"""Where a search stands, and the scales by which it measures its surroundings."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hmjax.smm.differences import Neighborhood
from hmjax.smm.monitor import State
from hmjax.smm.setup import Outcome, Setup
from hmjax.smm.tasks import Evaluation, Probe
from hmjax.smm.trust_region import LimitPenalty, Quadratic, active_bounds

# The search first minimises loss * (1 + BARRIER_WEIGHT * squared logs of the margins).
BARRIER_WEIGHT = 0.2
SMALLEST_MARGIN = 1e-12
FIRST_RADIUS = 0.6
WIDEST = 100  # times a value's size: wider bounds say nothing of its scale
STIFFNESS = 1e4  # of a limit, beside the moments
HOLDS = 1e-7  # of a limit's scale: it holds, or binds, within this
NEGLIGIBLE = 1e-9  # of the moments: an effect this small may be rounding
EXACT_FIT = 1e-4  # times the tolerance: misses this small beside the moments are none


@dataclass
class Search:
    """All in coordinates. Every field is a number or an array, so that it can be saved."""

    point: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    targets: np.ndarray
    seed: int
    origin: np.ndarray
    unit: float
    by_differences: np.ndarray  # the moments whose slopes are not autodiff's
    rough: bool = False  # whether steps much shorter than a standard error say nothing
    kinked: bool = False  # whether it is so only because smooth steps stalled
    distrusted: Any = None  # the moments on which autodiff failed its latest test
    untried: bool = False  # whether autodiff has yet to pass its first test
    slopes_verified: bool = False  # whether another search nearby has tested the slopes
    provisional: bool = False  # whether it only supplies another's start, and need not be exact
    here: Any = None  # the Evaluation at `point`
    slopes: Any = None  # the Jacobian that the search goes by
    curvature: Any = None
    curved: bool = False  # whether `curvature` predicts better than Gauss-Newton
    unit_steps: Any = None  # of each coordinate: a move that shifts the moments by a standard error
    stiffness: Any = None  # the residual of each limit, for a miss of 1
    limit_scales: Any = None
    first_limit_sizes: Any = None
    tightenings: int = 0
    radius: float = FIRST_RADIUS
    barrier_weight: float = BARRIER_WEIGHT
    widening: float = 1.0  # of rough moments' differences
    tested_at: Any = None
    refreshed_at: Any = None  # where differences were last taken
    surveyed_at: Any = None  # the centre of the latest central differences
    descent: Any = None  # a first-order optimizer's state, while it leads
    stalled: bool = False
    doubtful: bool = False  # whether a step failed that should not have
    slow_steps: int = 0  # poor steps that were tiny beside what the slopes promise
    rejected_steps: int = 0  # short steps in a row that failed
    loss: float = np.inf
    optimality: float = np.inf
    steps: int = 0
    evaluations: int = 0
    accepted: bool = True
    trial_status: int = 0
    outcome: int = Outcome.running
    history: list[np.ndarray] = field(default_factory=list)

    @classmethod
    def starting(cls, setup: Setup, point: Any, lower: Any, upper: Any, targets: Any) -> "Search":
        targets = np.pad(targets, (0, setup.whitener.shape[1] - len(targets)))
        needed = np.full(len(targets), not setup.autodiff)
        return cls(point, lower, upper, targets, setup.seed, point, setup.unit, needed)

    def warm_started(self, **changes: Any) -> "Search":
        """A search from here on a slightly different problem, which need not test its slopes."""
        known = {
            name: getattr(self, name)
            for name in ("rough", "kinked", "unit_steps", "curvature", "curved")
        }
        given = (self.point, self.lower, self.upper, self.targets, self.seed, self.origin)
        fresh = type(self)(
            *given,
            self.unit,
            self.by_differences,
            slopes_verified=True,
            barrier_weight=0.0,
            **known,
        )
        if "targets" in changes:
            changes["targets"] = np.append(
                changes["targets"], self.targets[len(changes["targets"]) :]
            )
        return dataclasses.replace(fresh, **changes)

    def copy(self) -> "Search":
        return dataclasses.replace(self, history=list(self.history))

    def arrays(self) -> State:
        named = dict(vars(self))
        if here := named.pop("here"):
            named |= {f"here.{name}": value for name, value in here._asdict().items()}
        return {name: np.asarray(value) for name, value in named.items() if value is not None}

    @classmethod
    def restored(cls, saved: State) -> "Search":
        named: dict[str, Any] = {k: v[()] if v.ndim == 0 else v for k, v in saved.items()}
        here = {name: named.pop(f"here.{name}", None) for name in Evaluation._fields}
        named["history"] = list(named["history"])
        search = cls(**named)
        search.here = None if here["point"] is None else Evaluation(**here)
        return search

    @property
    def at_bound(self) -> np.ndarray:
        return (self.point <= self.lower) | (self.point >= self.upper)

    def probe(self, point: np.ndarray, slopes: Any = True) -> Probe:
        return Probe(point, self.here.guess if self.here else None, self.seed, slopes)

    def residuals(self, setup: Setup, evaluation: Evaluation | None = None) -> np.ndarray:
        return setup.whitener @ ((evaluation or self.here).values - self.targets)

    def loss_gradient(self, setup: Setup, evaluation: Evaluation) -> np.ndarray:
        """The derivative of half the loss in each value."""
        return self.residuals(setup, evaluation) @ setup.whitener

    def least_squares(self, setup: Setup) -> np.ndarray:
        """From changes of the values to those of the loss's residuals."""
        return setup.whitener

    def weights(self, setup: Setup) -> np.ndarray:
        """The derivative of half the Lagrangian in each value.

        A binding limit's multiplier is inferred from the condition for an optimum. So is the
        residual of a very precise moment, which drowns in rounding.
        """
        squares, rounding = self.least_squares(setup), self.rounding(setup)
        residuals = squares @ (self.here.values - self.targets)
        below_rounding, binding = np.abs(residuals) <= rounding, self.binding(setup)
        weights = self.loss_gradient(setup, self.here)
        if not (below_rounding.any() or binding.any()):
            return weights
        weights = weights - residuals[below_rounding] @ squares[below_rounding]
        unknown = np.vstack(
            [squares[below_rounding], np.eye(len(weights))[setup.limit_rows][binding]]
        )
        slopes = (self.slopes * self.widths(setup))[:, ~self.at_bound]
        lengths = np.linalg.norm(unknown @ slopes, axis=1).clip(1e-300)
        inferred = np.linalg.lstsq((unknown @ slopes).T / lengths, -weights @ slopes)[0] / lengths
        largest = np.append(rounding[below_rounding], np.full(binding.sum(), np.inf))
        return weights + np.where(np.abs(inferred) <= largest, inferred, 0.0) @ unknown

    def limit_sizes(self, setup: Setup, slopes: np.ndarray) -> np.ndarray:
        """Of each limit's ends, value and terms, whatever the moments say; inf if all are 0."""
        terms = np.abs(slopes[setup.limit_rows]) @ self.sizes(setup)
        parts = np.abs([*setup.limits, self.here.values[setup.limit_rows], terms])
        sizes = np.nan_to_num(parts, posinf=0).max(axis=0)
        return np.where(sizes > 0, sizes, np.inf)

    def shift(self, setup: Setup, changes: np.ndarray) -> np.ndarray:
        """How far each column of changes moves the moments in standard errors, or the limits."""
        limits = changes[setup.limit_rows].T / self.first_limit_sizes
        both = np.concatenate([(setup.whitener @ changes).T / self.unit, limits], axis=-1)
        return np.linalg.norm(both, axis=-1)

    def stiffen(self, setup: Setup) -> None:
        """Make each limit a residual so precise that the search meets it to many digits."""
        values, widths = self.here.values[setup.limit_rows], self.widths(setup)
        effects = np.linalg.norm(self.slopes[setup.limit_rows] * widths, axis=1)
        gaps = np.minimum(*(np.abs(values - end) for end in setup.limits))
        scales = np.where(effects > 0, np.maximum(effects, 1e-3 * gaps), gaps)
        # A parameter that the moments barely feel is very wide, which must not excuse a miss.
        scales = np.fmin(scales, WIDEST * self.limit_sizes(setup, self.slopes))
        self.limit_scales = np.where(scales > 0, scales, 1.0)
        self.stiffness = (
            STIFFNESS * 100**self.tightenings * self.slope_scale(setup) / self.limit_scales
        )

    def slope_scale(self, setup: Setup) -> float:
        """How far a large move shifts the residuals."""
        shift = np.linalg.norm(setup.whitener @ self.slopes * self.widths(setup))
        return float(max(shift, np.sqrt(self.loss), self.unit))

    def _excess(self, setup: Setup, values: np.ndarray) -> np.ndarray:
        return values[setup.limit_rows] - np.clip(values[setup.limit_rows], *setup.limits)

    def violation(self, setup: Setup, evaluation: Evaluation) -> float:
        """What broken limits add to the loss."""
        if self.stiffness is None or not setup.limited:
            return 0.0
        return float(np.sum((self.stiffness * self._excess(setup, evaluation.values)) ** 2))

    def broken(self, setup: Setup) -> np.ndarray:
        return np.abs(self._excess(setup, self.here.values)) > self._nearness(setup)

    def _nearness(self, setup: Setup) -> np.ndarray:
        if not (self.rough and setup.limited) or (self.kinked and not setup.simulated):
            sizes = self.limit_sizes(setup, self.slopes)
            return HOLDS * np.clip(sizes, 1e-4 * self.limit_scales, self.limit_scales)
        effects = self.slopes[setup.limit_rows] @ self.site(setup).frame
        return np.maximum(np.linalg.norm(effects, axis=1) / 10, HOLDS * self.limit_scales)

    def binding(self, setup: Setup) -> np.ndarray:
        if self.stiffness is None:
            return np.zeros(len(setup.limits[0]), bool)
        values, near = self.here.values[setup.limit_rows], self._nearness(setup)
        return (values <= setup.limits[0] + near) | (values >= setup.limits[1] - near)

    def binding_rows(self, setup: Setup) -> np.ndarray:
        """The slopes of the binding limits' residuals."""
        binding = self.binding(setup)
        slopes = self.slopes[setup.limit_rows][binding]
        return slopes * self.stiffness[binding, None] if binding.any() else slopes

    def limit_penalty(
        self, setup: Setup, values: np.ndarray, slopes: np.ndarray, lower: Any, upper: Any
    ) -> LimitPenalty | None:
        if not setup.limited:
            return None
        values, stiffness = values[setup.limit_rows], self.stiffness
        ends = (stiffness * (end - values) for end in (lower, upper))
        return LimitPenalty(stiffness[:, None] * slopes[setup.limit_rows], *ends)

    def merit(self, setup: Setup, evaluation: Evaluation) -> float:
        """The loss, with the barrier and broken limits; inf without a solution or its slopes."""
        loss = self.loss_of(setup, evaluation)
        if loss == np.inf or not np.isfinite(evaluation.jacobian[~self.by_differences]).all():
            return np.inf
        barrier_terms = self.barrier_terms(evaluation)[0]
        return loss * (
            1 + self.barrier_weight * float(barrier_terms @ barrier_terms)
        ) + self.violation(setup, evaluation)

    def magnitude(self, setup: Setup) -> float:
        """What a small fall of the merit is small beside."""
        return self.merit(setup, self.here)

    def room(self, point: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (self.lower - point) / widths, (self.upper - point) / widths

    def loss_of(self, setup: Setup, evaluation: Evaluation) -> float:
        if evaluation.status:
            return np.inf
        with np.errstate(over="ignore"):
            return float(np.sum(self.residuals(setup, evaluation) ** 2))

    def sizes(self, setup: Setup) -> np.ndarray:
        """How large each coordinate is known to be, from its values and bounds; 0 if not at all."""
        size = np.where(setup.log, 1.0, np.maximum(np.abs(self.point), np.abs(self.origin)))
        width = self.upper - self.lower
        return np.where((size == 0) & np.isfinite(width), width, size)

    def widths(self, setup: Setup) -> np.ndarray:
        """A large move of each coordinate: its bounds' width, its size, or what the misses need."""
        distance = max(np.sqrt(self.loss) / self.unit, 1.0)
        needed = np.where(
            np.isfinite(self.unit_steps) & ~setup.log, self.unit_steps * distance, 0.0
        )
        size, width = np.maximum(self.sizes(setup), needed), self.upper - self.lower
        size = np.where(size > 0, size, 1.0)
        return np.where(np.isfinite(width) & (width > 0), np.minimum(width, WIDEST * size), size)

    def negligible(self, setup: Setup) -> np.ndarray:
        """The coordinates whose slopes may be rounding, or are too small to show their scale."""
        effects = np.abs(np.nan_to_num(self.slopes)) * self.sizes(setup)
        return np.all(effects <= NEGLIGIBLE * np.abs(self.here.values)[:, None], axis=0)

    def free(self, setup: Setup) -> np.ndarray:
        gradient = self.weights(setup) @ self.slopes
        return ~active_bounds(self.point, gradient, self.lower, self.upper)

    def near(self, setup: Setup, point: np.ndarray | None, errors: float = 1.0) -> bool:
        """Whether the moments there are within so many standard errors of those here."""
        if point is None:
            return False
        shift = setup.whitener @ (self.slopes @ (self.point - point))
        return bool(np.linalg.norm(shift) <= errors * self.unit)

    def rounding(self, setup: Setup) -> np.ndarray:
        """What an exact fit may leave of each residual."""
        effects = np.abs(self.slopes) @ np.where(setup.log, 1.0, np.abs(self.point))
        share = EXACT_FIT * min(setup.settings.tolerance, 1e-5)
        return share * np.abs(setup.whitener) @ (np.abs(self.targets) + effects)

    def barrier_terms(self, evaluation: Evaluation) -> tuple[np.ndarray, np.ndarray]:
        """Minus the logs of the margins below 1, and their slopes."""
        margins = np.clip(evaluation.margins, SMALLEST_MARGIN, 1.0)
        close = (margins < 1) & (margins > SMALLEST_MARGIN) & (self.barrier_weight > 0)
        slopes = np.nan_to_num(evaluation.margin_jacobian[close], posinf=0, neginf=0)
        return -np.log(margins[close]), -slopes / margins[close, None]

    def quadratic(self, setup: Setup, widths: np.ndarray) -> Quadratic:
        """The loss, raised near the edge of the solvable region.

        A search that runs into that edge sticks there, though a way round may lead downhill.
        """
        slopes, residuals = setup.whitener @ self.slopes * widths, self.residuals(setup)
        barrier_terms, barrier_slopes = self.barrier_terms(self.here)
        limit_penalty = self.limit_penalty(
            setup, self.here.values, self.slopes * widths, *setup.limits
        )
        if len(barrier_terms):
            factor = np.sqrt(1 + self.barrier_weight * barrier_terms @ barrier_terms)
            weight = np.sqrt(self.barrier_weight * self.loss)
            slopes = np.vstack([factor * slopes, weight * barrier_slopes * widths])
            residuals = np.append(factor * residuals, weight * barrier_terms)
            return Quadratic(slopes, residuals, self.unit, limit_penalty=limit_penalty)
        curvature = self.curvature * np.outer(widths, widths) if self.curved else None
        return Quadratic(slopes, residuals, self.unit, curvature, limit_penalty)

    def site(self, setup: Setup, errors: float = 1.0, *, curved: bool = False) -> Neighborhood:
        """Moves that each shift the moments by so many standard errors, at right angles.

        Those that the moments barely feel are cut to a share of the parameter's size. With
        `curved`, so are those along which the residuals' curvature holds the estimate.
        """
        known = np.where(np.isfinite(self.unit_steps), self.unit_steps, 0.0)
        caps = np.maximum(self.sizes(setup) / 2, np.where(setup.log, 0.0, 10 * known))
        caps = np.minimum(np.where(caps > 0, caps, 1.0), (self.upper - self.lower) / 4)
        slopes = np.nan_to_num(self.slopes, posinf=0, neginf=0)
        blank = ~slopes.any(axis=0) & (known > 0)  # autodiff is blind to these
        caps = np.where(blank, np.minimum(caps, errors * known), caps)
        rows = [setup.whitener @ slopes * caps / (errors * self.unit), np.eye(len(caps))]
        if curved:
            eigenvalues, axes = np.linalg.eigh(self.curvature * np.outer(caps, caps))
            rows.append((axes * np.sqrt(np.abs(eigenvalues))).T / (errors * self.unit))
        triangle = np.linalg.qr(np.vstack(rows), mode="r")
        frame = caps[:, None] * np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])
        with np.errstate(divide="ignore"):
            floor = errors * self.unit / np.linalg.norm(setup.whitener, axis=0)
        floor[setup.limit_rows] = np.linalg.norm(slopes[setup.limit_rows] @ frame, axis=1)
        floor = np.minimum(floor / (2 * np.sqrt(len(floor))), 1e300)
        bounds = (self.lower, self.upper)
        return Neighborhood(
            self.here, frame[:, caps > 0], *bounds, floor, self.seed, setup.simulated
        )
