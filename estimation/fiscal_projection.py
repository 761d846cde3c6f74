"""Mantus, Pang and Warshawsky (2023) beside hmjax, with the scenarios and the tax that holds debt.

Run from the repository's root:  python -m estimation.fiscal_projection
"""

import pandas as pd

import hmjax
from estimation.common import CONFIGS, show, solve

MODEL, NOTEBOOK = "fiscal-projection", CONFIGS / "fiscal_notebook.toml"
HEADLINES = ["debt_to_gdp[2032]", "debt_to_gdp[2052]", "health_share[2072]"]
# As the paper's abstract gives them. The official debt is CBO's, and the health share CMS's.
QUOTED = {"official": [1.15, 1.89, 0.284], "abstract": [1.32, 2.58, 0.299]}
GOVERNMENT = ("medicare", "medicaid", "other")


def headlines(job: hmjax.Job) -> dict[str, float]:
    solution = solve(job)
    for warning in solution.warnings():
        print(f"Warning: {warning}")
    by_payer = solution.series["spending_by_payer"]
    found = {
        **solution.pick({"debt_to_gdp": (2032, 2052), "health_share": (2072,)}),
        "last_year": solution["last_year"],
        "government health spending in 2021": sum(by_payer.at(each, 2021) for each in GOVERNMENT),
    }
    return {name: float(value) for name, value in found.items()}


def with_one_scale() -> hmjax.Job:
    """The notebook's budget, with the one scale on all payers that gives 2021's health output."""
    job = hmjax.load(MODEL)
    p = job.parameters
    personal = 1e-9 * (p.population[0] @ p.spending).sum()
    scale = float(solve(job)["health_output"][0] / personal)
    print(f"The one scale is {scale:.5f}.")
    changes = {"payer_scale": scale, "public_health": 0, "health_investment": 0}
    return hmjax.load(NOTEBOOK, set=changes)


def main() -> None:
    jobs = {"dashboard": hmjax.load(MODEL), "notebook": hmjax.load(NOTEBOOK)}
    variants = {
        "notebook, one scale": with_one_scale(),
        "notebook's closure alone": hmjax.load(MODEL, options={"closure": "notebook"}),
    }
    ours = pd.DataFrame({name: headlines(job) for name, job in (jobs | variants).items()})
    show("Headline figures", pd.DataFrame(QUOTED, HEADLINES).reindex(ours.index).join(ours))
    scenarios = hmjax.counterfactuals(jobs["dashboard"]).tables["counterfactuals"]
    show("Scenarios, dashboard", scenarios.set_index("scenario")[HEADLINES])

    for name, job in jobs.items():
        result = hmjax.estimate(job)
        increase = result.record["parameters"]["tax_increase"]["estimate"]
        paths = result.tables["paths"].set_index("year")
        show(
            f"A tax increase of {increase:.2%} of GDP from 2025, {name}",
            paths.loc[[2032, 2052, 2072], ["debt_to_gdp", "revenue_to_gdp"]],
        )


if __name__ == "__main__":
    main()
