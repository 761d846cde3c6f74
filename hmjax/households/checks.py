"""The ways in which a household's problem can be ill-posed, or its solution not to be believed."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from hmjax.households.household import Household
from hmjax.households.period import Decisions, total
from hmjax.households.utility import LEAST_MARGINAL_UTILITY, feasible
from hmjax.model import Axis, Check
from hmjax.numerics import markov

SLACK = 1e3  # searches aim this far below their checks, which rounding must not fail
ROUNDING = 1e-8
TOP_WARNING, TOP_FAILURE = 1e-6, 1e-3  # shares of people at the grid's last point
COARSE_CHAIN = 0.1  # relative miss of a standard deviation, or of 1 less a persistence
LOST_DIGITS = 1e-12  # a relative step in a value that leaves its slope four digits


def well_posed(household: Household, decisions: Decisions, *axes: Axis) -> tuple[Check, ...]:
    """Of what is given to one period, or to several along an axis."""
    axes += household.axes
    decisions = lax.stop_gradient(decisions)
    improper = coarse = jnp.zeros(tuple(map(len, axes)))
    for each in decisions.transitions:
        improper = jnp.maximum(improper, _flat(markov.impropriety(each), axes).max(-1))
        coarse = jnp.maximum(coarse, _flat(markov.tauchen_miss(each), axes).max(-1))
    survival = _flat(decisions.policies.get("survival", jnp.ones_like(improper)), axes)
    found = [
        Check(
            "The asset grid does not increase",
            jnp.sum(~(jnp.diff(household.grid) > 0)),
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
            "Tauchen's chain misses the persistence or the variance of its process",
            coarse,
            *axes,
            tolerance=COARSE_CHAIN,
            remedy="Use `rouwenhorst`, which matches both, or more states.",
            warning=True,
        ),
        Check(
            "Survival is no probability",
            jnp.abs(survival - jnp.clip(survival, 0, 1)).max(-1),
            *axes,
            tolerance=0,
            remedy="Keep it between 0 and 1.",
        ),
    ]
    if decisions.generations is not None:
        born, growth = decisions.generations
        miss = jnp.minimum(_flat(born, axes[:-1]).sum(-1), 0) + jnp.where(growth > -1, 0, growth)
        remedy = "Keep `births` at 0 or more, and `growth` above -1."
        found.append(Check("Births are negative", miss, *axes[:-1], tolerance=0, remedy=remedy))
    return (*found, *proper("newborn", household.newborn))


def solved(household: Household, decisions: Decisions) -> tuple[Check, ...]:
    """Of one period's solution."""
    axes, carried = household.axes, lax.stop_gradient(decisions.carried)
    lowest = _flat(decisions.policies["savings"], axes).min(-1)
    finite = jnp.isfinite(lowest + sum(_flat(each, axes).sum(-1) for each in carried.values()))
    if "marginal_value" in carried:
        richest = _flat(carried["marginal_value"][..., -1], axes)
        lost = ((richest > 0) & (richest < 1e10 * LEAST_MARGINAL_UTILITY)).any(-1)
        remedy = "Measure money in larger units, so that consumption is near 1."
    else:
        second, last = (_flat(carried["value"][..., point], axes) for point in (-2, -1))
        lost = (jnp.abs(last - second) < LOST_DIGITS * jnp.abs(last)).all(-1)
        remedy = "Drop utility's constant, with CRRA(rho, constant=0), or use larger units."
    return (
        Check(
            "What assets add to utility is lost to rounding",
            lost,
            *axes,
            tolerance=0,
            remedy=remedy,
        ),
        Check(
            "The household's problem has no finite solution, or is not concave",
            jnp.where(finite, 0, jnp.nan),
            *axes,
            tolerance=0,
            remedy="A floor, a means test or a discrete choice folds or flattens the grid of "
            "`endogenous_grid`: use `upper_envelope`. Otherwise look for a state in which cash "
            "does not cover the borrowing limit, a `value` of c = 0, or a `taste` below 0.",
        ),
        Check(
            "Savings fall below the asset grid",
            jnp.maximum(household.grid[0] - lowest, 0),
            *axes,
            tolerance=ROUNDING,
            remedy="Start the grid at the lowest borrowing limit.",
        ),
    )


