"""Derivatives in every parameter, and how the optimum moves with targets and fixed parameters.

Parameters are counted entry by entry here, in the order of `Parameters.entries`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from hmjax.model import Parameters, Solution
from hmjax.model.base import Change
from hmjax.smm import batch, objective
from hmjax.smm.inference import Linearization
from hmjax.smm.problem import Problem
from hmjax.smm.scenarios import outcome_vector


class Derivatives(NamedTuple):
    """One row a result, one column a parameter entry."""

    values: np.ndarray
    jacobian: np.ndarray
    solution: Solution


@jax.jit
def _pull_back(
    problem: Problem, pair: Parameters, first_row: int
) -> tuple[Array, Parameters, Solution]:
    """Reverse-mode rows of the moments, then the outcomes, for a baseline and one scenario."""

    def results(pair: Parameters) -> tuple[Array, Solution]:
        solutions = jax.vmap(objective.solve, (None, 0))(problem.model, pair)
        baseline, scenario = batch.take(solutions, 0), batch.take(solutions, 1)
        outcomes = outcome_vector(problem.model, problem.moments, scenario, baseline)
        return jnp.concatenate([problem.moments(baseline), outcomes]), scenario

    values, pull, scenario = jax.vjp(results, pair, has_aux=True)

    def fill(row: Array, rows: Parameters) -> Parameters:
        (gradient,) = pull(jnp.zeros_like(values).at[row].set(1))
        return jax.tree.map(lambda whole, part: whole.at[row].set(part), rows, gradient)

    blank = jax.tree.map(lambda leaf: jnp.zeros((len(values), *leaf.shape)), pair)
    return values, lax.fori_loop(first_row, len(values), fill, blank), scenario


def all_derivatives(
    problem: Problem, changes: Sequence[Change]
) -> tuple[Derivatives, list[Derivatives]]:
    """Derivatives of the moments, and of each scenario's outcomes, the baseline first."""

    def pair_at(parameters: Parameters, scenario: int) -> Parameters:
        # The moments are those of the job itself, so the baseline is not changed.
        changed = lax.switch(scenario, changes, parameters)
        return jax.tree.map(lambda *leaves: jnp.stack(leaves), parameters, changed)

    @jax.jit
    def chain(parameters: Parameters, scenario: int, rows: Parameters) -> Array:
        pull = jax.vjp(lambda parameters: pair_at(parameters, scenario), parameters)[1]
        return jax.vmap(lambda row: ravel_pytree(pull(row))[0])(rows)

    count = len(problem.targets)
    build = jax.jit(pair_at)
    found = []
    for scenario in range(len(changes)):
        pair = build(problem.parameters, scenario)
        values, rows, solution = _pull_back(problem, pair, count if scenario else 0)
        jacobian = chain(problem.parameters, scenario, rows)
        found.append(Derivatives(*jax.device_get((values, jacobian, solution))))

    def part(whole: Derivatives, rows: slice) -> Derivatives:
        return Derivatives(whole.values[rows], whole.jacobian[rows], whole.solution)

    return part(found[0], slice(count)), [part(each, slice(count, None)) for each in found]


@jax.jit
def loss_curvature(problem: Problem, free_positions: Array) -> Array:
    """Second derivatives of the loss: a row a free parameter, a column a parameter entry."""
    entries, rebuild = ravel_pytree(problem.parameters)

    def loss(entries: Array) -> Array:
        solution = objective.solve(problem.model, rebuild(entries))
        return jnp.sum(problem.residuals(problem.moments(solution)) ** 2)

    def row(position: Array) -> Array:
        return jax.jvp(jax.grad(loss), (entries,), (jnp.zeros_like(entries).at[position].set(1),))[
            1
        ]

    return lax.map(row, free_positions)


class Response(NamedTuple):
    """Derivatives of the estimates, one a row."""

    to_targets: np.ndarray
    to_entries: np.ndarray


def gauss_newton_response(local: Linearization, jacobian: np.ndarray) -> Response:
    """Andrews, Gentzkow and Shapiro (2017) for targets; Jorgensen (2023) for fixed parameters."""
    return Response(local.response, -local.response @ jacobian)


def exact_response(
    local: Linearization, curvature: np.ndarray, free_positions: np.ndarray
) -> Response | None:
    """The implicit function theorem on the first-order condition; None if it is no minimum."""
    interior = local.interior
    # A basis of the combinations that the moments identify and no bound holds.
    basis = interior.directions[: interior.rank].T / interior.lengths[:, None]
    hessian = basis.T @ curvature[:, free_positions] @ basis
    if not np.all(np.isfinite(hessian)) or np.any(np.linalg.eigvalsh(hessian) <= 0):
        return None
    inverse = basis @ np.linalg.solve(hessian, basis.T)
    weighted = (local.whitener @ local.jacobian).T @ local.whitener
    return Response(2 * inverse @ weighted, -inverse @ curvature)
