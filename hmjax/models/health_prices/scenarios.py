"""The paper's counterfactuals (Tables 2 and 3), and the drivers of the Shapley decomposition."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.errors import InputError, listing
from hmjax.model import Scenario, Solution
from hmjax.model.labels import base_name
from hmjax.models.health_prices.insurance import POLICY_YEARS, MedicareParameters
from hmjax.models.health_prices.parameters import FIRST_YEAR, HealthPricesParameters

FIRST, LAST = 1960, 2015  # the years that changes are measured between
GROWTH_YEARS = (1960, 1980, 2000, 2020, 2040)
REFORM_YEAR = 2025

# By row of the paper's tables, the drivers that keep their values of 1950.
ROWS = {
    2: ("baseline", ()),
    3: ("no mark-ups", ("markup",)),
    4: ("no TFP growth or mark-ups", ("g_Ac", "g_Ah", "markup")),
    5: ("no TFP growth", ("g_Ac", "g_Ah")),
    6: ("no TFP or z growth", ("g_Ac", "g_Ah", "g_z")),
    7: ("no goods TFP growth", ("g_Ac",)),
    8: ("no health TFP growth", ("g_Ah",)),
    9: ("no z growth", ("g_z",)),
    10: ("no growth of entrants", ("entrants",)),
    11: ("no zeta growth", ("g_zeta",)),
    12: ("no zeta or z growth", ("g_zeta", "g_z")),
    13: ("no growth of zeta or z or entrants", ("g_zeta", "g_z", "entrants")),
}


def freeze(drivers: tuple[str, ...], p: HealthPricesParameters) -> HealthPricesParameters:
    """Hold `drivers` at their values of 1950."""
    for driver in drivers:
        if driver == "markup":
            p = p.replace(markup=p.markup[0])
        elif driver == "entrants":
            p = p.replace(observed_entrants=p.observed_entrants[0], g_N=0.0)
        else:
            p = p.replace(**{driver: 0.0})
    return p


def freeze_demography(p: HealthPricesParameters) -> HealthPricesParameters:
    """Keep the steady state's growth of entrants and its accidents, and so its age structure."""
    growth = (1 + p.g_N0) ** jnp.arange(len(p.observed_entrants))
    return p.replace(
        observed_entrants=p.observed_entrants[0] * growth,
        g_N=p.g_N0,
        accidental=jnp.broadcast_to(p.accidental[0], p.accidental.shape),
    )


def freeze_insurance(p: MedicareParameters) -> MedicareParameters:
    """Keep the steady state's pension tax and cover."""
    paths = ("pension_tax", "medicare_share", "medicaid_share", "cover")
    return p.replace(**{name: getattr(p, name)[0] for name in paths})


def announce(values: Mapping[str, Any], p: HealthPricesParameters) -> HealthPricesParameters:
    """Until the year `announced` in `values`, people expect what they did in 1950 under `p`."""
    believed = jax.tree.map(partial(jnp.where, p.announced > FIRST_YEAR), p.as_expected(), p)
    return p.expecting(believed).replace(**values)


def require_news(name: str, values: Mapping[str, Any], p: HealthPricesParameters) -> None:
    """Refuse a scenario that changes the years before it is announced."""
    allowed = {*p.news, "announced", "cohort_weight", "welfare_discount"}
    others = [k for k in values if base_name(k).removeprefix("expected_") not in allowed]
    if others:
        raise InputError(
            f"Scenario {name!r} is announced, but {listing(others)} would act from 1950. "
            f"Only {listing(p.news)} can be news: remove the rest, or `announced`."
        )
    changed = p.replace(**values)
    paths = [jax.tree.leaves((each.markup, each.programs())) for each in (p, changed)]
    differs = np.any(np.broadcast_arrays(*map(np.not_equal, *paths)), axis=0)
    first = int(POLICY_YEARS.labels[np.argmax(differs)])
    if differs.any() and first < changed.announced:
        raise InputError(
            f"Scenario {name!r} changes {first}, before it is announced in "
            f"{float(changed.announced):g}. Announce it earlier, or keep the earlier years' values."
        )


def end_markups(p: HealthPricesParameters) -> HealthPricesParameters:
    """Competition in health care from 2025 on, which nobody foresaw."""
    markup = jnp.where(jnp.array(POLICY_YEARS.labels) < REFORM_YEAR, p.markup, 1.0)
    return announce({"markup": markup, "announced": REFORM_YEAR}, p)


SCENARIOS = tuple(
    Scenario(name, partial(freeze, drivers), {"row": row, "frozen": " ".join(drivers)})
    for row, (name, drivers) in ROWS.items()
)

INSURANCE_SCENARIOS = (
    Scenario("no public cover", lambda p: p.replace(cover=0.0), {"frozen": "cover"}),
    Scenario(
        "pension tax of 1960",
        lambda p: p.replace(pension_tax=p.pension_tax[POLICY_YEARS.labels.index(FIRST)]),
        {"frozen": "pension_tax"},
    ),
)

COMPETITION = Scenario(f"mark-ups end in {REFORM_YEAR}", end_markups)

# With all five frozen the economy stays in its steady state, so they explain every change in full.
FACTORS: dict[str, Callable[[HealthPricesParameters], HealthPricesParameters]] = {
    "mark-ups": partial(freeze, ("markup",)),
    "goods TFP": partial(freeze, ("g_Ac",)),
    "health TFP": partial(freeze, ("g_Ah",)),
    "health efficiency": partial(freeze, ("g_z", "g_zeta")),
    "demography": freeze_demography,
}


def _change(solution: Solution, name: str) -> Array:
    return solution.series[name].at(LAST) - solution.series[name].at(FIRST)


def _growth(solution: Solution, name: str) -> Array:
    return _change(solution, name) / solution.series[name].at(FIRST)


def changes(solution: Solution, baseline: Solution) -> dict[str, Array]:
    """The columns of Table 2."""
    longevity = solution.series["life_expectancy"]
    return {
        "price_growth": _growth(solution, "price_level"),
        "life_years_lost": baseline.series["life_expectancy"].at(LAST) - longevity.at(LAST),
        "health_share_change": _change(solution, "health_share"),
        "wapr_growth": _growth(solution, "wapr"),
    }


def gdp_growth(solution: Solution) -> dict[str, Array]:
    """The columns of Table 3 that the horizon reaches."""
    growth = solution.series["gdp_growth"]
    reached = [year for year in GROWTH_YEARS if year in growth.axes[0].labels]
    return {f"gdp_growth_{year}": growth.at(year) for year in reached}


def decomposed(solution: Solution) -> dict[str, Array]:
    return {
        "price_growth": _growth(solution, "price_level"),
        "life_expectancy_change": _change(solution, "life_expectancy"),
        "health_share_change": _change(solution, "health_share"),
    }
