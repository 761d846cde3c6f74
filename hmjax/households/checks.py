"""The ways in which a household's problem can be ill-posed, or its solution not to be believed."""

import jax.numpy as jnp
from jax import Array, lax

from hmjax.households.household import Decisions
from hmjax.model import Axis, Check

SLACK = 1e3  # searches aim this far below their checks, which rounding must not fail
ROUNDING = 1e-8
TOP_WARNING, TOP_FAILURE = 1e-6, 1e-3  # shares of people at the grid's last point
SQUARINGS = 30  # of a transition matrix: a billion periods


def debts_repaid(last_savings: Array) -> Check:
    return Check(
        "Households end life in debt",
        jnp.minimum(last_savings.min(), 0),
        tolerance=0,
        remedy="Give `endogenous_grid` a `limit` that is 0 in the last period.",
        warning=True,
    )


def well_posed(grid: Array, decisions: Decisions, *axes: Axis) -> tuple[Check, ...]:
    """Of one period's decisions, or of several along an axis."""

    def flat(array: Array) -> Array:
        return array.reshape(*map(len, axes), -1)

    policies = decisions.policies
    improper = jnp.zeros(tuple(map(len, axes)))
    for each in decisions.transitions:
        improper = jnp.maximum(improper, flat(_improper(each)).max(-1))
    survival = flat(policies.get("survival", jnp.ones_like(improper)))
    lowest = flat(policies["savings"]).min(-1)
    finite = jnp.isfinite(lowest + sum(flat(each).sum(-1) for each in decisions.carried.values()))
    return (
        Check(
            "The asset grid does not increase",
            jnp.sum(~(jnp.diff(grid) > 0)),
            tolerance=0,
            remedy="Put its top above its bottom, and repeat no point.",
        ),
        Check(
            "The chances of a shock are no probabilities",
            improper,
            *axes,
            tolerance=ROUNDING,
            remedy="Each row must be non-negative and add up to 1. Is a matrix transposed?",
        ),
        Check(
            "Survival is no probability",
            jnp.abs(survival - jnp.clip(survival, 0, 1)).max(-1),
            *axes,
            tolerance=0,
            remedy="Keep it between 0 and 1.",
        ),
        Check(
            "The household's problem has no finite solution",
            jnp.where(finite, 0, jnp.nan),
            *axes,
            tolerance=0,
            remedy="Look for a state in which cash does not cover the borrowing limit, and for a "
            "marginal value that rises with assets. A `value` needs consumption above 0.",
        ),
        Check(
            "Savings fall below the asset grid",
            jnp.maximum(grid[0] - lowest, 0),
            *axes,
            tolerance=ROUNDING,
            remedy="Start the grid at the lowest borrowing limit.",
        ),
    )


def proper(name: str, distribution: Array | None) -> tuple[Check, ...]:
    if distribution is None:
        return ()
    # Savings beyond the grid leave a little negative mass at the point before its last.
    negative = jnp.minimum(distribution[..., :-2], 0).sum()
    check = Check(
        f"`{name}` is no distribution",
        jnp.abs(distribution.sum() - 1) - negative,
        tolerance=ROUNDING,
        remedy="Its masses must be non-negative and add up to 1, and its assets lie on the grid.",
    )
    return (check,)


def mixing(decisions: Decisions) -> Check:
    """Without deaths, a chain that remembers its start has many stationary distributions."""
    memory = jnp.zeros(())
    for each in lax.stop_gradient(decisions.transitions):
        if len(each) > 1:
            lazy = (each + jnp.eye(len(each))) / 2
            limit = lax.fori_loop(0, SQUARINGS, lambda _, power: power @ power, lazy)
            memory = jnp.maximum(memory, jnp.ptp(limit / limit.sum(1)[:, None], axis=0).max())
    mortal = jnp.all(decisions.policies.get("survival", 1.0) < 1)
    return Check(
        "The stationary distribution is not unique, since some states never lead to others",
        jnp.where(mortal, 0, memory),
        tolerance=1e-6,
        remedy="Solve permanent types as separate households, or let people die and be born.",
    )


def room_at_the_top(share: Array, *axes: Axis) -> tuple[Check, ...]:
    """`share` is that of people at or beyond the last point, where policies are extrapolated."""
    return tuple(
        Check(
            f"{who} reach the top of the asset grid",
            jnp.minimum(share, 1),  # extrapolated masses can exceed 1
            *axes,
            tolerance=tolerance,
            remedy="Raise the top, unless they are so patient that their wealth has no bound.",
            warning=tolerance == TOP_WARNING,
        )
        for who, tolerance in (("Too many households", TOP_FAILURE), ("Households", TOP_WARNING))
    )


def _improper(transition: Array) -> Array:
    return jnp.abs(transition.sum(-1) - 1) - jnp.minimum(transition, 0).sum(-1)
