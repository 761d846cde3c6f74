"""The region on which the model is solved, its nodes, and expectations over the two shocks."""

from dataclasses import dataclass
from typing import Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.models.health_rbc.household import State
from hmjax.models.health_rbc.parameters import HealthRBCParameters
from hmjax.models.health_rbc.steady_state import SteadyState
from hmjax.numerics import markov
from hmjax.numerics.splines import Knots, Spline, centred_knots, interpolation_weights

Shocks = Literal["quadrature", "tauchen", "rouwenhorst"]

CAPITAL_SPAN = (-1.55, 1.5)  # of log(k / k*), before any widening
HEALTH_SPAN = (-0.55, 0.75)  # of log(H / H*)
CAPITAL_CORE, HEALTH_CORE = 0.5, 0.25  # the knots are densest within these distances
DEVIATIONS = 5.0  # long-run standard deviations of log A on each side
LEAST_REACH = 0.05  # of log A, so that the policies respond to it even without shocks
FINE_QUADRATURE = 21
LOWEST_RATIO = 0.02  # of k / k*; below it the logarithm continues as a line


@dataclass(frozen=True)
class Resolution:
    """How finely the model is solved."""

    shocks: Shocks
    capital_nodes: int
    health_nodes: int
    productivity_nodes: int
    health_shock_nodes: int
    widening: float


class Grid(eqx.Module):
    """Coordinates are log(k / k*), log(H / H*) and log A, each over its entry of `scales`."""

    steady: SteadyState
    scales: Array
    transition: Array  # weights that take expectations over next period's productivity nodes
    epsilon: Array
    epsilon_weights: Array
    knots: tuple[Knots, Knots, Knots] = eqx.field(static=True)  # productivity, capital, health

    def coordinates(self, k: Array, H: Array) -> tuple[Array, Array]:
        # A trial step may spend more than all capital, and must still learn which way to go.
        ratio = k * (1 / self.steady.k)
        floor = LOWEST_RATIO ** self.scales[1]
        above = jnp.where(ratio > floor, ratio, floor)
        log_k = jnp.log(above) + (ratio - above) * (1 / floor)
        log_H = jnp.log(H) - jnp.log(self.steady.H)
        return log_k * (1 / self.scales[1]), log_H * (1 / self.scales[2])

    def expected_marginal_value(
        self, spline: Spline, k: Array, H: Array, log_A: Array | None = None
    ) -> tuple[Array, Array]:
        """The log worth of carrying over k and H; at `nodes` unless `log_A` is given."""
        x, y = self.coordinates(k, H)
        if log_A is not None:
            capital, health = spline(log_A * (1 / self.scales[0]), x, y)
        else:
            capital, health = spline(x, y, layer=np.indices(self.shape)[1].ravel())
        # A tangent need not keep the problem concave, and the rich would buy health without end.
        beyond = jnp.maximum(y - self.knots[2][-1], 0) * self.scales[2]
        return capital, health - beyond**2

    def logs(self) -> tuple[Array, ...]:
        """log A, log(k / k*) and log(H / H*) at the nodes, each along its own axis."""
        return tuple(s * x for s, x in zip(self.scales, np.ix_(*self.knots), strict=True))

    def nodes(self) -> State:
        """Every state solved for, in one row: health shock, productivity, capital, health."""
        log_A, log_k, log_H = self.logs()
        k, H = self.steady.k * jnp.exp(log_k), self.steady.H * jnp.exp(log_H)
        crossed = jnp.broadcast_arrays(k, H, log_A, self.epsilon[:, None, None, None])
        return State(*map(jnp.ravel, crossed))

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.epsilon), *map(len, self.knots))

    def expectation(self, values: Array) -> Array:
        """From values at `nodes` (last axis) to their means given last period's productivity."""
        values = values.reshape(*values.shape[:-1], *self.shape)
        over_health = jnp.sum(self.epsilon_weights[:, None, None, None] * values, axis=-4)
        return jnp.einsum("ab,...bkh->...akh", self.transition, over_health)

    def bounds(self) -> Array:
        """The lowest and highest node: a row each for log A, k and H."""
        ends = self.scales[:, None] * np.array([(each[0], each[-1]) for each in self.knots])
        levels = jnp.stack([self.steady.k, self.steady.H])[:, None] * jnp.exp(ends[1:])
        return jnp.vstack([ends[0], levels])

    def covers(self, state: State) -> Array:
        low, high = self.bounds().T
        point = jnp.stack([state.log_A, state.k, state.H], axis=-1)
        return jnp.all((point >= low) & (point <= high), axis=-1)


def build_grid(
    p: HealthRBCParameters, steady: SteadyState, resolution: Resolution, width: Array
) -> Grid:
    """`width` multiplies the standard spans of productivity, capital and health."""
    knots = (
        tuple(np.linspace(-1, 1, resolution.productivity_nodes).tolist()),
        centred_knots(*CAPITAL_SPAN, resolution.capital_nodes, CAPITAL_CORE),
        centred_knots(*HEALTH_SPAN, resolution.health_nodes, HEALTH_CORE),
    )
    size = resolution.productivity_nodes
    if resolution.shocks == "quadrature":
        deviation = markov.stationary_deviation(p.gamma, p.sigma_xi)
        reach = width[0] * jnp.hypot(DEVIATIONS * deviation, LEAST_REACH)
        fine = markov.gauss_hermite(FINE_QUADRATURE)
        following = p.gamma * np.array(knots[0])[:, None] + p.sigma_xi / reach * fine.nodes
        transition = fine.weights @ interpolation_weights(knots[0], following)
        nodes, weights = map(jnp.asarray, markov.gauss_hermite(resolution.health_shock_nodes))
    else:
        chain = markov.tauchen if resolution.shocks == "tauchen" else markov.rouwenhorst
        states, transition = chain(size, p.gamma, jnp.maximum(p.sigma_xi, 1e-8))
        reach = states[-1]
        nodes, (weights, *_) = chain(resolution.health_shock_nodes, 0.0, 1.0)
    scales = width.at[0].set(reach)
    return Grid(steady, scales, transition, p.sigma_epsilon * nodes, weights, knots)
