"""Sequence-space Jacobians, by the algorithm of Auclert, Bardoczy, Rognlie and Straub (2021).

A period's derivatives come from autodiff, so there is no step size, and the Jacobians can be
differentiated in their turn.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax

from hmjax.errors import InputError
from hmjax.households.household import CARRIED, Arrays, Household, advance, average, decide
from hmjax.households.plans import require_inputs
from hmjax.households.steady import SteadyState


def jacobians(
    household: Household, steady: SteadyState, inputs: Sequence[str], periods: int
) -> dict[str, Arrays]:
    """`J[policy][input][t, s]`: how a mean at t moves with an input at s, announced at 0.

    Under `jit`, only those that are used are computed.
    """
    names = [inputs] if isinstance(inputs, str) else list(inputs)
    require_inputs(steady, names)
    for name in names:
        if jnp.shape(steady.inputs[name]):
            raise InputError(f"Input {name!r} is an array. Only inputs that are numbers can vary.")
    carried = {name: steady.policies[name] for name in CARRIED if name in steady.policies}
    decisions = decide(household, carried, steady.inputs)
    _, expect = jax.vjp(
        lambda mass: advance(mass, decisions, household.newborn), steady.distribution
    )

    def news(name: str) -> tuple[Array, Arrays]:
        """The effects on tomorrow's distribution and today's means, by the input's horizon."""

        def period(following: Arrays, level: Array) -> tuple[Arrays, tuple[Array, Arrays]]:
            moved = decide(household, following, steady.inputs | {name: level})
            later = advance(steady.distribution, moved, household.newborn)
            return moved.carried, (later.ravel(), average(steady.distribution, moved))

        _, linear = jax.linearize(period, carried, jnp.asarray(steady.inputs[name], jnp.float64))
        impulse = jnp.zeros(periods).at[0].set(1)
        return lax.scan(linear, jax.tree.map(jnp.zeros_like, carried), impulse)[1]

    def expectations(policy: Array) -> Array:
        """A policy's expected deviation from its mean, by horizon and today's state."""

        def earlier(expected: Array, _: None) -> tuple[Array, Array]:
            return expect(expected)[0], expected.ravel()

        return lax.scan(earlier, policy, length=periods - 1)[1]

    effects = {name: news(name) for name in names}
    found = {}
    for output, policy in decisions.outcomes.items():
        expected = expectations(policy - steady.means[output])
        found[output] = {
            name: _accumulate(jnp.vstack([means[output], expected @ distribution.T]))
            for name, (distribution, means) in effects.items()
        }
    return found


def _accumulate(fake_news: Array) -> Array:
    """Sums along diagonals: J[t, s] = F[t, s] + J[t - 1, s - 1]."""

    def add(above: Array, row: Array) -> tuple[Array, Array]:
        row = row.at[1:].add(above[:-1])
        return row, row

    return lax.scan(add, jnp.zeros(len(fake_news)), fake_news)[1]
