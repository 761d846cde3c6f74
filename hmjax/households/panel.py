"""Simulated lives, on draws that stay the same at every parameter value."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from hmjax.errors import InputError
from hmjax.households import checks
from hmjax.households.household import Arrays, Decisions, as_distribution
from hmjax.households.plans import Plan
from hmjax.model import Check
from hmjax.numerics.interpolation import locate


class Panel(eqx.Module):
    """Arrays by period and person: each policy, the `assets` brought in, and each shock's state.

    Pass `weights` to every statistic. Nobody is drawn to die: a weight is the chance of being
    alive. It also carries the derivative in the shocks' probabilities, which a draw lacks.
    """

    policies: Arrays
    assets: Array
    states: tuple[Array, ...]
    weights: Array
    checks: tuple[Check, ...]


def simulate(plan: Plan, start: ArrayLike, key: Array, people: int) -> Panel:
    """Draw `people` from the distribution `start`, and follow them through a plan.

    Assets move off the grid, and policies are interpolated between its points.
    """
    if people < 1:
        raise InputError(f"Cannot simulate {people} people. Give at least one.")
    shape = plan.policies["savings"].shape[1:]
    start = as_distribution("start", start, shape)

    def step(person: tuple, period: tuple[Decisions, Array]) -> tuple[tuple, tuple]:
        (assets, states, weights), (decisions, number) = person, period
        position = locate(assets, plan.grid)
        row = sum(state * int(np.prod(shape[axis + 1 : -1])) for axis, state in enumerate(states))
        policies = {name: position.read(each, row) for name, each in decisions.policies.items()}
        weights *= jnp.clip(policies.get("survival", 1.0), 0, 1)
        draws = jax.random.uniform(jax.random.fold_in(later_key, number), (len(states), people))
        following = []
        for transition, state, draw in zip(decisions.transitions, states, draws, strict=True):
            drawn, ratio = _draw(transition, state, draw)
            following.append(drawn)
            weights *= ratio
        return (policies["savings"], tuple(following), weights), (policies, *person)

    first_key, later_key = jax.random.split(key)
    cell, weights = _draw_start(start, jax.random.uniform(first_key, (people,)))
    *states, point = jnp.unravel_index(cell, shape)
    by_period = plan.decisions, jnp.arange(len(plan.axis))
    first = plan.grid[point], tuple(states), weights
    _, (policies, assets, history, weights) = lax.scan(step, first, by_period)
    beyond = jnp.mean(assets >= plan.grid[-1], axis=1)
    all_checks = (
        *plan.checks,
        *checks.proper("start", start),
        *checks.room_at_the_top(beyond, plan.axis),
    )
    return Panel(policies, assets, history, weights, all_checks)


def _draw(transition: Array, state: Array, uniform: Array) -> tuple[Array, Array]:
    row = state if len(transition) > 1 else 0
    borders = jnp.cumsum(lax.stop_gradient(transition), axis=1)[row, :-1]
    drawn = jnp.sum(borders <= uniform[:, None], axis=1, dtype=state.dtype)
    return drawn, _likelihood_ratio(transition[row, drawn])


def _draw_start(start: Array, uniform: Array) -> tuple[Array, Array]:
    mass = jnp.maximum(start.ravel(), 0)
    borders = jnp.cumsum(lax.stop_gradient(mass))
    cell = jnp.searchsorted(borders[:-1], uniform * borders[-1], side="right")
    return cell, _likelihood_ratio(mass[cell])


def _likelihood_ratio(chance: Array) -> Array:
    """One, with the derivative of the log of the chance of what was drawn."""
    return chance / lax.stop_gradient(chance)
