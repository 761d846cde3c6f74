"""Whether a solution can be believed, from cause to symptom."""

import jax.numpy as jnp
from jax import Array

from hmjax.model import Check
from hmjax.models.health_rbc import household, solver
from hmjax.models.health_rbc.moments import FLOOR
from hmjax.models.health_rbc.policy import Policy
from hmjax.models.health_rbc.simulation import Paths
from hmjax.models.health_rbc.steady_state import Scan

AGAINST_COLLAPSE = (
    "Health collapses once capital and health are low enough, and shocks of this size come too "
    "near that point. Lower sigma_xi, gamma or sigma_epsilon, or make health easier to keep "
    "(a higher B or phi, a lower tau)."
)


def failures(scan: Scan, policy: Policy, miss: Array, paths: Paths) -> tuple[Check, ...]:
    root = policy.linear.largest_root
    rho = household.depreciation(policy.parameters, scan.steady.H, 0.0)
    return (
        Check(
            "There is no steady state that the economy tends to",
            scan.surplus,
            tolerance=1e-8,
            remedy="At no level of health is the household both able and willing to make good its "
            "depreciation. Raise B, T, phi or beta, or lower tau or delta.",
        ),
        Check(
            "Health depreciates by more than 100% a year in the steady state",
            jnp.maximum(rho - 1, 0),
            tolerance=0,
            remedy="Lower tau, or raise phi or kappa.",
        ),
        Check(
            "There is no stable solution: the largest root at the steady state is not below 1",
            jnp.where(root < 1, 0, root),
            tolerance=0,
            remedy="Capital and health do not return after a shock. Raise beta or B, or lower tau.",
        ),
        Check(
            "No solution of the Euler equations was found, even on a narrowed region",
            miss,
            tolerance=solver.TOLERANCE,
            remedy=AGAINST_COLLAPSE,
        ),
        Check(
            "A share of the simulated paths reaches states with no optimal decision",
            jnp.mean(~jnp.isfinite(paths.allocation.c).all(axis=0)),
            tolerance=0,
            remedy=AGAINST_COLLAPSE,
        ),
    )


def warnings(
    scan: Scan, policy: Policy, paths: Paths, errors: Array, observed: Array
) -> tuple[Check, ...]:
    """`observed` holds the series behind the moments, over their steady state."""
    return (
        Check(
            "There are further stable steady states, with less health",
            scan.roots - 1,
            tolerance=0,
            remedy="The results describe the economy around the healthiest.",
            warning=True,
        ),
        Check(
            "The simulation leaves the solved region in a share of its periods",
            jnp.mean(~policy.grid.covers(paths.state)),
            tolerance=0,
            remedy="The policies are extrapolated there. Raise the option `widening`, with more "
            "nodes, or make the shocks smaller. A Markov chain reaches only as far as its states.",
            warning=True,
        ),
        Check(
            "The mean Euler error is large",
            errors.mean(),
            tolerance=1e-4,
            remedy='Use shocks = "quadrature", and raise the options that end in `_nodes`.',
            warning=True,
        ),
        Check(
            f"Investment or medical care is below {FLOOR:.0%} of its steady state in a share of "
            "the periods",
            jnp.mean(jnp.any(observed < FLOOR, axis=-1)),
            tolerance=0.01,
            remedy="Its log is continued as a line there, so its moments understate the falls.",
            warning=True,
        ),
    )
