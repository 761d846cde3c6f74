"""The figures of the report, and what their reader should know."""

from hmjax.model import Chart, Panel

CHARTS = (
    Chart(
        "fit",
        "Model and data",
        tuple(
            Panel((name,), span=(1950, 2020))
            for name in ("relative_price", "life_expectancy", "health_share", "wapr")
        ),
        "The four series that the built-in job matches from 1960 to 2015.",
    ),
    Chart(
        "life_cycle",
        "Life-cycle profiles",
        tuple(
            Panel((name,), at=(1960, 1990, 2015))
            for name in ("consumption", "health_spending", "assets", "survival")
        ),
        "Each line runs across the ages alive in one year, per person. "
        "An age is the first of five years; nobody outlives the last, so it buys no health care.",
    ),
    Chart(
        "secondary_moments",
        "Secondary moments",
        tuple(
            Panel((name,))
            for name in (
                "gdp_growth",
                "interest_rate",
                "capital_output",
                "health_labor_share",
                "health_capital_share",
                "spending_young_middle",
            )
        ),
        "The built-in job targets none of these but capital over GDP in 2050.",
    ),
)

NOTES = (
    "The built-in job's fit has a cost. It needs a curvature (gamma) near 4, against the paper's "
    "2, and a rental rate of 0.74 to 0.98 per five years from 1960 to 2015: an interest rate of "
    "9% to 12% a year, against the paper's 6%.",
    "Households expect each period's prices and health technology to last, so nobody foresees a "
    "change of policy or of mark-ups.",
    "Only chi / xi affects choices, so at most one of the two can be estimated.",
)
