"""A search's first leg by a first-order optax optimizer. Levenberg-Marquardt checks its end."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from hmjax.smm import optimizers
from hmjax.smm.convergence import ROUGH_GAIN
from hmjax.smm.search_state import Search
from hmjax.smm.setup import Setup
from hmjax.smm.slopes import settle
from hmjax.smm.structure import pack, unpack
from hmjax.smm.tasks import Task
from hmjax.smm.trust_region import active_bounds


@functools.cache
def _optimizer(name: str, learning_rate: float) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Its first state and its update, on one vector: the next trial, then optax's state."""
    optimizer = optimizers.adam(learning_rate) if name == "adam" else optimizers.lbfgs()

    def first(point: Array) -> Array:
        return pack((point, optimizer.init(point)))

    def update(vector: Array, gradient: Array, given: dict[str, Array]) -> tuple[Array, ...]:
        trial, state = unpack(vector, (gradient, optimizer.init(gradient)))
        move, state = optimizer.update(gradient, state, trial, **given)
        return pack((trial + move, state)), state.accepted, state.stalled

    return jax.jit(first), jax.jit(update)


def descend(search: Search, setup: Setup) -> Task[None]:
    first, update = _optimizer(setup.settings.optimizer, setup.settings.learning_rate)
    count, widths = len(search.point), search.widths(setup)
    if not len(search.descent):  # its units stay those of the start
        reach = np.where(np.isfinite(search.unit_steps), search.unit_steps / search.unit, widths)
        search.descent = np.concatenate([first(search.point), reach, widths])
    vector, reach, widths = np.split(search.descent, [-2 * count, -count])

    # Undo the rounding in point + (bound - point), so that a bound is met exactly.
    point, slack = vector[:count], 1e-15 * (np.abs(vector[:count]) + np.abs(search.point))
    point = np.where(point <= search.lower + slack, search.lower, point)
    point = np.where(point >= search.upper - slack, search.upper, point)

    def weights(moments: np.ndarray) -> np.ndarray:
        return 2 * (setup.whitener @ (moments - search.targets))[None] @ setup.whitener

    (trial,) = yield [search.probe(point, weights)]
    gradient = np.zeros(count) if trial.status else trial.jacobian[0]
    loss = search.loss_of(setup, trial) if np.isfinite(gradient).all() else np.inf
    given = {"lower": search.lower, "upper": search.upper, "widths": widths, "reach": reach}
    vector = np.concatenate([point, vector[count:]])
    vector, accepted, stalled = jax.device_get(update(vector, gradient, given | {"value": loss}))
    search.descent = np.concatenate([vector, reach, widths])
    search.accepted, search.trial_status = bool(accepted), trial.status
    arrived = False
    if accepted:
        search.point, search.here, search.loss = point, trial, loss
        pinned = active_bounds(point, gradient, search.lower, search.upper)
        loss_gradient = np.max(np.abs(gradient) * reach * ~pinned) / 2
        search.optimality = loss_gradient / (np.sqrt(loss) + 1e-300)
        least = np.linalg.norm(search.rounding(setup))
        least = max(least, 0.1 * np.sqrt(ROUGH_GAIN) * search.unit * setup.simulated)
        arrived = search.optimality <= setup.settings.tolerance or loss_gradient <= least
    if arrived or stalled:
        (whole,) = yield [search.probe(search.point)]
        search.descent, search.barrier_weight = None, 0.0
        settle(search, setup, whole)
