"""The household's decisions at any state."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from hmjax.models.health_rbc import decisions
from hmjax.models.health_rbc.decisions import Controls
from hmjax.models.health_rbc.grid import Grid
from hmjax.models.health_rbc.household import Allocation, State
from hmjax.models.health_rbc.linear import Linear
from hmjax.models.health_rbc.parameters import HealthRBCParameters
from hmjax.numerics.splines import Spline

LAST_STEP = 1e-7  # Newton's method leaves an error of the order of its last step squared
USUAL_STEPS = 7  # from the linear rule's guess


class Policy(eqx.Module):
    """The household's decisions: call it at any states, which broadcast together.

    It extrapolates beyond the states that it `covers`, and is NaN where it finds no decision.
    """

    parameters: HealthRBCParameters
    grid: Grid
    linear: Linear
    log_marginal_value: Array  # capital and health, by productivity, capital and health node

    def __call__(
        self, k: ArrayLike, H: ArrayLike, log_A: ArrayLike = 0.0, epsilon: ArrayLike = 0.0
    ) -> Allocation:
        return self.at(as_state(k, H, log_A, epsilon))

    @jax.jit
    def at(self, state: State) -> Allocation:
        row = jax.tree.map(jnp.ravel, state)
        now = decisions.allocation(self.parameters, row, self.controls(self.spline(), row))
        return jax.tree.map(lambda values: values.reshape(state.k.shape), now)

    def covers(self, k: ArrayLike, H: ArrayLike, log_A: ArrayLike = 0.0) -> Array:
        """Whether states lie in the region on which the model was solved."""
        return self.grid.covers(as_state(k, H, log_A, 0.0))

    def spline(self) -> Spline:
        return Spline.through(self.log_marginal_value, *self.grid.knots)

    @jax.jit
    def controls(self, spline: Spline, state: State) -> Controls:
        frozen, frozen_spline, at = lax.stop_gradient((self, spline, state))
        guess = frozen.linear.guess(frozen.grid.steady, at)
        found, _ = decisions.search(
            partial(frozen._gaps, frozen_spline, at), guess, LAST_STEP, USUAL_STEPS
        )
        return decisions.differentiable(partial(self._gaps, spline, state), found)

    @jax.jit
    def _gaps(self, spline: Spline, state: State, controls: Controls) -> Controls:
        expected_marginal_value = partial(
            self.grid.expected_marginal_value, spline, log_A=state.log_A
        )
        return decisions.gaps(self.parameters, state, expected_marginal_value, controls)


def as_state(*entries: ArrayLike) -> State:
    return State(*jnp.broadcast_arrays(*(jnp.asarray(each, float) for each in entries)))
