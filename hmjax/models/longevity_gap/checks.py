"""What must hold for a path to be believed, from cause to symptom."""

import jax.numpy as jnp

from hmjax.model import Axis, Check
from hmjax.models.longevity_gap.accounts import BALANCES, Accounts
from hmjax.models.longevity_gap.equilibrium import MARKETS, POOLS, TwoSkillEconomy
from hmjax.models.longevity_gap.household import AGES
from hmjax.models.longevity_gap.parameters import GROUP
from hmjax.numerics.transition import Transition

CLEARING = 1e-8
SETTLED = 1e-3  # the most by which markets may miss a steady state at either end of the path


def checks(
    economy: TwoSkillEconomy, found: Transition, path: Accounts, year: Axis
) -> tuple[Check, ...]:
    p, paths = economy.p, economy.paths
    market, first_year = Axis("market", MARKETS + POOLS[economy.bequests]), int(year.labels[0])
    entry = Axis("entry year", range(first_year + 1 - len(AGES), first_year + len(year)))
    entry_miss = jnp.abs(path.entry_misses).sum(0)
    started = jnp.isfinite(found.miss).all()
    worthless = jnp.where(path.plans.psi < 0, path.plans.psi, 0.0).min(0)
    return (
        Check(
            "Insurance pays for all care, so demand for it has no limit",
            p.medicare + paths.cover_retired >= 1,
            GROUP,
            year,
            tolerance=0,
            remedy="Keep medicare plus cover_retired below 1.",
        ),
        Check(
            "The skilled receive all labour income",
            paths.skilled_share >= 1,
            year,
            tolerance=0,
            remedy="Keep skilled_share times (1 + skill_bias) below 1.",
        ),
        Check(
            "The value of life is negative, so nobody would buy care",
            worthless,
            GROUP,
            entry,
            tolerance=0,
            remedy="Raise b, or the consumption floor, until utility is positive at every age.",
        ),
        Check(
            "No optimal life plan was found at the first guess of prices",
            jnp.where(started, 0.0, entry_miss),
            GROUP,
            entry,
            tolerance=CLEARING,
            remedy="Its income may not cover emergency care and the consumption floor. Lower "
            "floor or xi_1, or raise productivity.",
        ),
        Check(
            "The search for the path stalled, furthest from equilibrium",
            found.stall,
            market,
            year,
            tolerance=0,
            remedy="There may be none: taxes, health care and the consumption floor may take all "
            "that some cohort earns. Move the parameters back towards values that solve.",
        ),
        Check(
            "A cohort's lifetime budget or survival does not add up",
            entry_miss,
            GROUP,
            entry,
            tolerance=CLEARING,
            remedy="Move the parameters back towards values that solve.",
        ),
        Check(
            "A market or budget does not clear",
            path.residuals,
            Axis("account", BALANCES),
            year,
            tolerance=CLEARING,
            remedy="Health care may need more labour than there is. Lower M, g_M or xi_1.",
        ),
        Check(
            f"The horizon is too short: the economy has already left its steady state in "
            f"{first_year}",
            found.end_miss[:, 0],
            market,
            tolerance=SETTLED,
            remedy="Set the option first_year earlier.",
        ),
        Check(
            f"The horizon is too short: the economy has not reached a steady state by "
            f"{year.labels[-1]}",
            found.end_miss[:, 1],
            market,
            tolerance=SETTLED,
            remedy="Set the option last_year later.",
        ),
    )