def placed(grid: Array, distribution: Array, decisions: Decisions) -> tuple[Check, ...]:
    """Of where one period's people are."""
    mass, decisions = lax.stop_gradient((jnp.abs(distribution), decisions))
    leaving = total(mass, decisions, decisions.policies["savings"] >= grid[-1])
    stuck = jnp.sum(mass * ~feasible(decisions.carried.get("value", jnp.zeros(()))))
    alive = lax.stop_gradient(distribution).sum()
    shares = jnp.stack([jnp.maximum(mass[..., -1].sum(), leaving), stuck])
    return within_reach(*shares / jnp.where(alive > 0, alive, 1))


def within_reach(top: Array, stuck: Array, *axes: Axis) -> tuple[Check, ...]:
    """Of the shares of people at or beyond the grid's last point, and without a feasible choice."""
    cornered = Check(
        "Some households have no feasible choice, now or later",
        stuck,
        *axes,
        tolerance=ROUNDING,
        remedy="Leave everyone an option with consumption above 0, as a floor does.",
    )
    return cornered, *(
        Check(
            f"{who} reach the top of the asset grid",
            jnp.minimum(top, 1),  # extrapolated masses can exceed 1
            *axes,
            tolerance=tolerance,
            remedy="Raise the top, unless they are so patient that their wealth has no bound.",
            warning=tolerance == TOP_WARNING,
        )
        for who, tolerance in (("Too many households", TOP_FAILURE), ("Households", TOP_WARNING))
    )


def along(axis: Axis, stacked: Sequence[Check]) -> tuple[Check, ...]:
    """Checks that a scan has stacked, with its axis before their own."""
    return tuple(
        Check(
            c.problem,
            c.miss,
            axis,
            *c.axes,
            tolerance=c.tolerance,
            remedy=c.remedy,
            warning=c.warning,
        )
        for c in stacked
    )


def debts_repaid(last_savings: Array) -> Check:
    return Check(
        "Households end life in debt",
        jnp.fmin(last_savings.min(), 0),
        tolerance=0,
        remedy="Give `endogenous_grid` a `limit` that is 0 in the last period, or give debt a "
        "`worth` of -inf in `upper_envelope`.",
        warning=True,
    )


def proper(name: str, distribution: Array | None, *, counts: bool = False) -> tuple[Check, ...]:
    """With `counts`, the masses are numbers of people, and may have any sum."""
    if distribution is None:
        return ()
    # Savings beyond the grid leave a little negative mass at the point before its last.
    negative = jnp.minimum(distribution[..., :-2], 0).sum()
    check = Check(
        f"`{name}` is no distribution",
        negative / distribution.sum() if counts else jnp.abs(distribution.sum() - 1) - negative,
        tolerance=ROUNDING,
        remedy="Its masses must be non-negative and add up to 1, and its assets lie on the grid. "
        "`stationary` gives NaN for a chain that has no single long-run distribution.",
    )
    return (check,)


def mixing(decisions: Decisions) -> Check:
    """Without deaths, a chain that remembers its start has many stationary distributions."""
    memory = jnp.zeros(())
    for each in lax.stop_gradient(decisions.transitions):
        if each.shape[-2] > 1:
            any_option = each.reshape(-1, *each.shape[-2:]).mean(0)
            memory = jnp.maximum(memory, markov.memory(any_option))
    mortal = jnp.all(decisions.policies.get("survival", 1.0) < 1)
    return Check(
        "The stationary distribution is not unique, since some states never lead to others",
        jnp.where(mortal, 0, memory),
        tolerance=markov.FORGOTTEN,
        remedy="Solve permanent types as separate households, or let people die and be born.",
    )


def _flat(array: Array, axes: Sequence[Axis]) -> Array:
    return array.reshape(*map(len, axes), -1)
