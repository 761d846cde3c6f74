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

INSURANCE_CHARTS = (
    Chart(
        "insurance",
        "Public insurance",
        (
            Panel(("cover", "covered_share"), "Cover, and its share of all spending"),
            Panel(("pension_tax", "health_tax"), "Taxes on wages"),
            Panel(("out_of_pocket",), at=(1960, 1990, 2015)),
            Panel(("spending_young_old",)),
        ),
        "The data on public spending are not fitted. They include Medicaid's members under 65, "
        "whom the model does not cover.",
    ),
    Chart(
        "cohorts",
        "Welfare by cohort",
        (Panel(("lifetime_utility",)), Panel(("welfare_weight",))),
        "A cohort is named by the year in which it is 20 to 24. Before 1950 it lives in the "
        "steady state, and after the last year it follows the plan that it then has.",
    ),
)

COST_OF_FIT = (
    "The built-in job's fit has a cost: a curvature (gamma) near 4, against the paper's 2, and "
    "interest of 9% to 12% a year from 1960 to 2015, against the paper's 6%."
)
PRICE_BLIND = (
    "These households do not optimise: they pay the price of health care but leave it out when "
    "they choose how much to buy. That reading of the paper is inferred. It serves to reproduce "
    "its Table 2, and not to judge policy or welfare."
)
INSURANCE_NOTES = (
    "The built-in job fixes gamma, alpha_c, delta and g_Ac at conventional values. Bands leave "
    "out any doubt about them.",
    "Households face no risk in their health costs, so welfare counts the transfers and the "
    "distortions of public cover, but not its value as insurance.",
)
EXPECTATIONS = {
    "static": "Households expect each period's prices and health technology to last, so nobody "
    'foresees a change of policy or of mark-ups. With expectations = "perfect" they do.',
    "perfect": "From 1950 households foresee all prices, technology and policy. That includes a "
    "scenario's changes, unless it is `announced` in a later year.",
}
ONLY_THE_RATIO = "Only chi / xi affects choices, so at most one of the two can be estimated."
