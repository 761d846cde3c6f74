"""The search for a best policy: rounds of SciPy's SLSQP, each judged by our own conditions.

SLSQP is given coordinates in which the measured curvature is 1 in every direction, so that its
first step is Newton's and units do not matter. What it says of its own success is ignored.
"""

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hmjax.smm.derivatives.evaluator import Evaluate, Evaluation, Probe
from hmjax.smm.search.inspection import DIFFERENCE_TOLERANCE
from hmjax.smm.search.policy import ROUNDING, WINDOW, Policy
from hmjax.smm.search.setup import Outcome, Setup

ROUNDS = 12
ITERATIONS = 60  # in a round: by then the sizes and the curvature are out of date
SHRINKING = 0.01  # the most that a round cuts a size, as its coordinate nears 0
FLATTEST = 1e-6  # of the objective's scale: the least curvature that SLSQP is told of
ACCURACY = 1e-14
POLISHED, POLISHES = 1e-3, 3  # a shorter Newton step is taken on trust, as values cannot judge it
STALLED_STEP = 1e-4  # where the solver's noise stops a search, it is near enough
ROUGH_STEP = 2 * WINDOW
UNBOUNDED = 1e20  # times its first size

Note = Callable[[Policy], None]  # told of each step


class _Stop(Exception):
    """Ends SLSQP from within."""


def best_policy(start: Policy, note: Note = lambda _: None) -> Policy:
    """With its outcome. If the setup is trusted, the start's slopes and curvature are too."""
    policy, settings, steps = start, start.setup.settings, 0
    if policy.outcome:
        return policy

    def step(taken: Policy) -> None:
        nonlocal steps
        steps += 1
        note(taken)
        if np.any(abs(taken.point) > UNBOUNDED * start.sizes):
            raise _Stop(replace(taken, outcome=Outcome.unbounded))
        if steps >= settings.max_steps:
            raise _Stop(replace(taken, outcome=Outcome.out_of_steps))

    stuck = False
    try:
        step(policy := policy if policy.setup.trusted else policy.surveyed())
        for _ in range(ROUNDS):
            policy = _polished(policy, step)
            near = ROUGH_STEP if policy.rough else STALLED_STEP
            arrived = policy.optimality <= (near if stuck else _tolerance(policy))
            if arrived and not policy.broken.any():
                if (lower := _downhill(policy)) is None:
                    flat = not (steps > 1 or policy.scale or policy.setup.trusted)
                    return replace(policy, outcome=Outcome.flat if flat else Outcome.converged)
                policy = lower
            elif stuck and policy.broken.any():
                if (policy := _least_broken(policy)).broken.any():
                    return replace(policy, outcome=Outcome.infeasible)
            elif stuck and (policy.failure or policy.kinked or policy.setup.exact):
                if policy.kinked and policy.on_a_ridge():
                    return replace(policy, outcome=Outcome.converged)
                break
            elif stuck:  # a kink: look from further off
                policy = replace(policy, kinked=True).surveyed()
            before, policy = policy, _slsqp(policy, step)
            stuck = _moved(policy, before) <= near / 10 or (
                policy.rough and _moved(policy, before) < WINDOW
            )
            if _moved(policy, before) > POLISHED and not (
                policy.setup.trusted and _moved(policy, before) < WINDOW
            ):
                sizes = np.maximum(abs(policy.point), SHRINKING * policy.sizes)
                sizes = np.where(policy.setup.criterion.log, 1.0, sizes)
                policy = replace(
                    policy, sizes=np.where(policy.point == 0, policy.sizes, sizes)
                ).surveyed()
    except _Stop as stop:
        return stop.args[0]
    return replace(policy, outcome=Outcome.infeasible if policy.broken.any() else Outcome.stalled)


def solved_again(best: Policy, evaluate: Evaluate, setup: Setup) -> Policy:
    """The best policy of a slightly different problem."""
    if best.kinked:  # smooth steps find a kink more precisely than wide differences do
        needed, flat = best.distrusted, 0 * best.curvature
        best = replace(best, kinked=False, rough=False, by_differences=needed, curvature=flat)
    start = replace(best, evaluate=evaluate, setup=setup, outcome=Outcome.running).moved(best.point)
    return best_policy(
        replace(start, outcome=Outcome.no_solution_at_start * bool(start.here.status))
    )


def _moved(policy: Policy, before: Policy) -> float:
    return float(np.max(abs(policy.point - before.point) / before.sizes))


def _tolerance(policy: Policy) -> float:
    if policy.rough:
        return WINDOW / 20
    return max(policy.setup.settings.tolerance, DIFFERENCE_TOLERANCE * policy.by_differences.any())


def _polished(policy: Policy, step: Note) -> Policy:
    for _ in range(POLISHES):
        done = policy.optimality <= _tolerance(policy) and not policy.broken.any()
        if done or policy.rough or policy.optimality > POLISHED:
            break
        tried = policy.moved(policy.point + policy.newton.step * policy.sizes)
        if tried.here.status or not tried.optimality < policy.optimality:
            break
        step(policy := tried)
    return policy


