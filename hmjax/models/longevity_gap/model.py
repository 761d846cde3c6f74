"""The model: options, and the steps of a solve."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from jax import Array

from hmjax.model import Axis, Chart, Model, Parameters, Scenario, Solution, option
from hmjax.model.base import Change
from hmjax.models.longevity_gap import scenarios, series
from hmjax.models.longevity_gap.accounts import accounts
from hmjax.models.longevity_gap.charts import CHARTS
from hmjax.models.longevity_gap.checks import checks
from hmjax.models.longevity_gap.drivers import TREND_START, drivers
from hmjax.models.longevity_gap.equilibrium import Bequests, TwoSkillEconomy
from hmjax.models.longevity_gap.parameters import LongevityGapParameters
from hmjax.numerics.cohort_jacobian import Spacing
from hmjax.numerics.cohorts import Unknowns
from hmjax.numerics.transition import solve_path

SPACING = Spacing(years=8, births=40)


class LongevityGap(Model):
    """Two skill groups buy survival, with perfect foresight between two steady states."""

    parameter_type: ClassVar[type[Parameters]] = LongevityGapParameters
    title: ClassVar[str] = "The longevity gap between skill groups (Frankovic and Kuhn, 2019)"
    headline: ClassVar[tuple[str, ...]] = ("gap_1960", "gap_2015", "care_share")
    charts: ClassVar[tuple[Chart, ...]] = CHARTS
    notes: ClassVar[tuple[str, ...]] = (
        "The built-in targets for life expectancy at 20 and the gap are the paper's own model "
        "results, not data. They lie several years above the national life tables.",
        "Years before 1960 and after 2015 only close the model.",
    )
    paper_values: ClassVar[Mapping[str, float]] = {
        "life_expectancy_skilled[1960]": 76.2,
        "life_expectancy_skilled[2015]": 87.5,
        "life_expectancy_unskilled[1960]": 73.8,
        "life_expectancy_unskilled[2015]": 83.0,
        "longevity_gap[1960]": 2.4,
        "longevity_gap[2015]": 4.5,
        "care_share": 0.5,
    }
    outcome_labels: ClassVar[Mapping[str, tuple[str, str]]] = {
        "gap_increase": ("Rise in the gap", "years, 1960 to 2015"),
        "increase_removed": ("Part of that rise removed", "years"),
    }
    batch_size: ClassVar[int] = 1  # on a CPU, members of a batch would all wait for the slowest

    first_year: int = option(1850, "first year of the path", at_least=1500, at_most=1950)
    last_year: int = option(2150, "last year of the path", at_least=2020, at_most=2600)
    effectiveness_from: int = option(
        TREND_START,
        "year from which medical effectiveness grows; it reaches M in 1960",
        at_least=1900,
        at_most=TREND_START,
    )
    bequests: Bequests = option("shared", "who inherits: everyone, or the group of the deceased")

    def economy(self, parameters: LongevityGapParameters) -> TwoSkillEconomy:
        years = np.arange(self.first_year, self.last_year + 1)
        paths = drivers(parameters, years, self.effectiveness_from)
        return TwoSkillEconomy.along(parameters, paths, self.bequests)

    def solve(self, parameters: LongevityGapParameters) -> Solution:
        return self.solve_from(parameters, self.first_guess(parameters))

    def first_guess(self, parameters: LongevityGapParameters) -> Unknowns:
        return self.economy(parameters).first_guess()

    def solve_from(self, parameters: LongevityGapParameters, guess: Unknowns) -> Solution:
        economy, year = (
            self.economy(parameters),
            Axis("year", range(self.first_year, self.last_year + 1)),
        )
        found = solve_path(economy, guess, SPACING)
        path = accounts(economy, found.unknowns)
        return Solution(
            series.longevity(economy, path, year)
            | series.money(economy, path, year)
            | series.life_cycle(path, year),
            checks(economy, found, path, year),
            details={"accounts": path, "transition": found},
            guess=found.unknowns,
        )

    def scenarios(self) -> tuple[Scenario, ...]:
        return scenarios.SCENARIOS

    def longer_horizon(self) -> dict[str, Any]:
        return {"last_year": self.last_year + 50}

    def outcomes(self, solution: Solution, baseline: Solution) -> dict[str, Array]:
        return scenarios.outcomes(solution, baseline)

    def factors(self) -> dict[str, Change]:
        return {
            "earnings_bias": scenarios.no_earnings_bias,
            "effectiveness_bias": scenarios.no_effectiveness_bias,
            "insurance_bias": scenarios.no_insurance_bias,
        }

    def decomposed(self, solution: Solution) -> dict[str, Array]:
        return {"gap_increase": scenarios.gap_increase(solution)}
