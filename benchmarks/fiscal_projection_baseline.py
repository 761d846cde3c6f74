"""The dashboard closure as a plain year-by-year Python loop: the baseline, and a second opinion.

It uses Python floats, which are faster than NumPy's on single numbers, and shares no code with the
model. Tables are summed once, outside the loop over projections.
"""

import math
from typing import Any, NamedTuple

import numpy as np


class Totals(NamedTuple):
    """One year of the tables, in trillions of people and of dollars."""

    people: float
    elderly: float
    employed: float
    need: float
    federal_need: float
    medicare_need: float


def plain(parameters: Any) -> dict[str, Any]:
    """Parameters as floats and lists."""
    return {name: np.asarray(value).tolist() for name, value in vars(parameters).items()}


def sum_tables(x: dict[str, Any]) -> list[Totals]:
    totals = []
    for thousands, participation in zip(x["population"], x["participation"], strict=True):
        people = np.array(thousands) / 1e9
        payers = people @ np.array(x["spending"]) * x["payer_scale"]
        public, investment = payers.sum() * np.array([x["public_health"], x["health_investment"]])
        row = (
            people.sum(),
            people[[3, 4, 8, 9]].sum(),
            (people * participation * (1 - np.array(x["unemployment"]))).sum(),
            payers.sum() + public + investment,
            payers @ x["federal_share"]
            + x["federal_public_health"] * public
            + x["federal_health_investment"] * investment,
            payers[0],
        )
        totals.append(Totals(*map(float, row)))
    return totals


def project(x: dict[str, Any], totals: list[Totals]) -> tuple[list[float], list[float]]:
    """Debt over GDP and the health share by year, NaN once the economy breaks down."""
    beta1, first = x["beta1"], totals[0]
    K, D = x["base_capital"], x["base_debt"]
    beta2, beta3 = x["base_health_hours"] / first.need, x["base_health_capital"] / first.need
    base_hours = first.employed * x["weekly_hours"] * 52
    alpha1 = (x["base_gdp"] - first.need) / (
        (base_hours - x["base_health_hours"]) ** (1 - beta1)
        * (K - x["base_health_capital"]) ** beta1
    )
    income_index = p = health_productivity = 1.0
    last_debt, last_spending = D, first.need
    debt_to_gdp, health_share = [math.nan] * len(totals), [math.nan] * len(totals)

    for t, year in enumerate(totals):
        fast = min(t / 10, 1)
        slow = (fast + min(max(t - 10, 0) / 15, 1) + min(max(t - 25, 0) / 25, 1)) / 3
        moved = fast if x["fast_schedule"] else slow
        to_income = (1 - moved) * x["income_elasticity"] + moved * x["final_income_elasticity"]
        to_price = (1 - fast) * x["price_elasticity"] + fast * x["final_price_elasticity"]
        factor = 1 + to_income * (income_index - 1) + to_price * (p - 1)
        if t:
            health_productivity *= (1 + x["g3"]) * (1 + x["extra_health_productivity"][t])

        yearly_hours = 52 * x["weekly_hours"] * (1 - x["hours_decline"]) ** t
        L, H = year.employed * yearly_hours, factor * year.need
        L2, K2 = beta2 * H / health_productivity, beta3 * H * (1 + x["g2"]) ** t
        if H <= 0 or L2 >= L or K2 >= K:
            break
        f1 = alpha1 * ((1 + x["g1"]) ** t * (L - L2)) ** (1 - beta1) * (K - K2) ** beta1
        w, r = (1 - beta1) * f1 / (L - L2), beta1 * f1 / (K - K2)
        cost = (w * L2 + r * K2) / H
        if not t:
            base_cost, base_income, spread = cost, w * L, r - x["base_debt_rate"]
        p, income_index = cost / base_cost, w * L / base_income
        Y = f1 + p * H

        G = x["defense_share"] * Y + x["nondefense"] * year.people / first.people
        benefit = x["benefit_loading"] * x["benefit_scale"] * x["replacement_rate"][t]
        pensions = benefit * w * yearly_hours * year.elderly
        tax_rate = x["tax_rate"][t] + (x["tax_increase"] if 2021 + t >= x["reform_year"] else 0)
        revenue = (
            tax_rate * Y
            + x["payroll_tax"][t] * (w * L - x["employer_insurance"] * (p * H - last_spending))
            + x["benefit_tax"][t] * pensions
            + x["medicare_premiums"] * factor * year.medicare_need
        )
        interest = (r - spread) * last_debt
        deficit = G + pensions + p * factor * year.federal_need + interest - revenue
        if not t:
            base_deficit = deficit
        I = x["investment_rate"] * Y - x["investment_crowding"] * (deficit - base_deficit)

        debt_to_gdp[t], health_share[t] = D / Y, p * H / Y
        K, D, last_debt, last_spending = (1 - x["depreciation"]) * K + I, D + deficit, D, p * H
    return debt_to_gdp, health_share
