"""Finite stand-ins for normal shocks: quadrature, and Markov chains for an AR(1).

The chains approximate `x' = persistence * x + volatility * z`, with z standard normal, and are
differentiable in both numbers. Paths drawn from a chain are not: simulate the AR(1) itself.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr, ndtri
from jax.typing import ArrayLike

from hmjax.errors import InputError

SQUARINGS = 30  # of a transition matrix: a billion periods
FORGOTTEN = 1e-6  # the `memory` of a chain with one long-run distribution
ROW_SUM = 1e-6  # by which a row may miss 1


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
    """The long-run distribution of a chain.

    A matrix that is no chain, or has several, raises `InputError`. Under `jit` the result is NaN.
    """
    transition = jnp.asarray(transition, jnp.float64)
    if transition.ndim != 2 or transition.shape[0] != transition.shape[1]:
        raise InputError(f"The transition matrix has shape {transition.shape}. Give a square one.")
    fixed = lax.stop_gradient(transition)
    faults = {
        "Each row of a transition matrix must be non-negative and add up to 1. Is it transposed?": (
            impropriety(fixed).max() > ROW_SUM
        ),
        "The chain has several long-run distributions, since some states never lead to others. "
        "Give the shares of its permanent types yourself.": memory(fixed) > FORGOTTEN,
    }
    for message, fault in faults.items():
        if not isinstance(fault, jax.core.Tracer) and fault:
            raise InputError(message)
    return _long_run(transition) + jnp.where(sum(faults.values()), jnp.nan, 0)


def impropriety(transition: Array) -> Array:
    """How far each row is from being probabilities."""
    return jnp.abs(transition.sum(-1) - 1) - jnp.minimum(transition, 0).sum(-1)


@jax.jit
def memory(transition: Array) -> Array:
    """The most that a state's chance in the long run depends on where the chain began."""

    def square(_: Array, power: Array) -> Array:
        power = power @ power
        return power / power.sum(1, keepdims=True)

    lazy = (transition + jnp.eye(len(transition))) / 2  # so that a cycle settles too
    return jnp.ptp(lax.fori_loop(0, SQUARINGS, square, lazy), axis=0).max()


def gauss_hermite(size: int) -> Quadrature:
    """`nodes` and `weights` for means over a standard normal, exact below degree `2 * size`."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(size)
    return Quadrature(nodes, weights / weights.sum())


def stationary_deviation(persistence: ArrayLike, volatility: ArrayLike) -> Array:
    """The long-run standard deviation of the AR(1)."""
    return jnp.asarray(volatility) / jnp.sqrt(1 - jnp.square(persistence))


def tauchen(size: int, persistence: ArrayLike, volatility: ArrayLike, width: float = 3.0) -> Chain:
    """Tauchen (1986): each state takes the probability of the interval nearest to it.

    The states span `width` long-run standard deviations on each side of zero. Here and in
    `rouwenhorst`, `volatility` is the standard deviation of the AR(1)'s innovation.
    """
    # In units of the innovation, so that the probabilities exist at zero volatility too.
    states = stationary_deviation(persistence, 1.0) * np.linspace(-width, width, size) * (size > 1)
    return Chain(states * volatility, _binned(states, persistence))


def tauchen_miss(transition: Array) -> Array:
    """How far Tauchen's chain is from its process; 0 for a matrix that is not his.

    It is the larger relative miss, of the standard deviation and of 1 less the persistence. The
    process is read off the matrix, so it does not matter who made that, or whether under `jit`.
    """
    size = transition.shape[-1]
    if size < 3 or transition.shape[-2] == 1:
        return jnp.zeros(transition.shape[:-2])

    def miss(matrix: Array) -> Array:
        # The chance of falling from state s is Phi((1 - persistence) s - spacing / 2).
        ranks, low, high = np.arange(size) - (size - 1) / 2, (size - 1) // 2, (size + 1) // 2
        falls = ndtri(jnp.stack([matrix[low, :low].sum(), matrix[high, :high].sum()]))
        spacing = 2 * ((falls[1] - falls[0]) * ranks[low] - falls[0])
        states, reversion = spacing * ranks, (falls[1] - falls[0]) / spacing
        mass = _long_run(matrix)
        variance = mass @ states**2
        chain_reversion = 1 - (mass * states) @ matrix @ states / variance
        spread = jnp.sqrt(variance) / stationary_deviation(1 - reversion, 1.0)
        worst = jnp.maximum(jnp.abs(chain_reversion / reversion - 1), jnp.abs(spread - 1))
        his = jnp.abs(_binned(states, 1 - reversion) - matrix).max() < 1e-9
        return jnp.where(his & (reversion > 0), jnp.nan_to_num(worst, nan=1.0), 0)

    return jnp.vectorize(miss, signature="(n,n)->()")(transition)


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


def _binned(states: Array, persistence: ArrayLike) -> Array:
    below = ndtr((states[1:] + states[:-1]) / 2 - persistence * states[:, None])
    return jnp.diff(below, axis=1, prepend=0.0, append=1.0)


def _long_run(transition: Array) -> Array:
    size = len(transition)
    return jnp.linalg.solve(jnp.eye(size) - transition.T + 1, jnp.ones(size))
