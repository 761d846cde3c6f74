"""Perfect-foresight equilibrium paths, by Newton's method on the steady state's Jacobians.

Anderson mixing makes up for the distance from the steady state. The Jacobians affect only speed:
the residuals are exact, and so is the linear system of the derivatives.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import lu_factor, lu_solve
from jax.typing import ArrayLike

from hmjax.errors import InputError
from hmjax.households.checks import SLACK
from hmjax.households.fake_news import responses
from hmjax.households.household import Arrays, Household, Inputs, as_distribution
from hmjax.households.plans import count_periods, follow, require_inputs, solve_backward
from hmjax.households.results import Path, SteadyState
from hmjax.model import Axis, Check
from hmjax.numerics.fixed_points import fixed_point, implicit_fixed_point, without_derivatives

TOLERANCE = 1e-10  # of Newton's step, relative to the size of each unknown
DERIVATIVE_TOLERANCE = 1e-8
UNSETTLED = 0.01  # of the largest deviation from the steady state
KNOTS = 12  # with ages, exact Jacobians would cost as much as the search that they guide


def equilibrium_path(
    household: Household,
    steady: SteadyState,
    inputs: Callable[[Array], Inputs],
    residuals: Callable[[Array, Arrays], Any],
    guess: ArrayLike,
    *,
    start: ArrayLike | None = None,
    totals: bool = False,
) -> Path:
    """The unknowns at which `residuals(unknowns, means)` vanish, under `inputs(unknowns)`.

    `guess` is the unknowns' steady state, with periods along its last axis. `steady` follows the
    last period. People begin in its distribution, or in `start`, as after a permanent change.
    With `totals`, the residuals are given those in place of the means.
    """
    guess = jnp.asarray(guess, jnp.float64)
    periods = count_periods(inputs(guess))
    if guess.shape[-1:] != (periods,):
        raise InputError(
            f"The guess has shape {guess.shape}. Give it {periods} periods, on its last axis."
        )
    start = steady.distribution if start is None else start
    start = as_distribution("start", start, steady.distribution.shape)
    size = jax.lax.stop_gradient(jnp.abs(guess).max(axis=-1, keepdims=True))
    size = jnp.where(size > 0, size, 1)

    def respond(unknowns: Array) -> tuple[tuple[Arrays, Array], tuple[Check, ...]]:
        people = follow(solve_backward(household, inputs(unknowns), then=steady), start)
        return (people.totals if totals else people.means, people.alive), people.checks

    def flat_residuals(unknowns: Array, sums: Arrays) -> Array:
        flat = jnp.ravel(jnp.asarray(residuals(unknowns, sums)))
        if flat.size != guess.size:
            raise InputError(
                f"There are {flat.size} residuals for {guess.size} unknowns. Give one for each."
            )
        return flat

    def linear_solution() -> tuple[Array, tuple[Array, Array]]:
        linear_sums = _linear_sums(household, steady, inputs, guess, start, totals)

        def linearised(unknowns: Array) -> Array:
            return flat_residuals(unknowns, linear_sums(unknowns))

        factors = lu_factor(jax.jacfwd(linearised)(guess).reshape(guess.size, guess.size))
        return guess - lu_solve(factors, linearised(guess)).reshape(guess.shape), factors

    first, factors = without_derivatives(linear_solution)

    def newton_step(unknowns: Array, sums: Arrays) -> Array:
        return lu_solve(factors, flat_residuals(unknowns, sums)).reshape(guess.shape)

    def search() -> tuple[Array, Any]:
        def update(scaled: Array, _: Any) -> tuple[Array, Any]:
            response = respond(scaled * size)
            return scaled - newton_step(scaled * size, response[0][0]) / size, response

        shapes = jax.eval_shape(respond, guess)
        blank = jax.tree.map(lambda each: jnp.zeros(each.shape), shapes)
        found = fixed_point(update, first / size, blank, tolerance=TOLERANCE, turns=1)
        return found.value * size, found.scratch

    unknowns, ((sums, alive), all_checks) = without_derivatives(search)
    cleared = Check(
        "The path is no equilibrium",
        jnp.abs(newton_step(unknowns, sums) / size).reshape(-1, periods).max(axis=0),
        Axis("period", range(periods)),
        tolerance=SLACK * TOLERANCE,
        remedy="Try a smaller shock, and see that the residuals determine every unknown.",
    )
    settled = _settled(sums["savings"], (steady.totals if totals else steady.means)["savings"])

    # With the sums among the unknowns, neither they nor their derivatives need another pass.
    point, unravel = ravel_pytree((unknowns, sums, alive))

    def update(point: Array) -> Array:
        unknowns, _, _ = unravel(point)
        (sums, alive), _ = respond(unknowns)
        return ravel_pytree((unknowns - newton_step(unknowns, sums), sums, alive))[0]

    point = implicit_fixed_point(update, point, tolerance=DERIVATIVE_TOLERANCE, turns=1)
    unknowns, sums, alive = unravel(point)
    others = {name: each / alive if totals else each * alive for name, each in sums.items()}
    means, sums = (others, sums) if totals else (sums, others)
    return Path(unknowns, dict(inputs(unknowns)), means, (*all_checks, cleared, settled), sums)


def _linear_sums(
    household: Household,
    steady: SteadyState,
    inputs: Callable[[Array], Inputs],
    guess: Array,
    start: Array,
    totals: bool,
) -> Callable[[Array], Arrays]:
    """The paths of the policies' sums as a function of the unknowns, were households linear."""
    periods, rows = guess.shape[-1], guess.size // guess.shape[-1]
    require_inputs(steady, list(inputs(guess)))
    response, to_start = responses(
        household, steady, periods, totals=totals, knots=KNOTS if household.ages else 0
    )

    def change(name: str, unknowns: Array) -> Array:
        level, path = jnp.asarray(steady.inputs[name]), jnp.asarray(inputs(unknowns)[name], float)
        if path.shape[1:] != level.shape:
            raise InputError(
                f"Input {name!r} has shape {level.shape} in the steady state, so its path needs "
                f"{(periods, *level.shape)}, not {path.shape}."
            )
        return path - level

    def effect(name: str) -> Callable[[Array], Arrays]:
        if change(name, guess).ndim == 1:
            slopes = response(name, jnp.ones(()))
            return lambda x: {out: each @ change(name, x) for out, each in slopes.items()}

        # An array, such as pensions by age, is seen in the directions that the unknowns move it.
        def shifted(by: Array) -> Array:
            return change(name, guess + by.reshape(*guess.shape[:-1], 1))[periods // 2]

        directions = jnp.moveaxis(jax.jacfwd(shifted)(jnp.zeros(rows)), -1, 0)
        slopes = jax.lax.map(lambda direction: response(name, direction), directions)
        project = jnp.linalg.pinv(directions.reshape(rows, -1))
        return lambda x: {
            out: jnp.einsum("rts,sr->t", each, change(name, x).reshape(periods, -1) @ project)
            for out, each in slopes.items()
        }

    effects = [effect(name) for name in inputs(guess)]
    levels = jax.tree.map(jnp.add, steady.totals if totals else steady.means, to_start(start))
    return lambda x: jax.tree.map(lambda *parts: sum(parts), levels, *(f(x) for f in effects))


def _settled(savings: Array, steady: Array) -> Check:
    deviation = jnp.abs(savings - steady)
    return Check(
        "Savings are not back at the steady state by the last period",
        deviation[-1] / (deviation.max() + 1e-6 * jnp.abs(steady) + 1e-12),
        tolerance=UNSETTLED,
        remedy="Add periods. After a permanent change, end in the new steady state.",
        warning=True,
    )
