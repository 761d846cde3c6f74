"""Counterfactuals: what each shock contributes, and what better medicine would change."""

from jax import Array

from hmjax.model import Scenario, Solution
from hmjax.models.scenarios import scaling

SCENARIOS = (
    Scenario("baseline", lambda p: p),
    scaling("no_health_shocks", "sigma_epsilon", 0.0),
    scaling("half_productivity_shocks", "sigma_xi", 0.5),
    scaling("no_productivity_shocks", "sigma_xi", 0.0),
    scaling("health_investment_10pct_better", "B", 1.1),
    scaling("health_depreciation_10pct_lower", "tau", 0.9),
)


def scenario_outcomes(solution: Solution, baseline: Solution) -> dict[str, Array]:
    mean, volatility = solution.series["mean"], solution.series["volatility"]
    return {
        "mean_output": mean.at("y"),
        "mean_health": mean.at("H"),
        "medical_share": mean.at("m") / mean.at("y"),
        "output_volatility": volatility.at("output"),
        "medical_volatility": volatility.at("medical"),
        "welfare_change": solution["welfare"] - baseline["welfare"],
    }
