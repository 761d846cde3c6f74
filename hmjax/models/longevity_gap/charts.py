"""The report's figures, after the paper's figures 1 to 4."""

from hmjax.model import Chart, Panel
from hmjax.models.longevity_gap.parameters import GROUP

SPAN = (1950, 2020)


def _groups(name: str, title: str) -> Panel:
    return Panel(tuple(f"{name}_{group}" for group in GROUP.labels), title, span=SPAN)


CHARTS = (
    Chart(
        "longevity",
        "Life expectancy by skill",
        (
            _groups("life_expectancy", "Expected age at death, at 20"),
            _groups("life_expectancy_40", "Expected age at death, at 40"),
            Panel(("longevity_gap",), span=SPAN),
        ),
        "From each year's death rates. The targets at 20 are the paper's results, not data.",
    ),
    Chart(
        "drivers",
        "What widens the gap",
        (
            _groups("wage", "Wages before tax"),
            _groups("effectiveness", "Medical effectiveness"),
            Panel(("relative_price",), span=SPAN),
        ),
    ),
    Chart(
        "health_spending",
        "Health spending and the value of life",
        (
            Panel(("health_spending",), "Spending per adult", span=SPAN),
            _groups("health_spending", "Spending per adult, by skill"),
            _groups("value_of_life", "Mean value of life"),
        ),
    ),
    Chart(
        "transition",
        "The whole path between steady states",
        (
            Panel(("interest_rate",)),
            Panel(("pension_tax", "medicare_tax"), "Payroll taxes"),
            Panel(("share_65_plus",)),
        ),
        "Years before 1960 and after 2015 only close the model. They are not history or forecast.",
    ),
    Chart(
        "life_cycle",
        "The cohort that turns 20 in 1950",
        tuple(
            Panel((f"cohort_{name}",), at=GROUP.labels)
            for name in ("survival", "consumption", "elective_care", "assets")
        ),
    ),
)
