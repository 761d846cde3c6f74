"""Derivatives in every parameter, and how the optimum moves with targets and fixed parameters.

Parameters are counted entry by entry here, in the order of `Parameters.entries`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hmjax.model import Parameters, Solution
from hmjax.model.base import Change
from hmjax.smm import batch, objective
from hmjax.smm.inference import Linearization
from hmjax.smm.problem import Problem
from hmjax.smm.scenarios import outcome_vector

STEP = 1e-5  # relative to each parameter


class Derivatives(NamedTuple):
    """One row a result, one column a parameter entry."""

    values: np.ndarray
    jacobian: np.ndarray
    solution: Solution


@jax.jit
def _pull_back(
    problem: Problem, pair: Parameters, weights: Array, count: int
) -> tuple[Array, Parameters, Solution]:
    """Gradients of weighted sums of results, for the first `count` rows of `weights`.

    The results are the moments of the first of the `pair`, then the outcomes of the second.
    """

    def results(pair: Parameters) -> tuple[Array, Solution]:
        solutions = lax.map(lambda each: objective.solve(problem.model, each), pair)
        baseline, scenario = batch.take(solutions, 0), batch.take(solutions, 1)
        outcomes = outcome_vector(problem.model, problem.moments, scenario, baseline)
        return jnp.concatenate([problem.moments(baseline), outcomes]), scenario

    values, pull, scenario = jax.vjp(results, pair, has_aux=True)

    def fill(row: Array, rows: Parameters) -> Parameters:
        (gradient,) = pull(weights[row])
        return jax.tree.map(lambda whole, part: whole.at[row].set(part), rows, gradient)

    blank = jax.tree.map(lambda leaf: jnp.zeros((len(weights), *leaf.shape)), pair)
    return values, lax.fori_loop(0, count, fill, blank), scenario


class Differentiator:
    """Reverse-mode derivatives in every parameter entry, all from one compiled program."""

    def __init__(self, problem: Problem, changes: Sequence[Change], outcomes: int) -> None:
        """`changes` are the scenarios, the unchanged baseline first."""
        self._problem = problem
        self._moments = len(problem.targets)
        self._identity = np.eye(self._moments + outcomes)
        self._entries = np.array(list(problem.parameters.entries().values()))
        leaves, structure = jax.tree.flatten(problem.parameters)
        ends = np.cumsum([leaf.size for leaf in leaves])

        def pair_at(entries: Array, scenario: int) -> Parameters:
            parts = zip(jnp.split(entries, ends[:-1]), leaves, strict=True)
            parameters = jax.tree.unflatten(
                structure, [part.reshape(leaf.shape) for part, leaf in parts]
            )
            changed = lax.switch(scenario, changes, parameters)
            return jax.tree.map(lambda *both: jnp.stack(both), parameters, changed)

        def chain(entries: Array, scenario: int, rows: Parameters) -> Array:
            return jax.vmap(jax.vjp(lambda entries: pair_at(entries, scenario), entries)[1])(rows)[
                0
            ]

        # Compiled apart from the model, which a changed scenario then need not compile again.
        self._pair_at, self._chain = jax.jit(pair_at), jax.jit(chain)

    def _rows(self, entries: np.ndarray, scenario: int, weights: np.ndarray) -> Derivatives:
        padded = np.zeros_like(self._identity)
        padded[: len(weights)] = weights
        pair = self._pair_at(entries, scenario)
        values, rows, solution = _pull_back(self._problem, pair, padded, len(weights))
        found = Derivatives(
            *jax.device_get((values, self._chain(entries, scenario, rows), solution))
        )
        return found._replace(jacobian=found.jacobian[: len(weights)])

    def _part(self, scenario: int, results: slice) -> Derivatives:
        found = self._rows(self._entries, scenario, self._identity[results])
        return found._replace(values=found.values[results])

    def moments(self) -> Derivatives:
        return self._part(0, slice(self._moments))

    def outcomes(self, scenario: int) -> Derivatives:
        return self._part(scenario, slice(self._moments, None))

    def curvature(
        self, moments: Derivatives, local: Linearization, free_positions: np.ndarray
    ) -> np.ndarray:
        """Half the loss's second derivatives: a row a free parameter, a column an entry.

        The term that Gauss-Newton drops is a central difference of exact gradients. Second-order
        autodiff would take minutes to compile for digits that no one reports.
        """
        whitener = self._problem.whitener
        weights = np.zeros((1, len(self._identity)))
        weights[0, : self._moments] = self._problem.residuals(moments.values) @ whitener

        def gradient(position: int, step: float) -> np.ndarray:
            entries = self._entries.copy()
            entries[position] += step
            found = self._rows(entries, 0, weights)
            return found.jacobian[0] * (np.nan if found.solution.failure() else 1)

        curvature = (whitener @ local.jacobian).T @ whitener @ moments.jacobian
        # A parameter near zero is moved by a share of what would shift the moments by 1%.
        least = 0.01 * np.linalg.norm(whitener @ moments.values) / local.identification.lengths
        magnitudes = np.maximum(np.abs(self._entries[free_positions]), least)
        steps = STEP * np.clip(magnitudes, STEP * local.sizes, local.sizes)
        for row in np.flatnonzero(~local.at_bound):
            position, step = free_positions[row], steps[row]
            curvature[row] += (gradient(position, step) - gradient(position, -step)) / (2 * step)
        return curvature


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
    hessian = (hessian + hessian.T) / 2
    if not np.all(np.isfinite(hessian)) or np.any(np.linalg.eigvalsh(hessian) <= 0):
        return None
    inverse = basis @ np.linalg.solve(hessian, basis.T)
    weighted = (local.whitener @ local.jacobian).T @ local.whitener
    return Response(inverse @ weighted, -inverse @ curvature)
