"""Counterfactuals and Shapley decompositions, solved as one batch."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hmjax.model import Model, Parameters, Solution
from hmjax.model.base import Change
from hmjax.smm import batch, objective
from hmjax.smm.problem import Moments


class Solved(NamedTuple):
    """One row a scenario. Gradients have a last axis over the uncertain parameters."""

    solutions: Solution
    outcomes: Any
    decomposed: Any
    outcome_gradients: Any
    decomposed_gradients: Any


def _vector(named: dict[str, Array]) -> Array:
    return jnp.array(list(named.values()), jnp.float64)


def outcome_vector(model: Model, moments: Moments, solution: Solution, baseline: Solution) -> Array:
    named = model.outcomes(solution, baseline)
    return _vector(named) if named else moments(solution)


def result_names(model: Model, layout: Solution) -> tuple[list[str], list[str]]:
    """The names of the model's outcomes and of what it decomposes, in its own order."""
    names: list[list[str]] = []
    jax.eval_shape(
        lambda solution: names.extend(
            map(list, (model.outcomes(solution, solution), model.decomposed(solution)))
        ),
        layout,
    )
    return names[0], names[1]


def _solve_all(model: Model, members: Parameters, batch_size: int) -> Solution:
    def solve(parameters: Parameters) -> Solution:
        solution = objective.solve(model, parameters)
        # Only searches use these, and lax.map cannot batch margins that are empty.
        return eqx.tree_at(
            lambda s: (s.guess, s.margins),
            solution,
            (None, None),
            is_leaf=lambda leaf: leaf is None,
        )

    count = len(jax.tree.leaves(members)[0])
    batches = math.ceil(count / batch_size)
    size = math.ceil(count / batches)
    # Padded, since a shorter last batch would compile the model again.
    padded = batch.take(members, np.minimum(np.arange(batches * size), count - 1))
    solutions = lax.map(solve, padded, batch_size=size if size > 1 else None)
    return batch.take(solutions, slice(count))


@functools.partial(jax.jit, static_argnames="batch_size")
def _solve_with_gradients(
    model: Model, moments: Moments, members: Parameters, tangents: Any, batch_size: int
) -> Solved:
    def results(members: Parameters) -> tuple[tuple[Array, Array], Solution]:
        solutions = _solve_all(model, members, batch_size)
        baseline = batch.take(solutions, 0)
        outcomes = jax.vmap(lambda each: outcome_vector(model, moments, each, baseline))(solutions)
        return (
            outcomes,
            jax.vmap(lambda each: _vector(model.decomposed(each)))(solutions),
        ), solutions

    if tangents is None:
        values, solutions = results(members)
        gradients = [jnp.zeros((*each.shape, 0)) for each in values]
    else:
        values, gradients, solutions = jax.vmap(
            lambda tangent: jax.jvp(results, (members,), (tangent,), has_aux=True),
            in_axes=-1,
            out_axes=(None, -1, None),
        )(tangents)
    return Solved(solutions, *values, *gradients)


def apply_changes(parameters: Parameters, changes: Sequence[Change]) -> Parameters:
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *(each(parameters) for each in changes))


def solve_scenarios(
    model: Model,
    parameters: Parameters,
    moments: Moments,
    changes: Sequence[Change],
    uncertain: Sequence[str],
    batch_size: int,
) -> Solved:
    """Solve each change of the parameters. The first is the baseline of the outcomes."""
    entries = parameters.entries()

    def members_at(values: Array, parameters: Parameters) -> Parameters:
        moved = parameters.replace(**{name: values[i] for i, name in enumerate(uncertain)})
        return apply_changes(moved, changes)

    # Compiled apart from the model, which a changed scenario then need not compile again.
    values = np.array([entries[name] for name in uncertain])
    members = jax.jit(members_at)(values, parameters)
    tangents = jax.jit(jax.jacfwd(members_at))(values, parameters) if uncertain else None
    return jax.device_get(_solve_with_gradients(model, moments, members, tangents, batch_size))


def coalitions(freezes: Sequence[Change]) -> list[Change]:
    """Every set of active factors: bit i of the position says that factor i is not frozen."""

    def change(active: int, parameters: Parameters) -> Parameters:
        for factor, freeze in enumerate(freezes):
            if not active >> factor & 1:
                parameters = freeze(parameters)
        return parameters

    return [functools.partial(change, active) for active in range(2 ** len(freezes))]


def shapley_weights(factors: int) -> np.ndarray:
    """Row i, applied to the results of `coalitions`, is factor i's mean effect over all orders."""
    weights = np.zeros((factors, 2**factors))
    for factor in range(factors):
        for others in range(2**factors):
            if not others >> factor & 1:
                weight = 1 / (factors * math.comb(factors - 1, others.bit_count()))
                weights[factor, others | 1 << factor] += weight
                weights[factor, others] -= weight
    return weights
