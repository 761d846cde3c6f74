"""The paper's counterfactuals I to V, and what is reported for each."""

from jax import Array

from hmjax.model import Scenario, Solution
from hmjax.models.longevity_gap.drivers import TREND_START
from hmjax.models.longevity_gap.parameters import GROUP, LongevityGapParameters
from hmjax.models.longevity_gap.series import END, PRICE_BASE


def no_earnings_bias(p: LongevityGapParameters) -> LongevityGapParameters:
    return p.replace(skill_bias=0.0)


def no_effectiveness_bias(p: LongevityGapParameters) -> LongevityGapParameters:
    return p.replace(lag=0.0)


def no_insurance_bias(p: LongevityGapParameters) -> LongevityGapParameters:
    return p.replace(equal_cover_from=TREND_START)


def no_price_inflation(p: LongevityGapParameters) -> LongevityGapParameters:
    return p.replace(price_frozen_from=PRICE_BASE)


def no_bias(p: LongevityGapParameters) -> LongevityGapParameters:
    return no_earnings_bias(no_effectiveness_bias(no_insurance_bias(p)))


SCENARIOS = (
    Scenario("baseline", lambda p: p, {"counterfactual": ""}),
    Scenario("no_earnings_bias", no_earnings_bias, {"counterfactual": "I"}),
    Scenario("no_effectiveness_bias", no_effectiveness_bias, {"counterfactual": "II"}),
    Scenario("no_insurance_bias", no_insurance_bias, {"counterfactual": "III"}),
    Scenario("no_price_inflation", no_price_inflation, {"counterfactual": "IV"}),
    Scenario("no_bias", no_bias, {"counterfactual": "V"}),
)


def gap_increase(solution: Solution) -> Array:
    return solution["gap_2015"] - solution["gap_1960"]


def outcomes(solution: Solution, baseline: Solution) -> dict[str, Array]:
    """The columns of the paper's Table 3, and what counterfactual IV changes."""
    names = [f"life_expectancy_{group}" for group in GROUP.labels] + ["health_shortage"]
    return {
        "gap_1960": solution["gap_1960"],
        "gap_2015": solution["gap_2015"],
        "gap_increase": gap_increase(solution),
        "increase_removed": gap_increase(baseline) - gap_increase(solution),
        **{f"{name}_{END}": solution.series[name].at(END) for name in names},
    }
