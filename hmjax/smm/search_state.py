"""Where a search stands, and the scales by which it measures its surroundings."""

import dataclasses
import enum
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hmjax.smm.differences import Site
from hmjax.smm.monitor import State
from hmjax.smm.tasks import Evaluation, Probe
from hmjax.smm.trust_region import Quadratic, blocked

MAX_STEPS = {"lm": 300, "lbfgs": 3_000, "adam": 10_000}
CAUTION = 0.2  # the search first minimises loss * (1 + CAUTION * squared logs of the margins)
SMALLEST_MARGIN = 1e-12
FIRST_RADIUS = 0.3
WIDEST = 100  # times a value's size: wider bounds say nothing of its scale
NEGLIGIBLE = 1e-9  # of the moments: an effect this small may be rounding
EXACT_FIT = 1e-4  # times the tolerance: misses this small beside the moments are none


class Outcome(enum.IntEnum):
    running = 0
    converged = 1
    stalled = 2
    out_of_steps = 3
    no_solution_at_start = 4
    flat = 5


@dataclass(frozen=True)
class Settings:
    optimizer: str = "lm"
    learning_rate: float = 0.01
    tolerance: float = 1e-7
    max_steps: int = MAX_STEPS["lm"]
    derivatives: str = "auto"


@dataclass(frozen=True)
class Setup:
    """What all searches of one problem share."""

    settings: Settings
    whitener: np.ndarray
    log: np.ndarray
    unit: float  # the residual that a typical moment's standard error makes
    tolerances: bool  # whether those are mere scales, which may dwarf the moments
    autodiff: bool
    simulated: bool
    noise_unknown: bool  # whether the simulation's noise must be measured
    seed: int


