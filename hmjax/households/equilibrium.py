"""Perfect-foresight equilibrium paths, by Newton's method on the steady state's Jacobians.

Anderson mixing makes up for the distance from the steady state. The Jacobians affect only speed:
the residuals are exact, and so is the linear system of the derivatives.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import lu_factor, lu_solve
from jax.typing import ArrayLike

from hmjax.errors import InputError
from hmjax.households.checks import SLACK
from hmjax.households.fake_news import jacobians
from hmjax.households.household import Arrays, Household, Inputs
from hmjax.households.plans import count_periods, follow, solve_backward
from hmjax.households.steady import SteadyState
from hmjax.model import Axis, Check
from hmjax.numerics.fixed_points import fixed_point, implicit_fixed_point, without_derivatives

TOLERANCE = 1e-10  # of Newton's step, relative to the size of each unknown
DERIVATIVE_TOLERANCE = 1e-8
UNSETTLED = 0.01  # of the largest deviation from the steady state


class Path(eqx.Module):
    """By period: the `unknowns`, the `inputs` that they imply, and the `means` of the policies."""

    unknowns: Array
    inputs: Arrays
    means: Arrays
    checks: tuple[Check, ...]


def equilibrium_path(
    household: Household,
    steady: SteadyState,
    inputs: Callable[[Array], Inputs],
    residuals: Callable[[Array, Arrays], Any],
    guess: ArrayLike,
    *,
    start: ArrayLike | None = None,
) -> Path:
    """The unknowns at which `residuals(unknowns, means)` vanish, under `inputs(unknowns)`.

    `guess` is the unknowns' steady state, with periods along its last axis. `steady` follows the
    last period. People begin in its distribution, or in `start`, as after a permanent change.
    """
    guess = jnp.asarray(guess, jnp.float64)
    periods = count_periods(inputs(guess))
    if guess.shape[-1:] != (periods,):
        raise InputError(
            f"The guess has shape {guess.shape}. Give it {periods} periods, on its last axis."
        )
    start = steady.distribution if start is None else start
    size = jax.lax.stop_gradient(jnp.abs(guess).max(axis=-1, keepdims=True))
    size = jnp.where(size > 0, size, 1)

    def respond(unknowns: Array) -> tuple[Arrays, tuple[Check, ...]]:
        people = follow(solve_backward(household, inputs(unknowns), then=steady), start)
        return people.means, people.checks

    def flat_residuals(unknowns: Array, means: Arrays) -> Array:
        flat = jnp.ravel(jnp.asarray(residuals(unknowns, means)))
        if flat.size != guess.size:
            raise InputError(
                f"There are {flat.size} residuals for {guess.size} unknowns. Give one for each."
            )
        return flat

    def linear_solution() -> tuple[Array, tuple[Array, Array]]:
        slopes = jacobians(household, steady, list(inputs(guess)), periods)

        def linearised(unknowns: Array) -> Array:
            change = {name: path - steady.inputs[name] for name, path in inputs(unknowns).items()}
            means = {
                output: steady.means[output] + sum(row[name] @ change[name] for name in row)
                for output, row in slopes.items()
            }
            return flat_residuals(unknowns, means)

        factors = lu_factor(jax.jacfwd(linearised)(guess).reshape(guess.size, guess.size))
        return guess - lu_solve(factors, linearised(guess)).reshape(guess.shape), factors

    first, factors = without_derivatives(linear_solution)

    def newton_step(unknowns: Array, means: Arrays) -> Array:
        return lu_solve(factors, flat_residuals(unknowns, means)).reshape(guess.shape)

    def search() -> tuple[Array, Any]:
        def update(scaled: Array, _: Any) -> tuple[Array, Any]:
            response = respond(scaled * size)
            return scaled - newton_step(scaled * size, response[0]) / size, response

        shapes = jax.eval_shape(respond, guess)
        blank = jax.tree.map(lambda each: jnp.zeros(each.shape), shapes)
        found = fixed_point(update, first / size, blank, tolerance=TOLERANCE)
        return found.value * size, found.scratch

    unknowns, (means, all_checks) = without_derivatives(search)
    cleared = Check(
        "The path is no equilibrium",
        jnp.abs(newton_step(unknowns, means) / size).reshape(-1, periods).max(axis=0),
        Axis("period", range(periods)),
        tolerance=SLACK * TOLERANCE,
        remedy="Try a smaller shock, and see that the residuals determine every unknown.",
    )
    all_checks += (cleared, _settled(means["savings"], steady.means["savings"]))

    # With the means among the unknowns, neither they nor their derivatives need another pass.
    point, unravel = ravel_pytree((unknowns, means))

    def update(point: Array) -> Array:
        unknowns, _ = unravel(point)
        means, _ = respond(unknowns)
        return ravel_pytree((unknowns - newton_step(unknowns, means), means))[0]

    unknowns, means = unravel(implicit_fixed_point(update, point, tolerance=DERIVATIVE_TOLERANCE))
    return Path(unknowns, dict(inputs(unknowns)), means, all_checks)


def _settled(savings: Array, steady: Array) -> Check:
    deviation = jnp.abs(savings - steady)
    return Check(
        "Savings are not back at the steady state by the last period",
        deviation[-1] / (deviation.max() + 1e-6 * jnp.abs(steady) + 1e-12),
        tolerance=UNSETTLED,
        remedy="Add periods. After a permanent change, end in the new steady state.",
        warning=True,
    )
