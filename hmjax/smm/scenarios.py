"""Counterfactuals and Shapley decompositions, solved as one batch."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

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


@jax.jit
def _solve_batch(model: Model, moments: Moments, members: Parameters, tangents: Any) -> Solved:
    def results(members: Parameters) -> tuple[tuple[Array, Array], Solution]:
        solutions = jax.vmap(objective.solve, (None, 0))(model, members)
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
    members, tangents = jax.device_get((members, tangents))

    # Each batch leads with the baseline. The last is padded: a shorter one would compile again.
    others = len(changes) - 1
    batches = math.ceil(others / max(batch_size - 1, 1)) or 1
    size = math.ceil(others / batches)
    parts: list[Solved] = []
    for rows in np.minimum(1 + np.arange(batches * size), others).reshape(batches, size):
        chosen = batch.take((members, tangents), np.append(0, rows))
        solved = jax.device_get(_solve_batch(model, moments, *chosen))
        parts.append(batch.take(solved, slice(1 if parts else 0, None)))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[: len(changes)], *parts)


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
