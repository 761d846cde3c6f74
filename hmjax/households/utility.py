"""The utility of consumption, with finite stand-ins for its infinities."""

import functools
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hmjax.numerics.box_cox import box_cox
from hmjax.numerics.logarithm import log

# Infinities would make expectations and derivatives NaN.
MARGINAL_UTILITY_AT_ZERO = 1e150
INFEASIBLE = -1e150  # the value of a choice that cannot be made
# A marginal utility that underflowed to 0 would pass for the end of life. A check looks for this.
LEAST_MARGINAL_UTILITY = 1e-290


class Utility(Protocol):
    """A rising and strictly concave function of consumption, such as `CRRA`."""

    def __call__(self, consumption: ArrayLike) -> Array: ...

    def marginal(self, consumption: ArrayLike) -> Array: ...

    def inverse_marginal(self, marginal_utility: ArrayLike) -> Array: ...


class CRRA(NamedTuple):
    """Utility (c^(1 - rho) - 1) / (1 - rho), which is log c at rho = 1. NaN where c is negative.

    With a `constant` it is c^(1 - rho) / (1 - rho) + constant. A constant of 0 keeps the digits in
    which the utilities of the rich differ, but rho must not be 1.
    """

    rho: ArrayLike
    constant: ArrayLike | None = None

    def __call__(self, consumption: ArrayLike) -> Array:
        power = 1 - _real(self.rho)
        if self.constant is None:
            return box_cox(log(_real(consumption)), power)
        return jnp.exp(power * log(_real(consumption))) / power + self.constant

    def marginal(self, consumption: ArrayLike) -> Array:
        """c^-rho, and a huge finite number at 0."""
        marginal = _power(_real(consumption), -_real(self.rho), MARGINAL_UTILITY_AT_ZERO)
        underflows = (marginal < LEAST_MARGINAL_UTILITY) & jnp.isfinite(consumption)
        return jnp.where(underflows, LEAST_MARGINAL_UTILITY, marginal)

    def inverse_marginal(self, marginal_utility: ArrayLike) -> Array:
        """The consumption that has this marginal utility; infinite at 0."""
        return _power(_real(marginal_utility), -1 / _real(self.rho), jnp.inf)


def feasible(value: Array) -> Array:
    """Whether a value holds no chance, however small, of an infeasible choice."""
    return ~(value < 1e-50 * INFEASIBLE)


def _real(value: ArrayLike) -> Array:
    return jnp.asarray(value, jnp.float64)


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def _power(base: Array, exponent: Array, at_zero: float) -> Array:
    # `**` would give a negative base a value at whole exponents.
    power = jnp.where(exponent == -1, 1 / base, jnp.exp(exponent * log(base)))
    return jnp.where(base > 0, power, jnp.where(base == 0, at_zero, jnp.nan))


@_power.defjvp
def _power_slope(at_zero: float, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """One factor for each argument, finite at 0, keeps a linearised period cheap."""
    base, exponent = primals
    power, zero = _power(base, exponent, at_zero), base == 0
    level, base = jnp.where(zero, 0, power), jnp.where(zero, 1, base)
    return power, level * exponent / base * tangents[0] + level * log(base) * tangents[1]
