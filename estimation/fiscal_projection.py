"""Mantus, Pang and Warshawsky (2023) beside hmjax, with the scenarios and the tax that holds debt.

Run from the repository's root:  python estimation/fiscal_projection.py
"""

import pandas as pd

import hmjax

CLOSURES = ("dashboard", "notebook")
ABSTRACT = {"debt_to_gdp[2032]": 1.32, "debt_to_gdp[2052]": 2.58, "health_share[2072]": 0.299}


def show(title: str, table: pd.DataFrame) -> None:
    print(title, table.to_string(float_format="{:.4f}".format, na_rep=""), "", sep="\n")


def main() -> None:
    jobs = {name: hmjax.load("fiscal-projection", options={"closure": name}) for name in CLOSURES}
    scenarios = {
        name: hmjax.counterfactuals(job).tables["counterfactuals"].set_index("scenario")
        for name, job in jobs.items()
    }
    baselines = {name: table.loc["baseline", list(ABSTRACT)] for name, table in scenarios.items()}
    show("Headline figures", pd.DataFrame({"abstract": ABSTRACT, **baselines}))
    for name, table in scenarios.items():
        show(f"Scenarios, {name} closure", table)

    for name, job in jobs.items():
        result = hmjax.estimate(job)
        increase = result.record["parameters"]["tax_increase"]["estimate"]
        paths = result.tables["paths"].set_index("year")
        show(
            f"A tax increase of {increase:.2%} of GDP from 2025, {name} closure",
            paths.loc[[2032, 2052, 2072], ["debt_to_gdp", "revenue_to_gdp"]],
        )


if __name__ == "__main__":
    main()
