"""Simulated lives, on draws that stay the same at every parameter value."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from hmjax.errors import InputError
from hmjax.households import checks
from hmjax.households.household import Arrays, as_distribution
from hmjax.households.period import Decisions
from hmjax.households.results import Plan
from hmjax.households.utility import feasible
from hmjax.model import Check
from hmjax.numerics.interpolation import Position, locate


class Panel(eqx.Module):
    """Arrays by period and person: each policy, the `assets` brought in, and each shock's state.

    Pass `weights` to every statistic. Nobody is drawn to die: a weight is the chance of being
    alive. It also carries the derivative in the shocks' probabilities, which a draw lacks.
    Where there are options, `chosen` is the one taken, and the policies are that option's.
    """

    policies: Arrays
    assets: Array
    states: tuple[Array, ...]
    weights: Array
    checks: tuple[Check, ...]
    chosen: Array | None = None


def simulate(plan: Plan, start: ArrayLike, key: Array, people: int) -> Panel:
    """Draw `people` from the distribution `start`, and follow them through a plan.

    Assets move off the grid, and policies are interpolated between its points.
    """
    if people < 1:
        raise InputError(f"Cannot simulate {people} people. Give at least one.")
    if plan.decisions.generations is not None:
        raise InputError("A panel is of one cohort. Plan its life with a Household without `ages`.")
    start = as_distribution("start", start, plan.shape)

    def step(person: tuple, period: tuple[Decisions, Array]) -> tuple[tuple, tuple]:
        (assets, states, weights), (decisions, number) = person, period
        position = locate(assets, plan.grid)
        option: tuple[Array, ...] = ()
        shape = (len(states) + (decisions.chances is not None), people)
        draws = jax.random.uniform(jax.random.fold_in(later_key, number), shape)
        if decisions.chances is not None:
            chances = jax.vmap(lambda each: _read(each, states, position))(decisions.chances)
            chosen, ratio = _draw(jnp.clip(chances.T, 0), jnp.arange(people), draws[-1])
            option, weights = (chosen,), weights * ratio
        policies = {
            name: _read(each, option + states, position) for name, each in decisions.filled.items()
        }
        record = policies, assets, states, weights, option
        weights *= jnp.clip(policies.get("survival", 1.0), 0, 1)
        following = []
        for transition, state, draw in zip(decisions.transitions, states, draws, strict=False):
            rows = transition.reshape(-1, transition.shape[-1])
            drawn, ratio = _draw(rows, _row(transition, (*option, state)), draw)
            following.append(drawn)
            weights *= ratio
        return (policies["savings"], tuple(following), weights), record

    first_key, later_key = jax.random.split(key)
    cell, weights = _draw_start(start, jax.random.uniform(first_key, (people,)))
    *states, point = jnp.unravel_index(cell, plan.shape)
    by_period = plan.decisions, jnp.arange(len(plan.axis))
    first = plan.grid[point], tuple(states), weights
    _, (policies, assets, history, weights, option) = lax.scan(step, first, by_period)
    beyond = jnp.mean(jnp.maximum(assets, policies["savings"]) >= plan.grid[-1], axis=1)
    stuck = jnp.mean(~feasible(policies.get("value", jnp.zeros((len(plan.axis), 1)))), axis=1)
    all_checks = (
        *plan.checks,
        *checks.proper("start", start),
        *checks.within_reach(beyond, stuck, plan.axis),
    )
    return Panel(policies, assets, history, weights, all_checks, *option)


def _read(policy: Array, states: tuple[Array, ...], position: Position) -> Array:
    return position.read(policy, _row(policy, states))


def _row(table: Array, states: tuple[Array, ...]) -> Any:
    """Each person's, among the table's rows. An axis of length 1 serves every state."""
    row: Any = 0
    for size, state in zip(table.shape[:-1], states, strict=True):
        row = row * size + state if size > 1 else row
    return row


def _draw(chances: Array, row: Any, uniform: Array) -> tuple[Array, Array]:
    borders = jnp.cumsum(lax.stop_gradient(chances), axis=1)[row, :-1]
    drawn = jnp.sum(borders <= uniform[:, None], axis=1, dtype=jnp.int32)
    return drawn, _likelihood_ratio(chances[row, drawn])


def _draw_start(start: Array, uniform: Array) -> tuple[Array, Array]:
    mass = jnp.maximum(start.ravel(), 0)
    borders = jnp.cumsum(lax.stop_gradient(mass))
    cell = jnp.searchsorted(borders[:-1], uniform * borders[-1], side="right")
    return cell, _likelihood_ratio(mass[cell])


def _likelihood_ratio(chance: Array) -> Array:
    """One, with the derivative of the log of the chance of what was drawn."""
    return chance / lax.stop_gradient(chance)
