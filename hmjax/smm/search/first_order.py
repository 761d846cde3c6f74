"""optax's L-BFGS and Adam, told residuals and slopes at one trial as Levenberg-Marquardt is.

They keep within the bounds, and shorten a step until its trial is accepted.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from hmjax.smm.search.levenberg_marquardt import ACCEPT, NOISE, Rules, select
from hmjax.smm.search.setup import Outcome
from hmjax.smm.search.trust_region import pressing

SHORTEST_STEP = 1e-10
PROGRESS, PATIENCE = 0.01, 200  # it has stalled if so many steps remove less of the loss
WIDEST = 100  # times a parameter's size: wider bounds say nothing of its scale


class State(NamedTuple):
    point: Any  # the latest that was accepted
    loss: Any
    gradient: Any
    units: Any  # in which the optimizer moves, from the first Jacobian
    memory: Any  # optax's own state
    direction: Any
    length: Any
    trial: Any
    record: Any  # the loss at the latest progress
    idle: Any  # steps since then
    accepted: Any
    optimality: Any
    outcome: Any


class FirstOrder(NamedTuple):
    name: str
    learning_rate: float

    @property
    def _inner(self) -> optax.GradientTransformation:
        if self.name == "adam":
            return optax.adam(self.learning_rate)
        return optax.lbfgs(memory_size=20, linesearch=None)

    def init(self, point: Any) -> State:
        point, none = jnp.asarray(point), jnp.zeros((), jnp.int32)
        # Weakly typed leaves in optax's first state would compile the step a second time.
        memory = jax.tree.map(lambda a: jnp.asarray(a, jnp.result_type(a)), self._inner.init(point))
        one, still = jnp.ones(()), jnp.zeros_like(point)
        far = one * jnp.inf
        return State(
            point, far, still, still, memory, still, one, point, far, none, none > 0, far, none
        )

    def update(self, state: State, residuals: Array, jacobian: Array, rules: Rules) -> State:
        first, tried, monotone = jnp.isinf(state.loss), state.trial, self.name == "lbfgs"
        loss, gradient = residuals @ residuals, 2 * residuals @ jacobian
        solved = accepted = jnp.isfinite(loss) & jnp.isfinite(gradient).all()
        units = jnp.where(first, self._units(residuals, jacobian, rules), state.units)

        def pinned(point: Array, gradient: Array) -> Array:
            return pressing(gradient, rules.lower - point, rules.upper - point)

        held, fresh = pinned(tried, gradient), self.init(tried).memory
        slope = jnp.where(held, 0, gradient) * units
        step, memory = self._inner.update(slope, state.memory, tried / units)
        if monotone:
            back, fall = state.point - tried, state.loss - loss
            fall = jnp.where(abs(fall) < NOISE * loss, (state.gradient + gradient) @ back / 2, fall)
            accepted &= fall > ACCEPT * jnp.maximum(state.gradient @ back, 0)
            # Remembered curvature misleads once the set of pinned coordinates has changed.
            sound = (step @ slope < 0) & jnp.all(held == pinned(state.point, state.gradient))
            restarted = self._inner.update(slope, fresh, tried / units)[1]
            # In these units the loss's curvature is about 2.
            step, memory = select(sound & ~first, (step, memory), (-slope / 2, restarted))

        reach = 1 / jnp.linalg.norm(jacobian, axis=0).clip(1e-300) if not monotone else units
        pull = jnp.max(abs(jnp.where(held, 0, gradient)) * reach) / 2
        moved = state._replace(
            point=tried,
            loss=loss,
            gradient=gradient,
            units=units,
            memory=memory,
            direction=jnp.where(held, 0, step * units),
            length=jnp.ones(()) if monotone else state.length,
            optimality=jnp.where(
                pull > jnp.maximum(rules.floor, 0.1 * rules.stall), pull / jnp.sqrt(loss), 0
            ),
        )
        # Adam's momentum would carry on into the region without solutions.
        shortened = state._replace(
            length=state.length / 3, memory=state.memory if monotone else fresh
        )
        new = select(accepted, moved, shortened)
        progress = new.loss < (1 - PROGRESS) * state.record
        idle = jnp.where(progress, 0, state.idle + 1)
        outcome = jnp.select(
            [
                first & ~solved,
                new.optimality <= rules.tolerance,
                (new.length < SHORTEST_STEP) | (idle > PATIENCE),
            ],
            [Outcome.no_solution_at_start, Outcome.converged, Outcome.stalled],
        )
        return new._replace(
            trial=jnp.clip(new.point + new.length * new.direction, rules.lower, rules.upper),
            record=jnp.where(progress, new.loss, state.record),
            idle=idle,
            accepted=accepted,
            outcome=outcome.astype(jnp.int32),
        )

    def _units(self, residuals: Array, jacobian: Array, rules: Rules) -> Array:
        """L-BFGS moves by what shifts the residuals by 1, and Adam by shares of a large move."""
        columns = jnp.linalg.norm(jacobian, axis=0)
        sizes = jnp.where(rules.sizes > 0, rules.sizes, 1)
        reach, width = jnp.where(columns > 0, 1 / columns, sizes), rules.upper - rules.lower
        if self.name == "lbfgs":
            return reach
        large = jnp.maximum(rules.sizes, reach * jnp.linalg.norm(residuals))
        return jnp.where(
            jnp.isfinite(width) & (width > 0), jnp.minimum(width, WIDEST * large), large
        )
