"""Weighted order statistics by group, without sorting, which XLA does slowly on a CPU."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

DIGIT_BITS = 8
DIGITS = 64 // DIGIT_BITS
SIGN = np.uint64(1 << 63)


def _ordered_bits(values: Array) -> Array:
    """Unsigned integers that are in the order of these floats."""
    bits = lax.bitcast_convert_type(values, jnp.uint64)
    return jnp.where(bits >= SIGN, ~bits, bits | SIGN)


def _from_ordered_bits(bits: Array) -> Array:
    return lax.bitcast_convert_type(jnp.where(bits >= SIGN, bits ^ SIGN, ~bits), jnp.float64)


def select(values: Array, weights: Array, group: Array, mass: Array, digits: int = DIGITS) -> Array:
    """In each group, the least value at or below which the weights add up to its `mass`.

    A radix selection: each pass takes a histogram of the next digit of the values' bits. With
    fewer `digits` the result is rounded towards minus infinity. It has no derivative.
    """
    values, weights, mass = lax.stop_gradient((values, weights, mass))
    bits, count, base = _ordered_bits(values), len(mass), 1 << DIGIT_BITS

    def next_digit(place: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        prefix, wanted = state
        leading = bits >> jnp.uint64(64 - DIGIT_BITS * (place + 1))
        inside = leading >> DIGIT_BITS == prefix[group]
        bins = group * base + (leading & np.uint64(base - 1)).astype(group.dtype)
        histogram = jax.ops.segment_sum(jnp.where(inside, weights, 0), bins, count * base)
        histogram = histogram.reshape(count, base)
        before = jnp.cumsum(histogram, axis=1) - histogram
        reached = (histogram > 0) & (before < jnp.maximum(wanted, 1e-300)[:, None])
        digit = jnp.max(jnp.where(reached, jnp.arange(base), 0), axis=1)
        wanted -= before[jnp.arange(count), digit]
        return prefix << DIGIT_BITS | digit.astype(jnp.uint64), wanted

    prefix, _ = lax.fori_loop(0, digits, next_digit, (jnp.zeros(count, jnp.uint64), mass))
    return _from_ordered_bits(prefix << np.uint64(64 - DIGIT_BITS * digits))


def select_in_rows(values: Array, weights: Array, mass: Array, digits: int = DIGITS) -> Array:
    """The same where each row is a group, two bits at a time: dense sums beat histograms."""
    values, weights, mass = lax.stop_gradient((values, weights, mass))
    bits = _ordered_bits(values)
    wanted = jnp.clip(mass, 1e-300, weights.sum(axis=1) * (1 - 1e-13))

    def next_bits(place: int, prefix: Array) -> Array:
        quarter = SIGN >> jnp.uint64(2 * place + 1)
        cuts = [prefix + np.uint64(count) * quarter for count in (1, 2, 3)]
        parts = [jnp.where(bits < cut[:, None], weights, 0) for cut in cuts]
        # One reduction for all three reads the people once, and stores nothing.
        below = lax.reduce(parts, [0.0] * 3, lambda a, b: jax.tree.map(lax.add, a, b), (1,))
        return prefix + quarter * sum((each < wanted).astype(jnp.uint64) for each in below)

    start = jnp.zeros(len(mass), jnp.uint64)
    return _from_ordered_bits(lax.fori_loop(0, DIGIT_BITS * digits // 2, next_bits, start))
