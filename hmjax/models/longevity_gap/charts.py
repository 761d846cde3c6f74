"""The report's figures, after the paper's figures 1 to 13."""

from hmjax.model import Chart, Panel
from hmjax.models.longevity_gap.parameters import GROUP

SPAN = (1950, 2020)


def _groups(name: str, title: str) -> Panel:
    return Panel(tuple(f"{name}_{group}" for group in GROUP.labels), title, span=SPAN)


GAP, PRICE = Panel(("longevity_gap",), span=SPAN), Panel(("relative_price",), span=SPAN)
LIFE = _groups("life_expectancy", "Expected age at death, at 20")
NET_WAGES = _groups("net_wage", "Wages after tax")
SPENDING = _groups("health_spending", "Spending per adult, by skill")

COUNTERFACTUALS = (
    Chart("scenario_paths", "The longevity gap in each scenario", (GAP,), scenarios="all"),
    Chart(
        "no_earnings_bias",
        "I: no skill bias in the growth of earnings",
        (NET_WAGES, SPENDING, GAP),
        "The paper's figures 5 to 7.",
        scenarios=("no_earnings_bias",),
    ),
    Chart(
        "no_effectiveness_bias",
        "II: no lag in medical effectiveness",
        (LIFE, GAP, SPENDING),
        "The paper's figures 8 and 9.",
        scenarios=("no_effectiveness_bias",),
    ),
    Chart(
        "no_price_inflation",
        "IV: the price of care fixed from 1980",
        (PRICE, SPENDING, _groups("care", "Care demanded"), LIFE, GAP),
        "The paper's figures 10 to 13. Not all the care demanded is produced.",
        scenarios=("no_price_inflation",),
    ),
)

CHARTS = (
    Chart(
        "longevity",
        "Life expectancy by skill",
        (
            LIFE,
            _groups("life_expectancy_40", "Expected age at death, at 40"),
            GAP,
            Panel(("mortality_1980",), log=True),
        ),
        "From each year's death rates. The first panel is the paper's figure 3.",
    ),
    Chart(
        "drivers",
        "What widens the gap",
        (
            _groups("wage", "Wages before tax"),
            NET_WAGES,
            _groups("effectiveness", "Medical effectiveness"),
            PRICE,
        ),
        "The paper's figures 1 and 2.",
    ),
    Chart(
        "health_spending",
        "Health spending and the value of life",
        (
            Panel(("health_spending",), "Spending per adult", span=SPAN),
            SPENDING,
            Panel(("health_share",), span=SPAN),
            _groups("elective_care", "Elective care"),
            _groups("emergency_care", "Emergency care"),
            _groups("value_of_life", "Mean value of life"),
        ),
        "The second panel is the paper's figure 4.",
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
    *COUNTERFACTUALS,
)
