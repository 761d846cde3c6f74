"""Estimate longevity-gap and set its results beside those of Frankovic and Kuhn (2019).

Run `python estimation/longevity_gap.py`. It ends with an error if the horizon matters.
"""

import pandas as pd

import hmjax

MODEL = "longevity-gap"
PRINTED = {
    ("life_expectancy_skilled", 1960): 76.2,
    ("life_expectancy_skilled", 2015): 87.5,
    ("life_expectancy_unskilled", 1960): 73.8,
    ("life_expectancy_unskilled", 2015): 83.0,
    ("longevity_gap", 1960): 2.4,
    ("longevity_gap", 2015): 4.5,
    ("effectiveness_skilled", 1960): 0.1,  # the paper gives only the range
    ("effectiveness_skilled", 2015): 0.25,
    ("interest_rate", 1975): 0.040,
    ("interest_rate", 2015): 0.027,
    ("pension_tax", 1975): 0.052,
    ("pension_tax", 2015): 0.086,
    ("share_65_plus", 1960): 0.133,
    ("share_65_plus", 2010): 0.177,
    ("relative_price", 2000): 1.5,
    ("value_of_life_skilled", 1980): 4e6,  # the paper names no year
    ("value_of_life_unskilled", 1980): 1.5e6,
}
TABLE_3 = {
    "baseline": 4.5,
    "no_earnings_bias": 4.1,
    "no_effectiveness_bias": 3.3,
    "no_insurance_bias": 4.4,
    "no_bias": 2.9,
}
PRINTED_GAP_1960 = 2.4
GAIN_FROM_FROZEN_PRICE = 1.25
LIFE_EXPECTANCIES = ["life_expectancy_skilled", "life_expectancy_unskilled"]
HORIZON_TOLERANCE = 0.01  # years of life expectancy


def paths(result: hmjax.Result) -> pd.DataFrame:
    return result.tables["paths"].set_index("year")


def benchmark_results(path: pd.DataFrame) -> pd.DataFrame:
    rows = [(name, year, path.at[year, name], value) for (name, year), value in PRINTED.items()]
    return pd.DataFrame(rows, columns=["series", "year", "hmjax", "paper"]).set_index("series")


def table_3(scenarios: pd.DataFrame) -> pd.DataFrame:
    table = scenarios.loc[list(TABLE_3), ["gap_1960", "gap_2015", "gap_increase"]]
    table["share_removed"] = 1 - table["gap_increase"] / table.at["baseline", "gap_increase"]
    table["paper_gap_2015"] = pd.Series(TABLE_3)
    increase = table["paper_gap_2015"] - PRINTED_GAP_1960
    table["paper_share_removed"] = 1 - increase / increase["baseline"]
    return table


def frozen_price(scenarios: pd.DataFrame) -> pd.DataFrame:
    columns = [f"{name}_2015" for name in LIFE_EXPECTANCIES] + ["gap_2015", "health_shortage_2015"]
    change = scenarios.loc["no_price_inflation", columns] - scenarios.loc["baseline", columns]
    printed = [GAIN_FROM_FROZEN_PRICE, GAIN_FROM_FROZEN_PRICE, 0.0, None]
    return pd.DataFrame({"hmjax": change.astype(float), "paper": printed})


def horizon_effect(estimate: hmjax.Result) -> float:
    """The most that 50 more years move a life expectancy between 1960 and 2015."""
    longer = hmjax.solve(hmjax.load(MODEL, from_run=estimate, options={"last_year": 2200}))
    change = (paths(longer) - paths(estimate)).loc[1960:2015, LIFE_EXPECTANCIES]
    return float(change.abs().to_numpy().max())


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format)}", flush=True)


def main() -> None:
    estimate = hmjax.estimate(hmjax.load(MODEL))
    estimates = estimate.tables["estimates"].set_index("parameter")
    show(f"Estimates ({estimate.record['status']})", estimates[["estimate", "std_error"]])
    show("The benchmark", benchmark_results(paths(estimate)))

    values = estimates["estimate"].to_dict()
    scenarios = hmjax.counterfactuals(hmjax.load(MODEL, set=values)).tables["counterfactuals"]
    scenarios = scenarios.set_index("scenario")
    show("Table 3", table_3(scenarios))
    show("Counterfactual IV, less the benchmark", frozen_price(scenarios))

    effect = horizon_effect(estimate)
    print(f"\nA horizon longer by 50 years moves life expectancy by at most {effect:.1e} years.")
    if not effect < HORIZON_TOLERANCE:
        raise SystemExit(f"That is more than {HORIZON_TOLERANCE}: the horizon is too short.")


if __name__ == "__main__":
    main()
