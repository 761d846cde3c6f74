"""Counterfactuals: what each shock contributes, and what better medicine would change."""

from jax import Array

from hmjax.model import Scenario, Solution


def _scaled(name: str, **factors: float) -> Scenario:
    return Scenario(
        name, lambda p: p.replace(**{key: by * getattr(p, key) for key, by in factors.items()})
    )


SCENARIOS = (
    Scenario("baseline", lambda p: p),
    _scaled("no_health_shocks", sigma_epsilon=0.0),
    _scaled("half_productivity_shocks", sigma_xi=0.5),
    _scaled("no_productivity_shocks", sigma_xi=0.0),
    _scaled("health_investment_10pct_better", B=1.1),
    _scaled("health_depreciation_10pct_lower", tau=0.9),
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
