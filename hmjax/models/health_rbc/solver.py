"""The global solution, by time iteration on the worth of what is carried into the next period.

The unknowns are log(beta E[dV/dk]) and log(beta E[dV/dH]), as splines in today's productivity and
next period's capital and health. Expectation smooths the kink of the corner m = e = 0, and the
choices are then solved exactly at any state, so the policies keep their kink sharp.

Health depreciates faster as it falls, so from low enough capital and health it collapses and the
marginal values are infinite. The region is narrowed until it stays clear of such states.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hmjax.models.health_rbc import decisions
from hmjax.models.health_rbc.decisions import Controls, Gaps
from hmjax.models.health_rbc.grid import Grid, Resolution, build_grid
from hmjax.models.health_rbc.household import State
from hmjax.models.health_rbc.linear import Linear, apply_rule
from hmjax.models.health_rbc.parameters import HealthRBCParameters
from hmjax.models.health_rbc.policy import Policy
from hmjax.models.health_rbc.steady_state import SteadyState
from hmjax.numerics.fixed_points import fixed_point, implicit_fixed_point
from hmjax.numerics.markov import stationary_deviation
from hmjax.numerics.splines import Spline

TOLERANCE = 1e-10
ROUGH_STEP = 1e-2  # the choices need be no more exact than the iterate that they follow
LARGEST_CURVATURE = 5.0  # log distance from the linear solution that signals a collapse

SAFE_ELASTICITY = 1.25  # of marginal utility to health; it grows as a collapse comes nearer
SMALL_DEVIATION = 0.03  # of log A
CALM_RUNGS = 4
WIDTH_STEP = 0.8  # widths move in steps, so that no derivative runs through them
NARROWING = np.array([0.85, 0.72, 0.72])  # of productivity, capital and health, after a failure
NARROWINGS = 3


class Iteration(NamedTuple):
    """How the search ended."""

    nonlinear_part: Array  # the solution less the linear one
    controls: Controls  # at the nodes
    miss: Array
    width: Array
    narrowings: Array  # how often the region was narrowed; -1 if the warm start served


def solve_policy(
    p: HealthRBCParameters,
    steady: SteadyState,
    linear: Linear,
    resolution: Resolution,
    nonlinear_part: Array,
) -> tuple[Policy, Iteration]:
    """The policy, differentiable in `p` and `steady`. `nonlinear_part` is a warm start, or zero."""
    found = _search(*lax.stop_gradient((p, steady, linear, nonlinear_part)), resolution)
    grid = build_grid(p, steady, resolution, found.width)

    def update(log_marginal_value: Array) -> Array:
        controls = decisions.differentiable(_node_gaps(p, grid, log_marginal_value), found.controls)
        return _earlier_worth(p, grid, controls)

    level = _plane(grid, linear) + found.nonlinear_part
    return Policy(p, grid, linear, implicit_fixed_point(update, level, turns=24)), found


def _search(
    p: HealthRBCParameters,
    steady: SteadyState,
    linear: Linear,
    warm: Array,
    resolution: Resolution,
) -> Iteration:
    """Try the warm start, then a cold one, then cold ones on ever narrower regions."""
    widest = resolution.widening * _first_width(p, linear)

    def unfinished(last: Iteration) -> Array:
        return (
            (linear.largest_root < 1) & ~(last.miss <= TOLERANCE) & (last.narrowings < NARROWINGS)
        )

    def attempt(last: Iteration) -> Iteration:
        narrowings = last.narrowings + 1
        width = widest * NARROWING ** jnp.maximum(narrowings, 0)
        grid = build_grid(p, steady, resolution, width)
        plane = _plane(grid, linear)

        def update(nonlinear_part: Array, scratch: tuple[Controls, Array]) -> tuple[Array, tuple]:
            gaps = _node_gaps(p, grid, plane + nonlinear_part)
            controls, moved = decisions.search(gaps, scratch[0], ROUGH_STEP, usual_steps=3)
            earlier = _earlier_worth(p, grid, controls) - plane
            earlier = jnp.where(jnp.abs(earlier) < LARGEST_CURVATURE, earlier, jnp.nan)
            return earlier, (controls, moved.max())

        found = fixed_point(
            update,
            jnp.where(narrowings < 0, warm, 0),
            (linear.guess(steady, grid.nodes()), jnp.zeros(())),
            tolerance=TOLERANCE,
        )
        controls, moved = found.scratch
        miss = jnp.maximum(found.miss, moved**2)
        return Iteration(found.value, controls, miss, width, narrowings)

    unknown = jnp.full(resolution.health_shock_nodes * warm[0].size, jnp.nan, float)
    before_first = jnp.where(jnp.any(warm != 0), -2, -1).astype(jnp.int32)
    start = Iteration(warm * jnp.nan, Controls(unknown, unknown), unknown[0], widest, before_first)
    return lax.while_loop(unfinished, attempt, start)


def _first_width(p: HealthRBCParameters, linear: Linear) -> Array:
    """Narrower than standard near a collapse, and where small shocks leave the kink unsmoothed."""
    nearness = jnp.abs(linear.expected_marginal_value[0, 2]) / SAFE_ELASTICITY
    small_shock_ratio = SMALL_DEVIATION / stationary_deviation(p.gamma, p.sigma_xi)
    for_collapse, for_calm = jnp.ceil(
        -jnp.log(jnp.maximum(jnp.stack([nearness, small_shock_ratio]), 1)) / np.log(WIDTH_STEP)
    )
    rungs = jnp.maximum(
        for_collapse * np.array([0, 0.5, 0.85]),
        jnp.minimum(for_calm, CALM_RUNGS) * np.array([0, 1, 1]),
    )
    return WIDTH_STEP**rungs


def _plane(grid: Grid, linear: Linear) -> Array:
    log_A, log_k, log_H = grid.logs()
    return jnp.stack(
        [apply_rule(rule, log_k, log_H, log_A) for rule in linear.expected_marginal_value]
    )


def _node_gaps(p: HealthRBCParameters, grid: Grid, log_marginal_value: Array) -> Gaps:
    # Productivity is on its nodes here, so each needs a spline in two dimensions only.
    spline = Spline.through(log_marginal_value, *grid.knots[1:])
    return partial(_gaps_at_nodes, p, grid, grid.nodes(), spline)


@jax.jit
def _gaps_at_nodes(
    p: HealthRBCParameters, grid: Grid, nodes: State, spline: Spline, controls: Controls
) -> Controls:
    return decisions.gaps(p, nodes, partial(grid.expected_marginal_value, spline), controls)


def _earlier_worth(p: HealthRBCParameters, grid: Grid, controls: Controls) -> Array:
    return jnp.log(p.beta * grid.expectation(decisions.marginal_values(p, grid.nodes(), controls)))
