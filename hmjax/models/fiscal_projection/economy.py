"""The equations of one year. Sector 1 is the rest of the economy and sector 2 is health care."""

from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from hmjax.models.fiscal_projection.drivers import Drivers
from hmjax.models.fiscal_projection.parameters import FiscalParameters

Closure = Literal["dashboard", "notebook"]


class Base(NamedTuple):
    """What the base year fixes."""

    alpha1: Array  # productivity of sector 1
    beta2: Array  # hours per unit of health care
    beta3: Array  # capital per unit of health care
    unit_cost: Array  # of health care
    labor_income: Array
    r: Array
    people: Array
    deficit: Array


class State(NamedTuple):
    """What a year inherits."""

    K: Array
    D: Array
    last_debt: Array
    last_labor_income: Array
    last_price: Array
    last_health_spending: Array
    productivity: Array  # (1 + g1)^t
    deepening: Array  # (1 + g2)^t
    health_productivity: Array  # (1 + g3)^t


class Allocation(NamedTuple):
    """Health care is served first; sector 1 gets the factors that are left."""

    demand_factor: Array
    H: Array
    L1: Array
    L2: Array
    K1: Array
    K2: Array


class Production(NamedTuple):
    Y: Array
    w: Array
    r: Array
    p: Array


class Budget(NamedTuple):
    purchases: Array
    social_security: Array
    federal_health: Array
    interest: Array
    revenue: Array
    deficit: Array
    tax_rate: Array
    debt_rate: Array
    market_rate: Array


def demand_factor(par: FiscalParameters, base: Base, now: Drivers, state: State) -> Array:
    """Health care bought over need. It is linear in last year's income and price."""
    progress = now.slow_progress + par.fast_schedule * (now.fast_progress - now.slow_progress)
    to_income = _between(par.income_elasticity, par.final_income_elasticity, progress)
    to_price = _between(par.price_elasticity, par.final_price_elasticity, now.fast_progress)
    income_growth = state.last_labor_income / base.labor_income - 1
    return 1 + to_income * income_growth + to_price * (state.last_price - 1)


def _between(first: Array, final: Array, progress: Array) -> Array:
    return first + (final - first) * progress


def allocate(par: FiscalParameters, base: Base, now: Drivers, state: State) -> Allocation:
    factor = demand_factor(par, base, now, state)
    H = factor * now.need
    L2 = base.beta2 * H / (state.health_productivity * (1 + now.extra_health_productivity))
    K2 = base.beta3 * H * state.deepening
    return Allocation(factor, H, now.hours - L2, L2, state.K - K2, K2)


def produce(par: FiscalParameters, base: Base, state: State, use: Allocation) -> Production:
    effective_labor = state.productivity * use.L1
    f1 = base.alpha1 * effective_labor * jnp.exp(par.beta1 * jnp.log(use.K1 / effective_labor))
    w = (1 - par.beta1) * f1 / use.L1
    r = par.beta1 * f1 / use.K1
    p = (w * use.L2 + r * use.K2) / (use.H * base.unit_cost)
    return Production(f1 + p * use.H, w, r, p)


def budget(
    closure: Closure,
    par: FiscalParameters,
    base: Base,
    now: Drivers,
    state: State,
    use: Allocation,
    made: Production,
) -> Budget:
    Y, w, r, p = made
    if closure == "dashboard":
        market_rate = r
        debt_rate = r - (base.r - par.base_debt_rate)
        interest = debt_rate * state.last_debt
    else:
        added_debt = state.D / Y - par.base_debt / par.base_gdp
        debt_effect = par.debt_effect * (1 - par.foreign_offset - par.fed_offset)
        market_rate = r + debt_effect * added_debt - par.aging_effect * now.aging
        debt_rate = par.base_debt_rate / base.r * market_rate
        interest = debt_rate * state.D

    purchases = par.defense_share * Y + par.nondefense * now.people / base.people
    benefit = now.replacement_rate * w * now.yearly_hours
    social_security = par.benefit_loading * par.benefit_scale * benefit * now.elderly
    federal_health = p * use.demand_factor * now.federal_need

    tax_rate = now.tax_rate + par.tax_increase * now.reformed
    newly_untaxed = par.employer_insurance * (p * use.H - state.last_health_spending)
    revenue = (
        tax_rate * Y
        + now.payroll_tax * (w * now.hours - newly_untaxed)
        + now.benefit_tax * social_security
        + par.medicare_premiums * use.demand_factor * now.medicare_need
    )
    deficit = purchases + social_security + federal_health + interest - revenue
    return Budget(
        purchases=purchases,
        social_security=social_security,
        federal_health=federal_health,
        interest=interest,
        revenue=revenue,
        deficit=deficit,
        tax_rate=tax_rate,
        debt_rate=debt_rate,
        market_rate=market_rate,
    )


def spend(
    closure: Closure, par: FiscalParameters, base: Base, Y: Array, federal: Budget
) -> tuple[Array, Array]:
    """Investment and consumption."""
    if closure == "dashboard":
        added_deficit = federal.deficit - base.deficit
        I = par.investment_rate * Y - par.investment_crowding * added_deficit
        return I, Y - I - federal.purchases - par.consumption_crowding * added_deficit
    rate_rise = federal.market_rate / base.r - 1
    I = par.investment_rate * (1 + par.interest_elasticity * rate_rise) * Y
    return I, Y - I - federal.purchases


def calibrate(closure: Closure, par: FiscalParameters, first: Drivers) -> tuple[Base, State]:
    """The constants that reproduce the base year, and the state in which it starts."""
    H, L2, K2 = first.need, par.base_health_hours, par.base_health_capital
    f1, L1, K1 = par.base_gdp - H, first.hours - L2, par.base_capital - K2
    w, r = (1 - par.beta1) * f1 / L1, par.beta1 * f1 / K1
    one = jnp.ones(())
    base = Base(
        alpha1=f1 / (L1 ** (1 - par.beta1) * K1**par.beta1),
        beta2=L2 / H,
        beta3=K2 / H,
        unit_cost=(w * L2 + r * K2) / H,
        labor_income=w * first.hours,
        r=r,
        people=first.people,
        deficit=jnp.zeros(()),
    )
    state = State(
        K=par.base_capital,
        D=par.base_debt,
        last_debt=par.base_debt,
        last_labor_income=base.labor_income,
        last_price=one,
        last_health_spending=H,
        productivity=one,
        deepening=one,
        health_productivity=one,
    )
    use, made = Allocation(one, H, L1, L2, K1, K2), Production(par.base_gdp, w, r, one)
    # A reform in 2021 itself is a change from this deficit, not a part of it.
    unreformed = first._replace(reformed=jnp.zeros((), bool))
    deficit = budget(closure, par, base, unreformed, state, use, made).deficit
    return base._replace(deficit=deficit), state
