"""The jobs with many unknowns: free profiles, the smoothest taxes and the best cover.

Run from the repository's root:  python -m estimation.policies
"""

import pandas as pd

import hmjax
from estimation.common import CONFIGS, show, show_estimate

COVER = CONFIGS / "health_prices_best_cover.toml"
DISCOUNTS = (0.85, 0.92, 1.0)
EARLIER_END = 2080


def show_policy(title: str, result: hmjax.Result) -> None:
    optimum = result.record["optimum"]
    heading = f"{title}: {optimum['objective']:.6g}, from {optimum['baseline']:.6g}"
    show(heading, result.tables["policy"].set_index("parameter"))
    print(*result.record["warnings"], sep="\n")
    if optimum["binding"]:
        show("The limits that bind", result.tables["limits"].query("binds").set_index("limit"))


def show_taxes() -> None:
    """Each problem as it stands, and with its limits ending sooner."""
    taxes, debts = {}, {}
    for end in (2095, EARLIER_END):
        ceiling = {f"debt_to_gdp[2052:{end}]": {"at_most": 1}}
        stable = {
            f"debt_to_gdp[2052:{end - 3}]": {"at_most": 1},
            f"debt_to_gdp[{end - 2}:{end}]": {"equal": 1},
        }
        for name, limits in (("ceiling", ceiling), ("stable", stable)):
            free = {"tax_rate[2025:2095]": {"start": 0.2, "bounds": [0, 0.6]}}
            problem = {"minimize": "tax_changes", "free": free, "limits": limits}
            result = hmjax.optimize(hmjax.load("fiscal-projection", optimize=problem))
            optimum, paths = result.record["optimum"], result.tables["paths"].set_index("year")
            print(f"{name} to {end}: {optimum['objective']:.4g}, binding {optimum['binding']}")
            taxes[name, end], debts[name, end] = paths["general_tax_rate"], paths["debt_to_gdp"]
    years = [2024, 2030, 2040, 2052, 2060, 2070, 2079, 2080, 2090, 2094, 2095]
    show("The smoothest taxes", pd.DataFrame(taxes).loc[years])
    show("Debt over GDP under them", pd.DataFrame(debts).loc[years])


def show_cover(expectations: str) -> None:
    options = {"expectations": expectations}
    estimate = hmjax.estimate(hmjax.load("health-prices-medicare", options=options))
    for discount in DISCOUNTS:
        given = {"welfare_discount": discount, "announced": 2025, **options}
        title = f"The best cover, {expectations}, with welfare_discount {discount}"
        try:
            result = hmjax.optimize(hmjax.load(COVER, from_run=estimate, set=given))
        except hmjax.SolveError as error:
            print(f"{title}: {error}")
            continue
        show_policy(title, result)
        show("Against a longer horizon", result.tables.get("horizon", pd.DataFrame()))


def main() -> None:
    profiles = hmjax.estimate(CONFIGS / "health_prices_profiles.toml")
    show_estimate(f"Free profiles, with a penalty of {profiles.record['penalty']:.4g}", profiles)
    show_taxes()
    show_cover("static")
    show_cover("perfect")


if __name__ == "__main__":
    main()
