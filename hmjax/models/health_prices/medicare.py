"""The same model with the observed pension tax, public cover from 65 and welfare by cohort."""

import dataclasses
from typing import Any, Literal

import equinox as eqx
from jax import Array

from hmjax.model import Scenario, Series, Solution, option
from hmjax.model.base import Change
from hmjax.models.health_prices import scenarios, welfare
from hmjax.models.health_prices.charts import CHARTS, INSURANCE_CHARTS, INSURANCE_NOTES
from hmjax.models.health_prices.insurance import MedicareParameters, cohorts
from hmjax.models.health_prices.model import LIFETIME, HealthPrices
from hmjax.models.health_prices.policy import Households
from hmjax.models.health_prices.series import insurance
from hmjax.models.health_prices.transition import Transition

SELECTED_COHORTS = range(1925, 2051, 25)


class HealthPricesMedicare(HealthPrices):
    """Its parameters give a path of cover, which turns on insurance in the shared equations."""

    parameter_type = MedicareParameters
    title = "Health prices, longevity and public insurance in the United States"
    charts = (*CHARTS, *INSURANCE_CHARTS)
    own_notes = INSURANCE_NOTES

    reported_cohorts: Literal["selected", "all"] = option(
        "selected", "whose consumption equivalents are outcomes: every fifth cohort's, or all"
    )

    def solve_from(self, parameters: Any, guess: Any) -> Solution:
        solution = super().solve_from(parameters, guess)
        checks = (parameters.cover_check(), *solution.checks)
        return eqx.tree_at(lambda each: each.checks, solution, checks)

    def results(self, p: Any, transition: Transition) -> tuple[dict[str, Series], Households]:
        series, households = super().results(p, transition)
        lives, year = welfare.cohort_lives(p, transition.records, self.horizon), households.year
        series |= insurance(self.reported(transition.records), year)
        series |= welfare.welfare_series(lives, cohorts(int(year.labels[-1])))
        return series, dataclasses.replace(households, lives=lives)

    def consumption_equivalent(self, solution: Solution, baseline: Solution) -> Series:
        """By cohort, the rise in baseline consumption at every age that is worth `solution`."""
        rises, _ = welfare.consumption_equivalents(solution.details.lives, baseline.details.lives)
        cohort = baseline.series["lifetime_utility"].axes[0]
        return Series(rises, cohort, title="Consumption equivalent", unit="share of consumption")

    def longer_horizon(self) -> dict[str, Any]:
        """Welfare then follows the last cohort through its life, and counts those after it."""
        return {"horizon": self.horizon + LIFETIME}

    def scenarios(self) -> tuple[Scenario, ...]:
        baseline, *frozen = super().scenarios()
        return (baseline, *scenarios.INSURANCE_SCENARIOS, *frozen, scenarios.COMPETITION)

    def outcomes(self, solution: Solution, baseline: Solution) -> dict[str, Array]:
        _, overall = welfare.consumption_equivalents(solution.details.lives, baseline.details.lives)
        by_cohort = self.consumption_equivalent(solution, baseline)
        cohort = by_cohort.axes[0].labels
        shown = [k for k in cohort if self.reported_cohorts == "all" or k in SELECTED_COHORTS]
        return {
            **scenarios.changes(solution, baseline),
            "consumption_equivalent": overall,
            **{f"consumption_equivalent_{k}": by_cohort.at(k) for k in shown},
            **scenarios.gdp_growth(solution),
        }

    def factors(self) -> dict[str, Change]:
        return super().factors() | {"insurance": scenarios.freeze_insurance}
