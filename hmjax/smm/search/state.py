"""One of many searches, as a pytree: what it is told to do, and where it stands."""

from typing import Any, NamedTuple

import jax
import numpy as np

from hmjax.smm.derivatives.differences import FINE
from hmjax.smm.derivatives.evaluator import Evaluation
from hmjax.smm.monitor import State
from hmjax.smm.search import levenberg_marquardt
from hmjax.smm.search.setup import Outcome, Setup

BARRIER_WEIGHT = 0.2
STIFFENING = 10.0  # of the limits, from one search to the next
NEGLIGIBLE = 1e-12  # of the values: an effect this small may be rounding


class Plan(NamedTuple):
    """What changes only between searches, on the host. All is in the search's coordinates."""

    targets: Any
    lower: Any
    upper: Any
    seed: Any
    origin: Any  # the start, which tells the coordinates' sizes
    unit: Any  # the residual that a typical moment's standard error makes
    tolerance: Any
    tested: Any  # whether the slopes have been
    by_differences: Any  # the values whose slopes are not autodiff's
    window: Any  # of differences, in standard errors; from 1 on, shorter steps say nothing
    barrier: Any  # its weight on the model's margins, and on the distances from the limits
    wall: Any  # the weight on those distances to go on with if a trial fails; 0 for none
    limit_sizes: Any
    stiffness: Any  # each limit's residual, for a miss of 1
    shifts: Any  # its multiplier, over the square of that

    def changed(self, **changes: Any) -> "Plan":
        """With the same shapes and types, so that nothing compiles again."""
        like = {name: getattr(self, name) for name in changes}
        return self._replace(**{k: np.full_like(like[k], v) for k, v in changes.items()})

    @property
    def rough(self) -> Any:
        return self.window >= 1

    def sizes(self, point: Any, log: Any, xp: Any = np) -> Any:
        """How large each coordinate is known to be, from its values and bounds; 0 if not at all."""
        size = xp.where(log, 1.0, xp.maximum(abs(point), abs(self.origin)))
        width = self.upper - self.lower
        return xp.where((size == 0) & xp.isfinite(width), width, size)


class Notes(NamedTuple):
    """What the reviews of a search have found so far."""

    distrusted: Any  # the values on which autodiff failed its latest test
    tested_at: Any  # the values where that was
    kinked: Any  # whether it is taken as rough only because smooth steps stalled
    curvature: Any  # the residuals' own, as measured at the end
    tightenings: Any  # of the limits
    restarts: Any


class Search(NamedTuple):
    plan: Plan
    state: Any  # the optimizer's
    here: Evaluation  # at its point
    slopes: Any  # the Jacobian that it goes by there
    unit_steps: Any  # the least moves that have shifted the moments by a standard error
    failure: Any  # the status of the latest trial
    steps: Any
    evaluations: Any
    outcome: Any
    notes: Notes

    @classmethod
    def starting(cls, setup: Setup, point: Any, lower: Any, upper: Any, targets: Any) -> "Search":
        """Its plan has no tolerance yet, so it stops for a review at its first evaluation."""
        count, limits = len(point), np.zeros(len(setup.criterion.limit_rows))
        targets = np.pad(targets, (0, setup.criterion.whitener.shape[1] - len(targets)))
        needed, nothing = np.full(len(targets), not setup.autodiff), np.zeros(0)
        window = 1.0 if (setup.simulated or setup.jumps) and not setup.autodiff else FINE
        wall = BARRIER_WEIGHT * np.any(setup.criterion.least < setup.criterion.most)
        plan = Plan(
            targets, lower, upper, np.uint32(setup.seed), point, setup.unit, np.inf, False, needed,
            window, [BARRIER_WEIGHT, 0], wall, limits + np.inf, limits, limits,
        )  # fmt: skip
        slopes, unknown = np.zeros((len(targets), count)), np.full(count, np.nan)
        here = Evaluation(point, 0, targets, slopes, nothing, nothing, nothing, slopes[:0])
        notes = Notes(needed, targets * np.nan, False, np.zeros((count, count)), 0, 0)
        state = levenberg_marquardt.init(point, np)
        plan = Plan(*map(np.asarray, plan))
        return cls(plan, state, here, slopes, unknown, 0, 0, 0, Outcome.running, notes)

    def changed(self, **changes: Any) -> "Search":
        """With other entries in its plan or its notes."""
        notes = {name: changes.pop(name) for name in Notes._fields if name in changes}
        return self._replace(plan=self.plan.changed(**changes), notes=self.notes._replace(**notes))

    def restarted(self, point: Any = None, **changes: Any) -> "Search":
        """A new Levenberg-Marquardt search, from here unless told otherwise.

        It keeps what the last has learnt of the slopes, unless they get another supplier.
        """
        state = levenberg_marquardt.init(self.state.point if point is None else point, np)
        if not (self.leading or {"by_differences", "window"} & changes.keys()):
            learnt = ("scale", "curvature", "curved")
            state = state._replace(**{name: getattr(self.state, name) for name in learnt})
        return self.changed(**changes)._replace(state=state, outcome=Outcome.running)

    def nearby(self, point: Any = None, **changes: Any) -> "Search":
        """A search of a slightly different problem, which goes by what this one has learnt.

        Its limits keep their multipliers but are soft again, or it would creep from wall to wall.
        """
        softer = STIFFENING**self.notes.tightenings
        changes |= {"stiffness": self.plan.stiffness / softer, "tightenings": 0}
        changes["shifts"] = self.plan.shifts * softer**2
        if (targets := changes.get("targets")) is not None:
            changes["targets"] = np.append(targets, self.plan.targets[len(targets) :])
        return self.restarted(point, restarts=0, **changes)._replace(steps=0, evaluations=0)

    @property
    def leading(self) -> bool:
        """Whether a first-order optimizer has it, which Levenberg-Marquardt will follow."""
        return not isinstance(self.state, levenberg_marquardt.State)

    def arrays(self) -> State:
        return {_name(path): np.asarray(leaf) for path, leaf in jax.tree.leaves_with_path(self)}

    def restored(self, saved: State) -> "Search":
        """This search, with the arrays of another that had the same optimizer."""
        return jax.tree.map_with_path(lambda path, _: saved[_name(path)], self)


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")


def known(unit_steps: Any, xp: Any = np) -> Any:
    """0 for those that have not been measured (NaN), or to which nothing responds (inf)."""
    return xp.where(xp.isfinite(unit_steps), unit_steps, 0.0)


def negligible(values: Any, slopes: Any, sizes: Any, xp: Any = np) -> Any:
    """The coordinates whose slopes may be rounding, which would lead far off if followed."""
    effects = abs(slopes) * xp.where(sizes > 0, sizes, 1.0)
    return xp.all(effects <= NEGLIGIBLE * abs(values)[:, None], axis=0)
