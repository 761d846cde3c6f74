"""Bounded Levenberg-Marquardt: told the residuals and slopes at one trial, it proposes the next.

It is a trust-region method (More 1978). The linear model of the residuals is minimised within a
radius, which grows while the model keeps its promises and shrinks when it does not. Lengths are
measured in each parameter's largest effect so far, so units do not matter. A trial at which
something is not finite is a rejected step. Nothing here knows where the slopes come from.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.numpy.linalg import norm

from hmjax.smm.search import trust_region
from hmjax.smm.search.setup import Outcome
from hmjax.smm.search.trust_region import gain, half_gradient

ACCEPT, POOR, GOOD = 1e-4, 0.25, 0.75  # the fall of the loss, over the promised one
SHRINK, GROW = 0.25, 2.5  # the next radius, over the step's length
NOISE = 1e-9  # of the loss: a smaller fall may drown in the noise of the model's solver
ROUNDING = 1e-15
MOST_CORRECTIONS = 4


class Rules(NamedTuple):
    """What a search holds fixed."""

    lower: Any
    upper: Any
    sizes: Any  # of the parameters, or 0: the first step moves them by about as much
    tolerance: Any  # it has converged if the root of the loss's removable share is below this,
    floor: Any  # or if a full step would move the residuals by less than this
    stall: Any  # it has stalled if a step fails that was to move them by less than this
    smooth: Any  # whether the change in slopes tells the residuals' curvature, and is not noise


class State(NamedTuple):
    point: Any  # the best so far
    factor: Any  # of the Jacobian and the residuals there, as in `trust_region`
    curvature: Any  # a secant estimate of the residuals' own, which Gauss-Newton leaves out
    curved: Any  # whether that estimate has lately foretold the loss better than leaving it out
    scale: Any  # the longest that each column of the Jacobian has been
    sizes: Any  # of the parameters, with the distance that each has gone
    radius: Any
    trial: Any  # the point to evaluate next
    promised: Any  # the fall of the loss that is expected there
    corrections: Any  # made to the present step
    accepted: Any  # whether the latest trial became the point
    optimality: Any  # the root of the share of the loss that a full step would remove
    outcome: Any  # an `Outcome`: 0 while it runs

    @property
    def loss(self) -> Any:
        return (self.factor[..., -1] ** 2).sum(axis=-1)


def select(condition: Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def init(point: Any, xp: Any = jnp) -> State:
    count, zero, none = len(point), xp.zeros((), point.dtype), xp.zeros((), xp.int32)
    square = xp.zeros((count + 1, count + 1), point.dtype)
    unknown = xp.where(
        xp.eye(count + 1, dtype=bool) & (xp.arange(count + 1) == count), xp.inf, square
    )
    return State(
        point, unknown, square[1:, 1:], none > 0, square[0, 1:], square[0, 1:], zero, point, zero,
        none, none > 0, zero + xp.inf, none,
    )  # fmt: skip


def update(state: State, residuals: Array, jacobian: Array, rules: Rules) -> State:
    """Take in the residuals at `state.trial`, and their Jacobian."""
    first, loss = jnp.isinf(state.loss), residuals @ residuals
    solved = jnp.isfinite(loss) & jnp.isfinite(jacobian).all()
    tried = trust_region.factor_of(*(jnp.where(solved, each, 0) for each in (residuals, jacobian)))
    step, fall = state.trial - state.point, state.loss - loss
    by_gradients = -(half_gradient(state.factor) + half_gradient(tried)) @ step
    nearly_there = state.optimality**2 < NOISE
    fall = jnp.where(nearly_there & (abs(fall) < NOISE * loss), by_gradients, fall)
    ratio = jnp.where(solved & (state.promised > 0), fall / state.promised, -1)
    accepted = solved & (first | (ratio > ACCEPT))

    scale = jnp.maximum(state.scale, accepted * norm(tried[:, :-1], axis=0))
    sizes = jnp.where(first, rules.sizes, state.sizes + accepted * abs(step) * (state.sizes > 0))
    length = norm(_metric(state) * step)
    radius = jnp.select(
        [first, ratio < POOR, ratio > GOOD],
        [
            jnp.maximum(norm(scale * sizes), norm(residuals)),
            SHRINK * jnp.where(length > 0, jnp.minimum(length, state.radius), state.radius),
            jnp.maximum(state.radius, GROW * length),
        ],
        state.radius,
    )
    plain_error = abs(surprise := gain(state.factor, step) - fall)
    curved_error = abs(surprise - step @ state.curvature @ step)
    curved = jnp.where(state.curved, 2 * plain_error > curved_error, plain_error > 2 * curved_error)
    curved = jnp.where(solved & ~first, curved, state.curved) & rules.smooth
    curvature = jnp.where(accepted & ~first, _secant(state, tried), state.curvature)
    point, factor = select(accepted, (state.trial, tried), (state.point, state.factor))
    moved = state._replace(
        point=point,
        factor=factor,
        curvature=curvature,
        curved=curved,
        scale=scale,
        sizes=sizes,
        accepted=accepted,
    )

    mendable = solved & ~accepted & (state.corrections < MOST_CORRECTIONS)
    corrected, promising = lax.cond(
        mendable, lambda: _corrected(moved, tried, length, rules), lambda: (moved, False)
    )
    fresh = moved._replace(radius=radius, corrections=jnp.zeros_like(state.corrections))
    new = lax.cond(promising, lambda: corrected, lambda: _proposed(fresh, rules))

    least = jnp.where(nearly_there, ROUNDING, NOISE) * state.loss
    least += jnp.maximum(rules.floor, rules.stall) ** 2
    hopeless = (state.promised > 0) & (state.promised <= least) | jnp.all(new.trial == point)
    outcome = jnp.select(
        [first & ~solved, new.optimality <= rules.tolerance, ~accepted & ~promising & hopeless],
        [Outcome.no_solution_at_start, Outcome.converged, Outcome.stalled],
    ).astype(state.outcome.dtype)
    new = new._replace(outcome=outcome, trial=jnp.where(outcome == 0, new.trial, point))
    return select(state.outcome == Outcome.running, new, state)


def _metric(state: State) -> Array:
    """What a move of each parameter counts for.

    One by its own size counts at least as the residuals do, or a weak parameter would fly off.
    """
    least = jnp.sqrt(state.loss) / jnp.where(state.sizes > 0, state.sizes, jnp.inf)
    metric = jnp.fmax(state.scale, jnp.where(jnp.isfinite(least), least, 0))
    return jnp.where(metric > 0, metric, 1)


def _step_from(
    origin: Array, factor: Array, scale: Array, radius: Array, damping: Array, rules: Rules
) -> tuple[Array, Array]:
    """The point that a model's best step reaches, and what a full step would gain."""
    below, above = (scale * (end - origin) for end in (rules.lower, rules.upper))
    scaled = factor / jnp.append(scale, 1)
    step, left = trust_region.box_step(scaled, radius, damping, below, above)
    inside = jnp.clip(origin + step / scale, rules.lower, rules.upper)
    return jnp.select([step <= below, step >= above], [rules.lower, rules.upper], inside), left