def _downhill(policy: Policy) -> Policy | None:
    """A point at which the Lagrangian is lower, if it curves downwards along the limits."""
    if policy.newton.downward is None or policy.rough or policy.setup.trusted:
        return None
    site, move = policy.site, policy.newton.downward * policy.sizes

    def fall(at: Evaluation) -> float:
        return -np.inf if at.status else policy.weights @ (policy.here.values - at.values)

    points = [site.at(size * move) for size in (WINDOW, -WINDOW)]
    best = max(policy.evaluate([site.probe(point) for point in points]), key=fall)
    rounding = 1e-12 * abs(policy.weights) @ abs(policy.here.values)
    return policy.moved(best.point) if fall(best) > rounding else None


def _least_broken(policy: Policy) -> Policy:
    from scipy.optimize import least_squares

    criterion, scales = policy.setup.criterion, policy.limit_scales

    def excess(point: np.ndarray) -> np.ndarray:
        (found,) = policy.evaluate([Probe(point, slopes=False)])
        return criterion.excess(found.values) / scales * (np.nan if found.status else 1)

    def slopes(point: np.ndarray) -> np.ndarray:
        at = policy.moved(point)
        return at.slopes[1:] * ((criterion.excess(at.here.values) != 0) / scales)[:, None]

    precise = dict.fromkeys(("xtol", "ftol", "gtol"), ACCURACY)
    bounds = (policy.lower, policy.upper)
    found = least_squares(
        excess, policy.point, slopes, bounds, x_scale=policy.sizes, max_nfev=ITERATIONS, **precise
    )
    return policy.moved(found.x)


def _independent(rows: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Those of the rows whose slopes do not repeat each other, which SLSQP could not bear."""
    from scipy.linalg import qr

    normals = slopes[rows].T / np.linalg.norm(slopes[rows], axis=1).clip(1e-300)
    triangle, order = qr(normals, mode="r", pivoting=True)
    return rows[order[: np.sum(abs(np.diag(triangle)) > ROUNDING)]]


def _slsqp(start: Policy, step: Note) -> Policy:
    """Where one run of it ends."""
    from scipy.optimize import minimize  # slow to import

    criterion, scale = start.setup.criterion, start.scale or 1.0
    bends, axes = np.linalg.eigh(start.hessian / scale)
    pull = np.linalg.norm(start.weights @ start.slopes * start.sizes * ~start.pressed) / scale
    frame = start.sizes[:, None] * axes / np.sqrt(abs(bends) + pull + FLATTEST)

    # Each end of a limit or a bound is a row of `picks @ (values, point) - levels >= 0`.
    least, most = np.append(criterion.least, start.lower), np.append(criterion.most, start.upper)
    scales = np.append(start.limit_scales / WINDOW, start.sizes)
    equal = _independent(
        np.flatnonzero(criterion.least == criterion.most), start.slopes[1:] @ frame
    )
    from_below, from_above = (
        np.flatnonzero(np.isfinite(end) & (least < most)) for end in (least, most)
    )
    rows = np.concatenate([equal, from_below, from_above])
    levels = np.concatenate([least[equal], least[from_below], most[from_above]])
    factors = np.where(np.arange(len(rows)) < len(rows) - len(from_above), 1, -1) / scales[rows]
    latest, tried, failure = start, start.here, 0

    def point_at(moves: np.ndarray) -> np.ndarray:
        return np.clip(start.point + frame @ moves, start.lower, start.upper)

    def values(moves: np.ndarray) -> np.ndarray:
        """The objective, then the rows."""
        nonlocal tried, failure
        if np.any(point_at(moves) != tried.point):
            (tried,) = start.evaluate([Probe(point_at(moves), slopes=False)])
            failure = tried.status
        limited = np.append(tried.values[1:], start.point + frame @ moves)
        found = np.append(
            (start.loss_at(tried) - start.loss) / (2 * scale), (limited[rows] - levels) * factors
        )
        return np.append(UNBOUNDED, np.zeros(len(rows))) if tried.status else found

    asked = np.zeros(len(start.point))

    def slopes(moves: np.ndarray) -> np.ndarray:
        """They are wanted only where a step has been accepted."""
        nonlocal latest, asked
        if np.any(moves != asked):
            if (at := start.moved(point_at(moves))).here.status:
                raise StopIteration
            latest, asked = at, moves.copy()
            step(at)
        limited = np.vstack([latest.slopes[1:] @ frame, frame])[rows] * factors[:, None]
        return np.vstack([criterion.whitener[0] @ latest.slopes @ frame / (2 * scale), limited])

    def part(which: Any) -> dict[str, Any]:
        return {"fun": lambda at: values(at)[which], "jac": lambda at: slopes(at)[which].copy()}

    kinds = {"eq": slice(1, 1 + len(equal)), "ineq": slice(1 + len(equal), 1 + len(rows))}
    constraints = [
        {"type": kind, **part(own)} for kind, own in kinds.items() if own.stop > own.start
    ]
    options = {"maxiter": ITERATIONS, "ftol": (WINDOW / 20) ** 2 if start.rough else ACCURACY}
    with contextlib.suppress(StopIteration), warnings.catch_warnings(action="ignore"):
        found = minimize(
            **part(0), x0=asked, method="SLSQP", constraints=constraints, options=options
        )
        if np.isfinite(found.x).all():
            slopes(found.x)
    return replace(latest, failure=failure)
