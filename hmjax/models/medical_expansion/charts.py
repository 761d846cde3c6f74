"""The report's figures, after the paper's figures 5 to 8."""

from hmjax.model import Chart, Panel
from hmjax.models.medical_expansion.series import TAKEOFF

MODERN = (1940, 2020)

CHARTS = (
    Chart(
        "income", "Income per head", (Panel(("income_index",), log=True),), "The paper's figure 5."
    ),
    Chart(
        "life_expectancy",
        "Life expectancy, and what it owes to modern care",
        (
            Panel(("life_expectancy", "basic_life_expectancy"), "Remaining life at 20"),
            Panel(("modern_years",), span=MODERN),
        ),
        "The paper's figure 6. Life without modern care keeps the basic health goods that "
        "households buy.",
    ),
    Chart(
        "health_sector",
        "The rise of the modern health sector",
        tuple(
            Panel((f"{name}_share",), span=MODERN) for name in ("health", "employment", "research")
        ),
        "The paper's figure 7.",
    ),
    Chart(
        "price",
        "The price of modern care",
        (
            Panel(("price",), span=MODERN),
            Panel(("relative_price",), span=MODERN),
            Panel(("quality_final", "quality_health"), "Quality", log=True),
        ),
        "The paper's figure 8. Until the sector opens, the price is that at which a tiny one "
        "could pay the going wage.",
    ),
    Chart(
        "takeoffs",
        "The two take-offs",
        (Panel(("takeoff_margin",), at=TAKEOFF.labels),),
        "Households first buy a health good in the period in which its line is above zero.",
    ),
    Chart(
        "scenario_paths",
        "Life, health care and income in each scenario",
        (
            Panel(("life_expectancy",), span=(1820, 2020)),
            Panel(("modern_years",), span=MODERN),
            Panel(("health_share",), span=MODERN),
            Panel(("income_index",), span=MODERN),
        ),
        scenarios="all",
    ),
)
