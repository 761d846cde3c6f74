"""The thesis's experiments: a shock stays in its low state, except for one period in its high one.

The thesis does not print its states. Ours lie one long-run standard deviation from zero.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.model import Axis, Series
from hmjax.models.health_rbc.grid import Grid
from hmjax.models.health_rbc.series import QUANTITY
from hmjax.models.health_rbc.simulation import Paths

PERIOD = Axis("experiment_period", range(1, 16))
HIGH_PERIOD = 3
LENGTH = 135  # periods: the economy needs most of them to settle in the low state
PATHS = 4  # for each shock, one that stays low and one with the high period


def draws(gamma: Array, length: int) -> Array:
    """Period by shock by path. The economy settles in the low state until the last periods."""
    states = -np.ones((length, 2))
    states[PERIOD.labels.index(HIGH_PERIOD) - len(PERIOD), 1] = 1
    inherited = np.pad(states[:-1], ((1, 0), (0, 0)))
    productivity = (states - gamma * inherited) / jnp.sqrt(1 - gamma**2)
    return jnp.zeros((length, 2, PATHS)).at[:, 0, :2].set(productivity).at[:, 1, 2:].set(states)


def experiment_series(grid: Grid, paths: Paths) -> dict[str, Series]:
    """Per cent differences from staying low; blank if a path has left the solved region."""
    carried = paths.state._replace(k=paths.allocation.k_next, H=paths.allocation.H_next)
    covered = grid.covers(carried).all(axis=0)
    levels = jnp.stack([paths.level(str(name))[-len(PERIOD) :] for name in QUANTITY.labels])
    series = {}
    for shock, low, high in (("productivity", 0, 1), ("health", 2, 3)):
        # Medical care and exercise are zero at the corner, where no percentage exists.
        known = covered[low] & covered[high] & (levels[..., low] > 0)
        ratio = levels[..., high] / jnp.where(known, levels[..., low], 1)
        series[f"{shock}_experiment"] = Series(
            jnp.where(known, 100 * (ratio - 1), jnp.nan),
            QUANTITY,
            PERIOD,
            title=f"One period in the high {shock} state",
            unit="%",
        )
    return series
