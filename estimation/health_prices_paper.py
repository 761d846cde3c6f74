"""Tables 2 and 3 of Feldman and Pretnar (2023), beside hmjax under two readings of the paper.

Run from the repository's root:  python -m estimation.health_prices_paper
"""

import pandas as pd

import hmjax
from estimation.common import CONFIGS

JOBS = {"optimal": "health_prices_2023.toml", "price-blind": "health_prices_2023_blind.toml"}
PRINTED_CHI = 166.549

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


def compare(
    title: str,
    printed: dict[int, tuple],
    columns: list[str],
    ours: dict[str, pd.DataFrame],
    formats: list[tuple[float, int]],
) -> None:
    """Print a table whose cells hold every source. `formats` are factors and decimal places."""
    paper = pd.DataFrame.from_dict(printed, orient="index", columns=columns)
    sources = {"paper": paper} | {name: table[columns] for name, table in ours.items()}
    cells = {
        column: [
            " / ".join(f"{factor * each.loc[row, column]:z.{places}f}" for each in sources.values())
            for row in printed
        ]
        for column, (factor, places) in zip(columns, formats, strict=True)
    }
    print(f"\n{title}: {' / '.join(sources)}\n{pd.DataFrame(cells, list(printed)).to_string()}")
    factors = [factor for factor, _ in formats]
    misses = {name: (sources[name] - paper) * factors for name in ours}
    for measure, sizes in (
        ("Root mean square miss", {name: (miss**2).mean() ** 0.5 for name, miss in misses.items()}),
        ("Largest miss", {name: miss.abs().max() for name, miss in misses.items()}),
    ):
        print(f"{measure}\n{pd.DataFrame(sizes).T.round(2).to_string()}")


def main() -> None:
    results = {name: hmjax.counterfactuals(CONFIGS / file) for name, file in JOBS.items()}
    ours = {name: each.tables["counterfactuals"].set_index("row") for name, each in results.items()}
    compare("Table 2", TABLE_2, TABLE_2_COLUMNS, ours, [(100, 0), (1, 2), (100, 0), (100, 0)])
    compare("Table 3", TABLE_3, TABLE_3_COLUMNS, ours, [(100, 1)] * len(TABLE_3_COLUMNS))

    levels = ["life_expectancy", "health_share", "interest_rate", "capital_output"]
    for name, result in results.items():
        paths = result.tables["paths"].set_index("year").loc[[1960, 2015, 2050], levels]
        print(f"\nLevels, {name}\n{paths.round(4).to_string()}")
        try:
            hmjax.solve(hmjax.load(CONFIGS / JOBS[name], set={"chi": PRINTED_CHI}))
            print("The printed chi gives a solution.")
        except hmjax.SolveError as error:
            print(f"At the printed chi: {error}")


if __name__ == "__main__":
    main()
