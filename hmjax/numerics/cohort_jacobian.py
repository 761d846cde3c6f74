"""The Jacobian of a perfect-foresight path, put together from the Jacobians of single cohorts.

A cohort sees only the prices of its own lifetime, so its Jacobian is small, and it changes slowly
from one birth year to the next: a sample of cohorts gives all of them. People also smooth over
short swings in prices, so against those the path's Jacobian is nearly the identity, and only its
action on a basis of smooth paths is needed. With both spacings at 1 nothing is approximated.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float
from scipy.interpolate import CubicSpline

from hmjax.numerics.cohorts import Choices, Economy, Prices, Totals, Unknowns, years_lived

Reactions = Float[Array, "choices groups births prices*knots"]

DAMPED_SHARE = 0.7


class Spacing(NamedTuple):
    """How coarse the Jacobian is, in periods. It sets the solver's speed, not its result."""

    years: int = 1  # between the knots of the smooth price paths
    births: int = 1  # between the sampled cohorts


class InverseJacobian(NamedTuple):
    """The identity plus a correction of low rank, by Woodbury's formula; and how plans follow."""

    projection: Float[Array, "knots years"]
    coarse_inverse: Float[Array, "prices*knots prices*knots"]
    implied: Float[Array, "prices*knots prices years"]
    reactions: Reactions

    def __call__(self, miss: Prices) -> Prices:
        weights = (miss @ self.projection.T).ravel() @ self.coarse_inverse
        return miss + jnp.tensordot(weights, self.implied, 1)

    def replanning(self, move: Prices) -> Choices:
        """The change in every cohort's choices that this move in prices should bring."""
        return self.reactions @ (move @ self.projection.T).ravel()


class Damping(NamedTuple):
    """In place of an `InverseJacobian`: a step goes part of the way to the implied prices."""

    def __call__(self, miss: Prices) -> Prices:
        return DAMPED_SHARE * miss

    def replanning(self, move: Prices) -> float:
        return 0.0


def splines(size: int, spacing: int) -> tuple[np.ndarray, Float[np.ndarray, "size knots"]]:
    """Knots from the first position to the last, and the matrix that interpolates between them."""
    knots = np.linspace(0, size - 1, math.ceil((size - 1) / spacing) + 1).round().astype(int)
    return knots, CubicSpline(knots, np.eye(len(knots)))(np.arange(size))


def inverse_jacobian(
    economy: Economy, unknowns: Unknowns, totals: Totals, spacing: Spacing
) -> InverseJacobian:
    """Of prices less implied prices, when all cohorts re-optimise. `totals` go with `unknowns`."""
    count, years = unknowns.prices.shape
    _, smooth = splines(years, spacing.years)
    rank = count * smooth.shape[1]
    price_changes = np.kron(np.eye(count), smooth.T).reshape(rank, count, years)
    at_knots, reactions = _cohort_responses(economy, unknowns, spacing)
    total_changes = at_knots.reshape(rank, len(totals), -1) @ smooth.T

    def implied_change(*changes: Array) -> Array:
        return jax.jvp(economy.implied_prices, (totals, unknowns.prices), changes)[1]

    # Without the barrier each use of these changes works them out anew, and far more slowly.
    implied = lax.optimization_barrier(
        jax.vmap(implied_change)(total_changes, jnp.asarray(price_changes))
    )
    projection = np.linalg.pinv(smooth)
    coarse = jnp.eye(rank) - (implied @ projection.T).reshape(rank, rank)
    return InverseJacobian(jnp.asarray(projection), jnp.linalg.inv(coarse), implied, reactions)


def _cohort_responses(
    economy: Economy, unknowns: Unknowns, spacing: Spacing
) -> tuple[Float[Array, "prices knots totals knots"], Reactions]:
    """How the totals in the knots' years, and all choices, answer each smooth change in a price."""
    years, ages = unknowns.prices.shape[1], unknowns.ages
    knots, smooth = splines(years, spacing.years)
    _, over_life = splines(ages, spacing.years)
    sample, between_births = splines(years + ages - 1, spacing.births)
    lived = years_lived(years, ages)
    # The weights that add up the living are smooth in age, so a few ages can stand for all.
    nodes, between_ages = splines(ages, math.ceil(spacing.years / 2))

    def jacobian(choices: Array, prices: Array, cohort: Any) -> tuple[Array, Array]:
        return _cohort_jacobian(economy, choices, prices, cohort, over_life, between_ages)

    every_group = jax.vmap(jax.vmap(jacobian, in_axes=-1), in_axes=(-2, None, -2))
    by_group, reactions = every_group(
        unknowns.choices[..., sample],
        unknowns.prices[:, lived[:, sample]],
        jax.tree.map(lambda leaf: leaf[..., sample], economy.cohorts),
    )
    sampled = sum(by_group[1:], by_group[0])

    birth = knots[:, None] + (ages - 1 - nodes)  # of those alive at each knot, by age
    alive = jnp.einsum(
        "yab,bajn->yajn", between_births[birth], sampled.reshape(*sampled.shape[:3], -1)
    )
    # Each smooth path as each cohort sees it. The barrier keeps the compiler from unfolding it.
    seen = np.einsum("ja,abk->bjk", np.linalg.pinv(over_life), smooth[lived])
    seen = lax.optimization_barrier(jnp.asarray(seen))
    at_knots = jnp.einsum("yajn,yajk->ynk", alive, seen[birth])
    at_knots = at_knots.reshape(len(knots), *sampled.shape[3:], len(knots)).transpose(1, 3, 2, 0)
    reactions = jnp.einsum("bs,gscjp,bjk->cgbpk", between_births, reactions, seen)
    return at_knots, reactions.reshape(*unknowns.choices.shape, -1)


def _cohort_jacobian(
    economy: Economy,
    choices: Array,
    prices: Array,
    cohort: Any,
    over_life: np.ndarray,
    between_ages: np.ndarray,
) -> tuple[Float[Array, "nodes knots prices totals"], Float[Array, "choices knots prices"]]:
    """How an optimal cohort's contributions and choices answer each smooth change in each price."""
    own, shape = len(choices), (over_life.shape[1], len(prices))

    def life(change: Array) -> tuple[Array, Array]:
        moved = prices + (over_life @ change[own:].reshape(shape)).T
        conditions, contributions = economy.life(choices + change[:own], moved, cohort)
        return conditions, jnp.stack([each @ between_ages for each in contributions], axis=1)

    conditions, contributions = jax.jacfwd(life)(jnp.zeros(own + math.prod(shape)))
    reaction = -jnp.linalg.solve(conditions[:, :own], conditions[:, own:])
    induced = (contributions[..., each, None] * reaction[each] for each in range(own))
    optimal = sum(induced, contributions[..., own:])
    return optimal.swapaxes(1, 2).reshape(len(optimal), *shape, -1), reaction.reshape(own, *shape)