def _proposed(state: State, rules: Rules) -> State:
    bent = lax.cond(
        state.curved,
        trust_region.with_curvature,
        lambda same, _: same,
        state.factor,
        state.curvature,
    )
    factor = jnp.where(jnp.isfinite(bent).all(), bent, state.factor)
    undamped = jnp.zeros_like(state.radius)
    trial, left = _step_from(state.point, factor, _metric(state), state.radius, undamped, rules)
    share = jnp.where(left > rules.floor**2, left / state.loss, 0)
    promised = gain(factor, trial - state.point)
    return state._replace(trial=trial, promised=promised, optimality=jnp.sqrt(share))


def _corrected(state: State, tried: Array, length: Array, rules: Rules) -> tuple[State, Array]:
    """A failed step bent back into its valley, and whether that is expected to mend it.

    A very precise residual makes a narrow, curved valley, in which straight steps only creep. At
    this damping, the walls' steep slopes are followed and the floor's gentle ones are not.
    """
    excess = jnp.sum(tried[:, -1] ** 2) - (state.loss - state.promised)
    damping = jnp.sqrt(excess) * jnp.sqrt(state.promised) / length**2
    trial, _ = _step_from(state.trial, tried, _metric(state), SHRINK * length, damping, rules)
    expected = jnp.sum((tried @ jnp.append(trial - state.trial, 1)) ** 2)
    corrected = state._replace(trial=trial, corrections=state.corrections + 1)
    return corrected, expected < state.loss - GOOD * state.promised


def _secant(state: State, tried: Array) -> Array:
    """Dennis, Gay and Welsch's (1981) update of the curvature, from the two factors alone."""
    step, old = state.trial - state.point, state.curvature
    bend = step @ old @ step
    turn = half_gradient(tried) - half_gradient(state.factor)
    straight = sum((each[:, :-1] @ step) @ each[:, :-1] for each in (state.factor, tried)) / 2
    # What is left of the turn belongs to the mean residuals on the way, which have shrunk since.
    before, after = norm(state.factor[:, -1]), norm(tried[:, -1])
    bent = (turn - straight) * 2 * after / (before + after)
    old = old * jnp.where(bend != 0, jnp.minimum(1, abs(step @ bent / bend)), 1)
    miss, along = bent - old @ step, turn / (turn @ step)
    cross = jnp.outer(miss, along)
    new = old + cross + cross.T - (miss @ step) * jnp.outer(along, along)
    sound = (turn @ step > 0) & jnp.isfinite(new).all()
    return jnp.where(sound, new, old)
