"""Feldman and Pretnar (2023) beside hmjax: their Tables 2 and 3, and the built-in estimation.

Run from the repository's root:  python estimation/health_prices.py
"""

from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

import hmjax

PAPER_JOB = Path(__file__).parent.parent / "configs" / "health_prices_2023.toml"

# As printed, by row of the paper's tables.
TABLE_2_COLUMNS = ["price_growth", "life_years_lost", "health_share_change", "wapr_growth"]
TABLE_2 = {
    2: (2.12, 0.00, 0.19, -0.45),
    3: (0.70, 0.02, 0.08, -0.45),
    4: (0.09, 3.42, -0.06, -0.43),
    5: (1.01, 3.42, -0.02, -0.43),
    6: (0.91, 24.98, 0.09, -0.06),
    7: (1.01, 3.42, -0.02, -0.43),
    8: (2.12, 0.00, 0.19, -0.45),
    9: (1.97, 21.27, 0.34, -0.12),
    10: (2.20, 0.08, 0.17, -0.63),
    11: (2.10, 2.27, 0.23, -0.42),
    12: (1.94, 25.73, 0.36, 0.01),
    13: (1.97, 25.75, 0.35, -0.30),
}
TABLE_3_COLUMNS = [f"gdp_growth_{year}" for year in range(1960, 2041, 20)]
TABLE_3 = {
    2: (0.028, 0.040, 0.026, 0.018, 0.008),
    3: (0.028, 0.040, 0.026, 0.016, -0.010),
    4: (0.020, 0.030, 0.019, 0.013, 0.012),
    5: (0.020, 0.030, 0.019, 0.013, 0.012),
    6: (0.016, 0.023, 0.010, 0.008, 0.008),
    7: (0.020, 0.030, 0.019, 0.013, 0.012),
    8: (0.028, 0.040, 0.026, 0.018, 0.008),
    9: (0.024, 0.033, 0.018, 0.014, 0.011),
    10: (0.027, 0.025, 0.018, 0.011, -0.014),
    11: (0.028, 0.039, 0.025, 0.018, 0.009),
    12: (0.024, 0.031, 0.016, 0.013, 0.010),
    13: (0.023, 0.015, 0.009, 0.006, 0.003),
}

# From 1960 to 2015: whether a series' growth or its change is reported, and the paper's model's.
TRENDS = {
    "relative_price": ("growth", 2.12),
    "life_expectancy": ("change", np.nan),
    "health_share": ("change", 0.19),
    "wapr": ("growth", -0.45),
    "health_labor_share": ("change", 0.167),
    "health_capital_share": ("change", 0.106),
    "spending_young_old": ("growth", -0.62),
    "spending_young_middle": ("growth", -0.09),
}


def beside_paper(
    scenarios: pd.DataFrame, printed: dict[int, tuple], columns: list[str]
) -> pd.DataFrame:
    paper = pd.DataFrame.from_dict(printed, orient="index", columns=columns)
    both = pd.concat({"paper": paper, "hmjax": scenarios.set_index("row")[columns]}, axis=1)
    return both.swaplevel(axis=1)[columns]


def trends(paths: pd.DataFrame) -> pd.Series:
    first, last = (paths.set_index("year").reindex(columns=TRENDS).loc[t] for t in (1960, 2015))
    is_growth = [kind == "growth" for kind, _ in TRENDS.values()]
    return (last - first) / first.where(is_growth, 1.0)


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.4f}'.format, na_rep='')}", flush=True)


def main() -> None:
    paper = hmjax.counterfactuals(PAPER_JOB)
    for title, printed, columns in (
        ("Table 2", TABLE_2, TABLE_2_COLUMNS),
        ("Table 3", TABLE_3, TABLE_3_COLUMNS),
    ):
        show(title, beside_paper(paper.tables["counterfactuals"], printed, columns))

    estimate = hmjax.estimate("health-prices")
    show(f"Estimates, with a loss of {estimate.record['loss']:.3f}", estimate.tables["estimates"])

    with (files("hmjax.models.health_prices") / "data" / "targets.csv").open() as file:
        data = pd.read_csv(file)
    paths = {
        "data": data,
        "estimated": estimate.tables["paths"],
        "paper's calibration": paper.tables["paths"],
    }
    table = pd.DataFrame({name: trends(each) for name, each in paths.items()})
    table["paper"] = [printed for _, printed in TRENDS.values()]
    show("Growth or change from 1960 to 2015", table)
    for name in ("life_expectancy", "health_share", "gdp_growth", "interest_rate"):
        by_year = {source: each.set_index("year").get(name) for source, each in paths.items()}
        show(name, pd.DataFrame(by_year).loc[[1960, 1980, 2000, 2015]].astype(float))

    estimated = hmjax.counterfactuals("health-prices")  # whose defaults are the estimates
    show(
        "Scenarios at the estimates", estimated.tables["counterfactuals"][["row", *TABLE_2_COLUMNS]]
    )
    for title, result in (("the estimates", estimated), ("the paper's calibration", paper)):
        shares = result.tables["shapley"].pivot_table(
            "contribution", "factor", "outcome", sort=False
        )
        show(f"Shapley decomposition at {title}", shares)


if __name__ == "__main__":
    main()