def other_seed(seed: int, number: int) -> int:
    return int(np.random.SeedSequence([int(seed), number]).generate_state(1)[0])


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
    vouched: bool = False  # whether another search nearby has tested the slopes
    provisional: bool = False  # whether it only supplies another's start, and need not be exact
    here: Any = None  # the Evaluation at `point`
    slopes: Any = None  # the Jacobian that the search goes by
    curvature: Any = None
    curved: bool = False  # whether `curvature` predicts better than Gauss-Newton
    reach: Any = None  # the move of each coordinate that shifts the moments by a standard error
    radius: float = FIRST_RADIUS
    caution: float = CAUTION
    widening: float = 1.0  # of rough moments' differences
    tested_at: Any = None
    refreshed_at: Any = None  # where differences were last taken
    surveyed_at: Any = None  # the centre of the latest central differences
    descent: Any = None  # a first-order optimizer's state, while it leads
    stalled: bool = False
    doubtful: bool = False  # whether a step failed that should not have
    setbacks: int = 0  # poor steps that were tiny beside what the slopes promise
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
        needed = np.full(len(targets), not setup.autodiff)
        return cls(point, lower, upper, targets, setup.seed, point, setup.unit, needed)

    def follower(self, **changes: Any) -> "Search":
        """A search from here on a slightly different problem, which need not test its slopes."""
        known = {
            name: getattr(self, name)
            for name in ("rough", "kinked", "reach", "curvature", "curved")
        }
        given = (self.point, self.lower, self.upper, self.targets, self.seed, self.origin)
        fresh = Search(*given, self.unit, self.by_differences, vouched=True, caution=0.0, **known)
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

    def probe(self, point: np.ndarray, slopes: Any = True) -> Probe:
        return Probe(point, self.here.guess if self.here else None, self.seed, slopes)

    def residuals(self, setup: Setup, evaluation: Evaluation | None = None) -> np.ndarray:
        return setup.whitener @ ((evaluation or self.here).values - self.targets)

    def weights(self, setup: Setup) -> np.ndarray:
        """The derivative of half the loss in each moment.

        A very precise moment's residual drowns in rounding, so it is inferred from the others'.
        """
        residuals = self.residuals(setup)
        drowned = np.abs(residuals) <= self.rounding(setup)
        if drowned.any():
            slopes = (setup.whitener @ self.slopes * self.widths(setup))[:, self.free(setup)]
            pull = residuals[~drowned] @ slopes[~drowned]
            inferred = np.linalg.lstsq(slopes[drowned].T, -pull)[0]
            plausible = np.abs(inferred) <= self.rounding(setup)[drowned]
            residuals[drowned] = np.where(plausible, inferred, 0.0)
        return residuals @ setup.whitener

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
        needed = np.where(np.isfinite(self.reach) & ~setup.log, self.reach * distance, 0.0)
        size, width = np.maximum(self.sizes(setup), needed), self.upper - self.lower
        size = np.where(size > 0, size, 1.0)
        return np.where(np.isfinite(width) & (width > 0), np.minimum(width, WIDEST * size), size)

    def negligible(self, setup: Setup) -> np.ndarray:
        """The coordinates whose slopes may be rounding, or are too small to show their scale."""
        effects = np.abs(np.nan_to_num(self.slopes)) * self.sizes(setup)
        return np.all(effects <= NEGLIGIBLE * np.abs(self.here.values)[:, None], axis=0)

    def free(self, setup: Setup) -> np.ndarray:
        gradient = self.residuals(setup) @ setup.whitener @ self.slopes
        return ~blocked(self.point, gradient, self.lower, self.upper)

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

    def risks(self, evaluation: Evaluation) -> tuple[np.ndarray, np.ndarray]:
        """Minus the logs of the margins below 1, and their slopes."""
        margins = np.clip(evaluation.margins, SMALLEST_MARGIN, 1.0)
        close = (margins < 1) & (margins > SMALLEST_MARGIN) & (self.caution > 0)
        slopes = np.nan_to_num(evaluation.margin_jacobian[close], posinf=0, neginf=0)
        return -np.log(margins[close]), -slopes / margins[close, None]

    def quadratic(self, setup: Setup, widths: np.ndarray) -> Quadratic:
        """The loss, raised near the edge of the solvable region.

        A search that runs into that edge sticks there, though a way round may lead downhill.
        """
        slopes, residuals = setup.whitener @ self.slopes * widths, self.residuals(setup)
        risks, risk_slopes = self.risks(self.here)
        if len(risks):
            factor = np.sqrt(1 + self.caution * risks @ risks)
            weight = np.sqrt(self.caution * self.loss)
            slopes = np.vstack([factor * slopes, weight * risk_slopes * widths])
            return Quadratic(slopes, np.append(factor * residuals, weight * risks))
        curvature = self.curvature * np.outer(widths, widths) if self.curved else None
        return Quadratic(slopes, residuals, curvature)

    def site(self, setup: Setup, errors: float = 1.0, *, curved: bool = False) -> Site:
        """Moves that each shift the moments by so many standard errors, at right angles.

        Those that the moments barely feel are cut to a share of the parameter's size. With
        `curved`, so are those along which the residuals' curvature holds the estimate.
        """
        known = np.where(np.isfinite(self.reach), self.reach, 0.0)
        caps = np.maximum(self.sizes(setup) / 2, np.where(setup.log, 0.0, 10 * known))
        caps = np.minimum(np.where(caps > 0, caps, 1.0), (self.upper - self.lower) / 4)
        slopes = np.nan_to_num(self.slopes, posinf=0, neginf=0)
        blank = ~slopes.any(axis=0) & (known > 0)  # autodiff is blind to these
        caps = np.where(blank, np.minimum(caps, errors * known), caps)
        rows = [setup.whitener @ slopes * caps / (errors * self.unit), np.eye(len(caps))]
        if curved:
            bends, axes = np.linalg.eigh(self.curvature * np.outer(caps, caps))
            rows.append((axes * np.sqrt(np.maximum(bends, 0))).T / (errors * self.unit))
        triangle = np.linalg.qr(np.vstack(rows), mode="r")
        frame = caps[:, None] * np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])
        with np.errstate(divide="ignore"):
            floor = errors * self.unit / np.linalg.norm(setup.whitener, axis=0)
        floor = np.minimum(floor / (2 * np.sqrt(len(floor))), 1e300)
        bounds = (self.lower, self.upper)
        return Site(self.here, frame[:, caps > 0], *bounds, floor, self.seed, setup.simulated)
