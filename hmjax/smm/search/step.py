"""The pure part of a search's step, which the host and the device share."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from hmjax.smm.derivatives.differences import frame_of
from hmjax.smm.derivatives.evaluator import Evaluation
from hmjax.smm.objective.residuals import Criterion, barrier_terms
from hmjax.smm.search import levenberg_marquardt
from hmjax.smm.search.levenberg_marquardt import Rules
from hmjax.smm.search.setup import Settings
from hmjax.smm.search.state import Plan, known, negligible

# In standard errors: no shorter step is taken, of smooth moments and of rough ones.
FLOOR, ROUGH_FLOOR = 1e-9, 0.05
BARRIER_TOLERANCE = 0.05  # of its weight
FAR_WINDOW = 0.1  # of the misses: far from the optimum, wider differences are less noisy


def update_of(settings: Settings, leading: bool) -> Any:
    """A hashable optimizer with an `update`."""
    if not leading:
        return levenberg_marquardt
    from hmjax.smm.search.first_order import FirstOrder  # optax is slow to import

    return FirstOrder(settings.optimizer, settings.learning_rate)


def in_errors(criterion: Criterion, plan: Plan, changes: Any, xp: Any = np) -> Any:
    """How far each column of changes moves the moments in standard errors, or the limits."""
    limited = changes[criterion.limit_rows].T / plan.limit_sizes
    both = xp.concatenate([(criterion.whitener @ changes).T / plan.unit, limited], axis=-1)
    return xp.linalg.norm(both, axis=-1)


def advance(
    optimizer: Any, criterion: Criterion, plan: Plan, state: Any, unit_steps: Any, found: Evaluation
) -> tuple[Any, Any]:
    """The state and the unit steps after a trial, whose `jacobian` may come from any supplier."""
    sizes = plan.sizes(state.trial, criterion.log, jnp)
    reach = jnp.maximum(sizes, known(unit_steps, jnp))
    slopes = jnp.where(negligible(found.values, found.jacobian, reach, jnp), 0, found.jacobian)
    residuals = criterion.whitener @ (found.values - plan.targets)
    jacobian = criterion.whitener @ slopes

    gaps, gap_slopes = criterion.limit_margins(found.values, slopes, plan.limit_sizes)
    weights = jnp.append(
        jnp.full(len(found.margins), plan.barrier[0]),
        plan.barrier[1] * (criterion.least < criterion.most) * (plan.shifts == 0),
    )
    margins = jnp.append(found.margins, gaps), jnp.vstack([found.margin_jacobian, gap_slopes])
    barrier = barrier_terms(residuals, jacobian, *margins, weights)
    limits = criterion.limit_terms(found.values, slopes, plan.stiffness, plan.shifts)
    residuals, jacobian = map(
        jnp.concatenate, zip((residuals, jacobian), limits, barrier, strict=True)
    )

    # A failed step that promised little casts doubt on slopes that have not been tested.
    floor = jnp.where(plan.rough, ROUGH_FLOOR, FLOOR) * plan.unit
    walled = plan.barrier[1] > 0
    stall = jnp.where(plan.tested | walled, 0, ROUGH_FLOOR) * plan.unit
    stall = jnp.where((found.status != 0) & (plan.wall > 0) & ~walled, jnp.inf, stall)
    felt = jnp.max(weights * (barrier[0] != 0), initial=0)
    tolerance = jnp.maximum(plan.tolerance, BARRIER_TOLERANCE * felt)
    rules = Rules(plan.lower, plan.upper, sizes, tolerance, floor, stall, ~plan.rough)
    state = optimizer.update(state, jnp.where(found.status, jnp.nan, residuals), jacobian, rules)
    lengths = in_errors(criterion, plan, slopes, jnp)
    return state, jnp.where(
        state.accepted & (lengths > 0), jnp.fmin(unit_steps, 1 / lengths), unit_steps
    )


def frame(
    criterion: Criterion,
    plan: Plan,
    point: Any,
    shifts: Any,
    unit_steps: Any,
    errors: Any = 1.0,
    xp: Any = np,
) -> Any:
    """Moves that each change the residuals, whose slopes are `shifts`, by so many standard errors.

    Those that they barely feel are cut to a share of the parameter's size.
    """
    steps = known(unit_steps, xp)
    caps = xp.maximum(plan.sizes(point, criterion.log, xp) / 2, 10 * steps * ~criterion.log)
    caps = xp.minimum(xp.where(caps > 0, caps, 1.0), (plan.upper - plan.lower) / 4)
    blind = ~shifts.any(axis=0) & (steps > 0)
    caps = xp.where(blind, xp.minimum(caps, errors * steps), caps)
    return frame_of(shifts / (errors * plan.unit), caps, xp)


def difference_frame(
    criterion: Criterion, plan: Plan, at: Evaluation, slopes: Any, unit_steps: Any, xp: Any = np
) -> Any:
    """The moves over which a search takes differences at a trial, from its latest `slopes`."""
    misses = xp.linalg.norm(criterion.whitener @ (at.values - plan.targets)) / plan.unit
    errors = xp.where(plan.rough, xp.maximum(plan.window, FAR_WINDOW * misses), 1.0)
    shifts = criterion.whitener @ xp.nan_to_num(slopes, posinf=0, neginf=0)
    return xp.minimum(plan.window, 1) * frame(
        criterion, plan, at.point, shifts, unit_steps, errors, xp
    )
