"""Finite stand-ins for normal shocks: quadrature, and Markov chains for an AR(1).

The chains approximate `x' = persistence * x + volatility * z`, with z standard normal, and are
differentiable in both numbers. Paths drawn from a chain are not: simulate the AR(1) itself.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr, ndtri
from jax.typing import ArrayLike


class Quadrature(NamedTuple):
    """`weights @ f(nodes)` approximates the mean of f over a standard normal."""

    nodes: np.ndarray
    weights: np.ndarray


class Chain(NamedTuple):
    """Evenly spaced states; row i of `transition` is the distribution that follows state i."""

    states: Array
    transition: Array


class Shock(NamedTuple):
    """A shock that is drawn anew each period."""

    values: Array
    probabilities: Array


def lognormal(size: int, sigma: ArrayLike) -> Shock:
    """Equally likely values with mean 1: the means of a lognormal between its quantiles.

    `sigma` is the standard deviation of the log. An array of them adds axes before the values'.
    """
    below = ndtr(ndtri(np.arange(1, size) / size) - jnp.asarray(sigma)[..., None])
    return Shock(size * jnp.diff(below, prepend=0.0, append=1.0), jnp.full(size, 1 / size))


def stationary(transition: ArrayLike) -> Array:
    """The long-run distribution of a chain that has only one."""
    transition = jnp.asarray(transition)
    size = len(transition)
    return jnp.linalg.solve(jnp.eye(size) - transition.T + 1, jnp.ones(size))


def gauss_hermite(size: int) -> Quadrature:
    """Exact for polynomials of degree below `2 * size`."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(size)
    return Quadrature(nodes, weights / weights.sum())


def stationary_deviation(persistence: ArrayLike, volatility: ArrayLike) -> Array:
    """The long-run standard deviation of the AR(1)."""
    return jnp.asarray(volatility) / jnp.sqrt(1 - jnp.square(persistence))


def tauchen(size: int, persistence: ArrayLike, volatility: ArrayLike, width: float = 3.0) -> Chain:
    """Tauchen (1986): each state takes the probability of the interval nearest to it.

    The states span `width` long-run standard deviations on each side of zero.
    """
    # In units of the innovation, so that the probabilities exist at zero volatility too.
    states = stationary_deviation(persistence, 1.0) * np.linspace(-width, width, size) * (size > 1)
    borders = (states[1:] + states[:-1]) / 2
    below = ndtr(borders - persistence * states[:, None])
    return Chain(states * volatility, jnp.diff(below, axis=1, prepend=0.0, append=1.0))


def rouwenhorst(size: int, persistence: ArrayLike, volatility: ArrayLike) -> Chain:
    """Rouwenhorst (1995): matches the variance and the autocorrelation exactly, at any size.

    The state counts how many of `size - 1` independent two-state chains are high.
    """
    stay = (1 + jnp.asarray(persistence)) / 2

    def add_member(member: Array, transition: Array) -> Array:
        high_next = jnp.where(member < np.arange(size), stay, 1 - stay)[:, None]
        return (1 - high_next) * transition + high_next * jnp.roll(transition, 1, axis=1)

    # Unrolled, XLA would fuse the steps into one expression that doubles with each.
    none_high = np.tile(np.eye(size)[0], (size, 1))
    transition = lax.fori_loop(0, size - 1, add_member, none_high)
    reach = np.sqrt(size - 1) * stationary_deviation(persistence, volatility)
    return Chain(reach * np.linspace(-1, 1, size), transition)
