"""Derivatives in every parameter, and how the optimum moves with targets and fixed parameters.

Parameters are counted entry by entry here, in the order of `Parameters.entries`.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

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

MOMENTS, AS_SCENARIO, AS_BASELINE = range(3)
STEP = 1e-5  # relative to each parameter


class Derivatives(NamedTuple):
    """One row a result, one column a parameter entry."""

    values: np.ndarray
    jacobian: np.ndarray
    solution: Solution


@jax.jit
def _forward(
    problem: Problem, parameters: Parameters, other: Solution
) -> tuple[Any, Any, Solution]:
    """One solve and its pullback. Outcomes compare two solutions, so they come both ways round."""

    def results(parameters: Parameters) -> tuple[tuple[Array, ...], Solution]:
        own = objective.solve(problem.model, parameters)
        compare = functools.partial(outcome_vector, problem.model, problem.moments)
        return (problem.moments(own), compare(own, other), compare(other, own)), own

    return jax.vjp(results, parameters, has_aux=True)


@jax.jit
def _backward(pull: Any, weights: tuple[Array, ...]) -> Array:
    return ravel_pytree(pull(weights))[0]


class Differentiator:
    """Reverse-mode derivatives in every parameter entry, all from the same compiled solve."""

    def __init__(self, problem: Problem, changes: Sequence[Change]) -> None:
        """`changes` are the scenarios, the unchanged baseline first."""
        self._problem = problem
        self._entries = np.array(list(problem.parameters.entries().values()))
        leaves, structure = jax.tree.flatten(problem.parameters)
        ends = np.cumsum([leaf.size for leaf in leaves])

        def changed(entries: Array, scenario: int) -> Parameters:
            parts = zip(jnp.split(entries, ends[:-1]), leaves, strict=True)
            shaped = [part.reshape(leaf.shape) for part, leaf in parts]
            return lax.switch(scenario, changes, jax.tree.unflatten(structure, shaped))

        def chain(entries: Array, scenario: int, rows: Array) -> Array:
            pull = jax.vjp(lambda entries: ravel_pytree(changed(entries, scenario))[0], entries)[1]
            return jax.vmap(pull)(rows)[0]

        # Compiled apart from the model, which a changed scenario then need not compile again.
        self._changed, self._chain = jax.jit(changed), jax.jit(chain)
        blank = batch.take(batch.zeros(1, objective.layout(problem.model, problem.parameters)), 0)
        self._baseline = jax.device_get(_forward(problem, problem.parameters, blank)[2])

    def _derive(
        self, parameters: Parameters, other: Solution, part: int, weights: Any = None
    ) -> Derivatives:
        """Gradients of one part of `_forward`'s results, or of weighted sums of it."""
        values, pull, solution = _forward(self._problem, parameters, other)
        zeros = [np.zeros(each.shape) for each in values]
        rows = [
            _backward(pull, (*zeros[:part], row, *zeros[part + 1 :]))
            for row in (np.eye(len(zeros[part])) if weights is None else weights)
        ]
        return Derivatives(np.asarray(values[part]), np.array(rows), jax.device_get(solution))

    def moments(self) -> Derivatives:
        return self._derive(self._problem.parameters, self._baseline, MOMENTS)

    def outcomes(self, scenario: int) -> Derivatives:
        own = self._derive(self._changed(self._entries, scenario), self._baseline, AS_SCENARIO)
        base = self._derive(self._problem.parameters, own.solution, AS_BASELINE)
        through_change = np.asarray(self._chain(self._entries, scenario, own.jacobian))
        return own._replace(jacobian=through_change + base.jacobian)

    def curvature(
        self, moments: Derivatives, local: Linearization, free_positions: np.ndarray
    ) -> np.ndarray:
        """Half the loss's second derivatives: a row a free parameter, a column an entry.

        The term that Gauss-Newton drops is a central difference of exact gradients. Second-order
        autodiff would take minutes to compile for digits that no one reports.
        """
        whitener = self._problem.whitener
        weights = [self._problem.residuals(moments.values) @ whitener]

        def gradient(position: int, step: float) -> np.ndarray:
            entries = self._entries.copy()
            entries[position] += step
            found = self._derive(self._changed(entries, 0), self._baseline, MOMENTS, weights)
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
