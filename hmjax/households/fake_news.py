"""Sequence-space Jacobians, by the algorithm of Auclert, Bardoczy, Rognlie and Straub (2021).

A period's derivatives come from autodiff, so there is no step size, and the Jacobians can be
differentiated in their turn.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hmjax.errors import InputError
from hmjax.households.household import Arrays, Household
from hmjax.households.period import advance, decide, present, summed
from hmjax.households.plans import require_inputs
from hmjax.households.results import SteadyState
from hmjax.numerics.interpolation import interpolate


class Responses(NamedTuple):
    """How the path of each policy's sum answers, to first order."""

    to_input: Callable[[str, Array], Arrays]  # Jacobians, in one input that moves in a direction
    to_start: Callable[[Array], Arrays]  # to a first distribution other than the steady state's


def jacobians(
    household: Household,
    steady: SteadyState,
    inputs: Sequence[str],
    periods: int,
    *,
    totals: bool = False,
) -> dict[str, Arrays]:
    """`J[policy][input][t, s]`: how a mean or total at t moves with an input at s, announced at 0.

    An input with a number for each age adds a last axis, the age at which it moves. Under `jit`,
    only the Jacobians that are used are computed.
    """
    names = [inputs] if isinstance(inputs, str) else list(inputs)
    require_inputs(steady, names)
    response = responses(household, steady, periods, totals=totals).to_input
    found = {}
    for name in names:
        shape = jnp.shape(jnp.asarray(steady.inputs[name]))
        if not shape:
            found[name] = response(name, jnp.ones(()))
        elif shape == tuple(map(len, household.axes)):
            by_age = lax.map(lambda unit, name=name: response(name, unit), jnp.eye(shape[0]))
            found[name] = {output: jnp.moveaxis(each, 0, -1) for output, each in by_age.items()}
        else:
            raise InputError(
                f"Input {name!r} is an array. Jacobians need a number, or one for each age."
            )
    return {output: {name: found[name][output] for name in names} for output in steady.means}


def responses(
    household: Household, steady: SteadyState, periods: int, *, totals: bool, knots: int = 0
) -> Responses:
    """With `knots` they are approximate, and far cheaper.

    What people go on to do is then taken as linear in their assets between so many of the points.
    """
    grid = household.grid
    kept = np.linspace(0, len(grid) - 1, min(knots or len(grid), len(grid))).round().astype(int)

    def thinned(array: Array) -> Array:
        return (array[..., kept] if knots else array).ravel()

    def gathered(mass: Array) -> Array:
        return (
            mass @ interpolate(grid, grid[kept], jnp.eye(len(kept))).T if knots else mass
        ).ravel()

    # Nobody who is alive now looks, or lives, further ahead than the span of the ages.
    horizon = min([periods, *map(len, household.axes)])

    def live(following: Arrays, inputs: Arrays, mass: Array) -> tuple[Arrays, Array, Arrays]:
        decisions = decide(household, following, steady.inputs | inputs)
        mass = present(mass, decisions)
        later = advance(mass, decisions, household.newborn)
        return decisions.carried, later, summed(mass, decisions, totals=totals)

    (later, sums), back = jax.vjp(lambda m: live(steady.carried, {}, m)[1:], steady.distribution)
    nothing = dict.fromkeys(sums, jnp.zeros(()))

    def expectations(output: str) -> Array:
        """What one more person in each state adds to a sum, by horizon."""

        def earlier(expected: Array, _: None) -> tuple[Array, Array]:
            return back((expected, nothing))[0], thinned(expected)

        (now,) = back((jnp.zeros_like(later), nothing | {output: jnp.ones(())}))
        return lax.scan(earlier, now, length=horizon - 1)[1]

    expected = {output: expectations(output) for output in sums}

    def response(name: str, direction: Array) -> Arrays:
        def period(following: Arrays, size: Array) -> tuple[Arrays, tuple[Array, Arrays]]:
            moved = jnp.asarray(steady.inputs[name]) + size * direction
            carried, later, sums = live(following, {name: moved}, steady.distribution)
            return carried, (gathered(later), sums)

        # The effects on tomorrow's distribution and today's sums, by the input's horizon.
        _, linear = jax.linearize(period, steady.carried, jnp.zeros(()))
        still, impulse = jax.tree.map(jnp.zeros_like, steady.carried), jnp.eye(horizon)[0]
        _, (shifts, direct) = lax.scan(linear, still, impulse)
        news = {out: jnp.vstack([direct[out], expected[out] @ shifts.T]) for out in sums}
        return {
            out: _accumulate(jnp.pad(each, (0, periods - horizon))) for out, each in news.items()
        }

    def to_start(start: Array) -> Arrays:
        moved = gathered(start - steady.distribution)
        return {
            out: jnp.pad(each @ moved, (0, periods - len(each))) for out, each in expected.items()
        }

    return Responses(response, to_start)


def _accumulate(fake_news: Array) -> Array:
    """Sums along diagonals: J[t, s] = F[t, s] + J[t - 1, s - 1]."""

    def add(above: Array, row: Array) -> tuple[Array, Array]:
        row = row.at[1:].add(above[:-1])
        return row, row

    return lax.scan(add, jnp.zeros(len(fake_news)), fake_news)[1]
