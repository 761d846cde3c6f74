"""The model as the commands see it: its option, scenarios and outcomes."""

from collections.abc import Mapping
from typing import ClassVar

from jax import Array

from hmjax.model import Model, Scenario, Solution, option
from hmjax.models.fiscal_projection.charts import CHARTS, OUTCOME_YEARS
from hmjax.models.fiscal_projection.checks import checks
from hmjax.models.fiscal_projection.drivers import drivers
from hmjax.models.fiscal_projection.economy import Closure
from hmjax.models.fiscal_projection.parameters import FiscalParameters
from hmjax.models.fiscal_projection.projection import project
from hmjax.models.fiscal_projection.series import series
from hmjax.models.scenarios import setting, shifting


class FiscalProjection(Model):
    """Two sectors and the federal budget, solved year by year in closed form."""

    parameter_type = FiscalParameters
    title = "Health spending and federal debt, 2021-2095"
    headline = ("last_year",)
    charts = CHARTS
    outcome_labels: ClassVar[Mapping[str, tuple[str, str]]] = {"oop": ("out of pocket", "")}
    solves_quickly = True
    notes = (
        "This projects unchanged policy. Households do not look ahead, and taxes change neither "
        "work nor the demand for health care.",
        'Under closure = "dashboard" added deficits lower consumption without any matching use, '
        "so consumption, investment and federal purchases do not sum to GDP after 2021.",
        "The built-in ranges behind the fan charts are illustrative assumptions, not estimates.",
    )
    target_label = "Target"  # a projection has goals, not data
    batch_size = 512

    closure: Closure = option("dashboard", "how debt feeds back on interest and investment")

    def solve(self, parameters: FiscalParameters) -> Solution:
        paths = drivers(parameters)
        years = project(self.closure, parameters, paths)
        return Solution(series(parameters, paths, years), checks(parameters, paths, years))

    def scenarios(self) -> tuple[Scenario, ...]:
        return (
            *super().scenarios(),
            shifting("faster_growth", "g1", 0.005),
            shifting("slower_growth", "g1", -0.005),
            shifting("faster_health_productivity", "g3", 0.004),
            shifting("slower_health_productivity", "g3", -0.004),
            shifting("health_capital_deepening", "g2", 0.005),
            setting("low_income_elasticity", fast_schedule=1, final_income_elasticity=0.8),
            setting("high_income_elasticity", fast_schedule=1, final_income_elasticity=1.2),
            setting("weak_price_response", final_price_elasticity=-0.3),
            setting("strong_price_response", final_price_elasticity=-0.8),
            shifting("tax_up_2_points", "tax_increase", 0.02),
        )

    def outcomes(self, solution: Solution, baseline: Solution) -> dict[str, Array]:
        return {**solution.pick(OUTCOME_YEARS), "last_year": solution["last_year"]}
