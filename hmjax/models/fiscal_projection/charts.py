"""The report's figures."""

from hmjax.model import Chart, Panel
from hmjax.models.fiscal_projection.parameters import BASE_YEAR, GROUP, PAYER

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
