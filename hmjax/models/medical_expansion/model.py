"""The model as the commands see it: its options, scenarios and outcomes."""

from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np
from jax import Array

from hmjax.model import Axis, Model, Scenario, Series, Solution, option
from hmjax.models.medical_expansion import series
from hmjax.models.medical_expansion.balanced_growth import balanced_path
from hmjax.models.medical_expansion.charts import CHARTS
from hmjax.models.medical_expansion.checks import checks
from hmjax.models.medical_expansion.equilibrium import simulate
from hmjax.models.medical_expansion.parameters import FIRST_YEAR, PERIOD, PRINTED, MedicalParameters
from hmjax.models.scenarios import scaling, setting

OUTCOME_LABELS = {
    "life_expectancy": (2020,),
    "modern_years": (2020,),
    "health_share": (1980, 2020),
    "demand_share": series.SPAN.labels,
    "takeoff_year": series.TAKEOFF.labels,
    "takeoff_date": series.TAKEOFF.labels,
}


class MedicalExpansion(Model):
    """Two overlapping generations, two sectors, and research that follows profit."""

    parameter_type = MedicalParameters
    title = "Life expectancy, growth and modern medicine since 1820"
    headline = ("income_growth", "takeoff_year", "takeoff_cash", "demand_share", "balanced_growth")
    charts = CHARTS
    solves_quickly = True
    notes = (
        "The rule by which the modern health sector opens is an addition to the paper.",
        "Results jump when a take-off moves to another period. Derivatives hold between such "
        "jumps, and those of takeoff_year are zero: read takeoff_date for the timing.",
    )
    paper_values: ClassVar[Mapping[str, float]] = {
        "life_expectancy[2020]": 66.22,
        "takeoff_date[basic]": 1840,
        "takeoff_date[modern]": 1920,
        "modern_years[2020]": 3.3,
        "demand_share[1940-1980]": 0.52,
        "demand_share[1940-2020]": 0.33,
    }

    periods: int = option(6, "periods of 40 years from 1820; 6 reach 2020", at_least=6, at_most=60)
    mobility: Literal["imperfect", "perfect"] = option(
        "imperfect",
        "of labour; if perfect, wages are equal and epsilon is unused",
    )

    def solve(self, parameters: MedicalParameters) -> Solution:
        if self.mobility == "perfect":
            parameters = parameters.replace(epsilon=np.inf)
        year = Axis("year", range(FIRST_YEAR, FIRST_YEAR + PERIOD * self.periods, PERIOD))
        history = simulate(parameters, self.periods)
        limit, found = balanced_path(parameters)
        paths = series.paths(parameters, history, year)
        growth = paths["income_index"].at(2020)
        return Solution(
            {
                **paths,
                "income_growth": Series(growth, title="Income per head, 2020 over 1820", above=0),
                **series.takeoffs(history, year),
                "demand_share": series.price_decomposition(history),
                "balanced_growth": series.balanced(parameters, limit, found),
            },
            checks(parameters, history, found, year),
            details=history,
        )

    def scenarios(self) -> tuple[Scenario, ...]:
        return (
            *super().scenarios(),
            setting("printed_calibration", **PRINTED),
            scaling("no_modern_medicine", "q_h", 1e-6),
            scaling("health_quality_doubled", "q_h", 2),
            scaling("health_research_up_20_percent", "phi_h", 1.2),
            scaling("final_research_down_20_percent", "phi_f", 0.8),
            scaling("labor_twice_as_mobile", "epsilon", 2),
            scaling("life_worth_twice_as_much", "b", 2),
        )

    def outcomes(self, solution: Solution, baseline: Solution) -> dict[str, Array]:
        return {"income_growth": solution["income_growth"], **solution.pick(OUTCOME_LABELS)}
