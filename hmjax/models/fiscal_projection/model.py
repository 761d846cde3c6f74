"""The model as the commands see it: its option, scenarios, outcomes and charts."""

from jax import Array

from hmjax.model import Chart, Model, Panel, Scenario, Solution, option
from hmjax.models.fiscal_projection.drivers import drivers
from hmjax.models.fiscal_projection.economy import Closure
from hmjax.models.fiscal_projection.parameters import BASE_YEAR, GROUP, PAYER, FiscalParameters
from hmjax.models.fiscal_projection.projection import project
from hmjax.models.fiscal_projection.series import checks, series

OUTCOME_YEARS = {
    "debt_to_gdp": (2032, 2052, 2072),
    "health_share": (2032, 2052, 2072),
    "relative_price": (2072,),
    "welfare": (2072,),
}


def _comparison(name: str, title: str, *scenarios: str) -> Chart:
    span = (BASE_YEAR, max(OUTCOME_YEARS["debt_to_gdp"]))
    panels = tuple(Panel((each,), span=span) for each in OUTCOME_YEARS)
    return Chart(name, title, panels, scenarios=scenarios or "all")


CHARTS = (
    Chart(
        "debt",
        "Debt and the deficit",
        (Panel(("debt_to_gdp",)), Panel(("deficit_to_gdp", "revenue_to_gdp"), "The budget")),
    ),
    Chart(
        "health",
        "Health care",
        (Panel(("health_share",)), Panel(("relative_price",)), Panel(("health_labor_share",))),
        "Productivity grows more slowly in health care, so its price and its share of work rise.",
    ),
    Chart(
        "spending",
        "Who pays for health care, and for whom",
        (
            Panel(("spending_by_payer",), at=PAYER.labels),
            Panel(("spending_by_group",), "Women and girls", at=GROUP.labels[:5]),
            Panel(("spending_by_group",), "Men and boys", at=GROUP.labels[5:]),
        ),
        "Public health and health investment are left out: they belong to no payer or group.",
    ),
    Chart(
        "outlays",
        "Federal outlays",
        (
            Panel(("federal_health", "social_security", "purchases", "interest"), "Outlays"),
            Panel(("market_rate", "debt_rate"), "Interest rates"),
        ),
    ),
    Chart(
        "welfare",
        "Output and welfare",
        (Panel(("gdp", "consumption", "investment"), "Output and its uses"), Panel(("welfare",))),
    ),
    _comparison("scenario_paths", "Every scenario"),
    _comparison(
        "productivity_scenarios",
        "Productivity",
        "faster_growth",
        "slower_growth",
        "faster_health_productivity",
        "slower_health_productivity",
        "health_capital_deepening",
    ),
    _comparison(
        "demand_scenarios",
        "The elasticities of health demand",
        "low_income_elasticity",
        "high_income_elasticity",
        "weak_price_response",
        "strong_price_response",
    ),
)


def _setting(name: str, **values: float) -> Scenario:
    return Scenario(name, lambda parameters: parameters.replace(**values))


def _shifting(name: str, parameter: str, by: float) -> Scenario:
    return Scenario(name, lambda par: par.replace(**{parameter: getattr(par, parameter) + by}))


class FiscalProjection(Model):
    """Two sectors and the federal budget, solved year by year in closed form."""

    parameter_type = FiscalParameters
    title = "Health spending and federal debt, 2021-2095"
    headline = ("last_year",)
    charts = CHARTS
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
            _shifting("faster_growth", "g1", 0.005),
            _shifting("slower_growth", "g1", -0.005),
            _shifting("faster_health_productivity", "g3", 0.004),
            _shifting("slower_health_productivity", "g3", -0.004),
            _shifting("health_capital_deepening", "g2", 0.005),
            _setting("low_income_elasticity", fast_schedule=1, final_income_elasticity=0.8),
            _setting("high_income_elasticity", fast_schedule=1, final_income_elasticity=1.2),
            _setting("weak_price_response", final_price_elasticity=-0.3),
            _setting("strong_price_response", final_price_elasticity=-0.8),
            _shifting("tax_up_2_points", "tax_increase", 0.02),
        )

    def outcomes(self, solution: Solution, baseline: Solution) -> dict[str, Array]:
        return {**solution.pick(OUTCOME_YEARS), "last_year": solution["last_year"]}
