"""Business-cycle moments, computed by the same code from data and from simulated paths."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.model import Axis, Series
from hmjax.models.health_rbc.simulation import Paths
from hmjax.models.health_rbc.steady_state import SteadyState

OBSERVED = {"output": "y", "consumption": "c", "investment": "i", "hours": "n", "medical": "m"}
VARIABLE = Axis("variable", OBSERVED)

FLOOR = 0.1  # of the steady state: below it a simulated log follows its tangent, as m can be zero
STILL = 1e-6  # a smaller relative standard deviation is approximation error, not a cycle


def observed_ratios(steady: SteadyState, paths: Paths) -> Array:
    """The series that the data observe, over their steady state: period by path by variable."""
    levels = {**steady._asdict(), "i": steady.y - steady.c - steady.m}
    return jnp.stack([paths.level(name) / levels[name] for name in OBSERVED.values()], axis=-1)


def floored_log(ratio: Array) -> Array:
    above = jnp.where(ratio < FLOOR, FLOOR, ratio)
    return jnp.log(above) + (ratio - above) / FLOOR


def products(detrend: np.ndarray, logs: Array) -> Array:
    """Each cycle times itself, its lag and output's cycle.

    `logs` has periods first and variables last. So has the result, less the first period.
    """
    cycles = jnp.tensordot(detrend, logs, axes=1)
    now, before = cycles[1:], cycles[:-1]
    return jnp.concatenate([now * now, now * before, now[..., 1:] * now[..., :1]], axis=-1)


def cycle_statistics(means: Array) -> dict[str, Series]:
    """The moments, from the means of `products`."""
    variance, autocovariance, covariance = jnp.split(means, [len(VARIABLE), 2 * len(VARIABLE)])
    deviation = jnp.sqrt(variance)
    moving = jnp.where(deviation > STILL, deviation, jnp.nan)
    return {
        "volatility": Series(
            100 * deviation,
            VARIABLE,
            title="Standard deviation of the cycle",
            unit="%",
            at_least=0,
        ),
        "autocorrelation": Series(
            autocovariance / moving**2,
            VARIABLE,
            title="Autocorrelation of the cycle",
            unit="correlation",
            at_least=-1,
            at_most=1,
        ),
        "correlation": Series(
            jnp.append(1.0, covariance / (moving[0] * moving[1:])),
            VARIABLE,
            title="Correlation of the cycle with output's",
            unit="correlation",
            at_least=-1,
            at_most=1,
        ),
    }
