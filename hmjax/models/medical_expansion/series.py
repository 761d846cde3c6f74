"""A history as named series, with its two decompositions."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.model import Axis, Series
from hmjax.models.medical_expansion import economy, household
from hmjax.models.medical_expansion.balanced_growth import BalancedPath
from hmjax.models.medical_expansion.equilibrium import History
from hmjax.models.medical_expansion.parameters import FIRST_YEAR, PERIOD, MedicalParameters
from hmjax.models.medical_expansion.takeoffs import crossing_date

TAKEOFF = Axis("takeoff", ("basic", "modern"))
SPAN = Axis("span", ("1940-1980", "1940-2020"))
GOODS = "final goods"
PRICE_BASE = 1980
TOLERANCE = 1e-7


def _position(year: int) -> int:
    return (year - FIRST_YEAR) // PERIOD


def paths(par: MedicalParameters, history: History, year: Axis) -> dict[str, Series]:
    def path(values: Array, title: str, unit: str = "", **domain: float) -> Series:
        return Series(values, year, title=title, unit=unit, **domain)

    def share(values: Array, title: str) -> Series:
        return path(values, title, "share", at_least=0, at_most=1)

    def life(survival: Array, title: str) -> Series:
        return path(PERIOD * (1 + survival), title, "years", above=PERIOD, below=2 * PERIOD)

    plan, (price, cash, final, health) = history.plan, history.market
    output = final.output + price * health.output
    income = output / (1 + jnp.append(history.start.survival, plan.survival[:-1]))
    nu = household.free_investment(par) ** (1 / par.zeta)
    basic_survival = household.survival(par, (nu + plan.basic) ** par.zeta)
    modern_years = jnp.where(history.opened, PERIOD * (plan.survival - basic_survival), 0.0)
    adjusted = _adjusted_price(history)
    return {
        "cash": path(cash, "Cash on hand", GOODS, above=0),
        "basic_health": path(plan.basic, "Basic health goods", GOODS, at_least=0),
        "modern_health": path(plan.modern, "Modern health care", "units", at_least=0),
        "price": path(price, "Price of modern care", GOODS, above=0),
        "health_labor": path(
            health.labor, "Labour input of health care", "l_h in eq. 3", at_least=0, at_most=1
        ),
        "quality_final": path(final.quality, "Quality, final goods", above=0),
        "quality_health": path(health.quality, "Quality, health care", above=0),
        "life_expectancy": life(plan.survival, "Remaining life at 20"),
        "income_per_capita": path(income, "Income per head", GOODS, above=0),
        "health_share": share(price * health.output / output, "Health care in output"),
        "phase": path(1 + phases_passed(history).sum(axis=0), "Phase"),
        "income_index": path(income / income[0], "Income per head", "1820 = 1", above=0),
        "basic_life_expectancy": life(basic_survival, "Remaining life without modern care"),
        "modern_years": path(modern_years, "Life owed to modern care", "years", at_least=0),
        "adjusted_price": path(adjusted, "Quality-adjusted price", GOODS, above=0),
        "consumption": path(plan.consumption, "Consumption when young", GOODS, at_least=0),
        "saving": path(plan.saving, "Saving", GOODS, above=0),
        "innovating_final": share(final.innovating, "Varieties improved, final goods"),
        "innovating_health": share(health.innovating, "Varieties improved, health care"),
        "research_share": share(
            health.research / (health.research + final.research), "Health care in research"
        ),
        "employment_share": share(
            health.labor / (health.labor + final.labor), "Health care in employment"
        ),
        "relative_price": path(
            adjusted / adjusted[_position(PRICE_BASE)],
            "Quality-adjusted price",
            f"{PRICE_BASE} = 1",
            above=0,
        ),
    }


def phases_passed(history: History) -> Array:
    """Take-offs by periods."""
    plan = history.plan
    return jnp.stack([plan.basic + plan.modern > 0, history.opened])


def _adjusted_price(history: History) -> Array:
    price, _, final, health = history.market
    return price * health.quality / final.quality


def takeoffs(history: History, year: Axis) -> dict[str, Series]:
    passed = phases_passed(history)
    first = jnp.where(passed.any(axis=1), FIRST_YEAR + PERIOD * passed.argmax(axis=1), jnp.nan)
    finite = jnp.isfinite(history.thresholds)
    needed = jnp.where(finite, history.thresholds, 1.0)
    margins = jnp.log(economy.cash_if_shut(history.start, history.past) / needed[:, None])
    dates = jax.vmap(crossing_date, (0, None))(margins, jnp.log(history.start.growth))

    def by_takeoff(values: Array, title: str, unit: str) -> Series:
        return Series(jnp.where(finite, values, jnp.nan), TAKEOFF, title=title, unit=unit)

    return {
        "takeoff_year": by_takeoff(first, "First period with spending", "year"),
        "takeoff_date": by_takeoff(dates, "Date at which cash passes the threshold", "year"),
        "takeoff_cash": by_takeoff(needed, "Threshold of cash", GOODS),
        "takeoff_margin": Series(
            jnp.where(finite[:, None], margins, jnp.nan),
            TAKEOFF,
            year,
            title="Cash, with the modern sector shut, over the threshold",
            unit="log points",
        ),
    }


def price_decomposition(history: History) -> Series:
    """The share of the rise in p q_h / q_f that comes from p. It needs a market in 1940."""
    start, ends = _position(1940), np.array([_position(1980), _position(2020)])
    price, adjusted = jnp.log(history.market.price), jnp.log(_adjusted_price(history))
    traded = history.opened[start]
    share = (price[ends] - price[start]) / jnp.where(traded, adjusted[ends] - adjusted[start], 1.0)
    title = "Demand's share of the rise in the quality-adjusted price"
    return Series(jnp.where(traded, share, jnp.nan), SPAN, title=title, unit="share")


def balanced(par: MedicalParameters, path: BalancedPath, found: Array) -> Series:
    values = {
        "price": path.price,
        "theta_e": path.theta_e,
        "theta_c": path.theta_c,
        "health_labor": path.health_labor,
        "health_share": path.health_share,
        "yearly_growth": path.growth_f ** (1 / PERIOD) - 1,
    }
    exists = found & (jnp.abs(imbalance(par)) <= TOLERANCE)
    shown = jnp.where(exists, jnp.stack(list(values.values())), jnp.nan)
    return Series(shown, Axis("quantity", values), title="Balanced growth path")


def imbalance(par: MedicalParameters) -> Array:
    return par.xi - (par.sigma - 1)
