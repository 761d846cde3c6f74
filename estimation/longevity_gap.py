"""Estimate longevity-gap and set its results beside those of Frankovic and Kuhn (2019).

Run `python -m estimation.longevity_gap`. It ends with an error if the horizon matters.
"""

from typing import Any

import numpy as np
import pandas as pd

import hmjax
from estimation.common import CONFIGS, estimates, show, show_estimate, solve
from hmjax.models import folder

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
TABLE_3 = {"I": 4.1, "II": 3.3, "III": 4.4, "IV": 4.5, "V": 2.9}
PRINTED_GAPS = (PRINTED["longevity_gap", 1960], PRINTED["longevity_gap", 2015])
GROUPS = ("skilled", "unskilled")
HORIZON_TOLERANCE = 0.01  # years of life expectancy

Solutions = dict[str, hmjax.Solution]


def scenarios(job: hmjax.Job, cover_from: int = 1960) -> Solutions:
    """By the paper's numerals; the baseline's is empty."""

    def dated(p: Any) -> Any:
        return p.replace(equal_cover_from=max(float(p.equal_cover_from), cover_from))

    return {
        str(each.columns["counterfactual"]): solve(job, dated(each.change(job.parameters)))
        for each in job.model.scenarios()
    }


def table_3(solved: Solutions) -> pd.DataFrame:
    gaps = {name: (each["gap_1960"], each["gap_2015"]) for name, each in solved.items()}
    return with_shares(gaps)


def with_shares(gaps: dict[str, tuple[Any, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(gaps, ["gap_1960", "gap_2015"], dtype=float).T
    increase = table["gap_2015"] - table["gap_1960"]
    return table.assign(share_removed=1 - increase / increase[""])


def benchmark(solution: hmjax.Solution) -> pd.DataFrame:
    rows = {key: (float(solution.series[key[0]].at(key[1])), PRINTED[key]) for key in PRINTED}
    return pd.DataFrame(rows, ["hmjax", "paper"]).T


def effects_in_2015(solved: Solutions) -> pd.Series:
    def at(scenario: str, name: str) -> float:
        return float(solved[scenario].series[name].at(2015))

    effects = {"IV: shortage": at("IV", "health_shortage")}
    for group in GROUPS:
        wage, life = f"net_wage_{group}", f"life_expectancy_{group}"
        effects[f"I: relative change in {wage}"] = at("I", wage) / at("", wage) - 1
        effects[f"IV: change in {life}"] = at("IV", life) - at("", life)
    return pd.Series(effects)


def misfits(solution: hmjax.Solution) -> pd.Series:
    """What the built-in job does not target, beside the data."""
    tables = pd.read_csv(folder(MODEL) / "data" / "age_profiles.csv", index_col="age")
    accounts, series = solution.details["accounts"], solution.series
    excess = solution["mortality_1980"][:-1] / tables["hazard_1980"] - 1
    deaths = accounts.people.mu[:, 0, series["longevity_gap"].axes[0].labels.index(2015)]
    found = {
        **{f"1980 mortality at {age}, over the table's, less 1": excess[age] for age in (60, 80)},
        "the largest such miss at any age": excess.abs().max(),
        "skilled who reach 100 at 2015's rates": np.exp(-deaths.sum()),
        "the same in the life table": np.exp(-tables["hazard_2015"].sum()),
        "largest debt from age 65 on, dollars": -1e4 * accounts.plans.k[45:].min(),
        **solution.pick({"health_share": (1960, 2015), "longevity_gap": (1960, 2015)}),
        "care_share": solution["care_share"],
    }
    return pd.Series(found, dtype=float)


def horizon_effect(solution: hmjax.Solution, values: dict[str, float]) -> float:
    """The most that 50 more years move a life expectancy between 1960 and 2015."""
    longer = solve(hmjax.load(MODEL, set=values, options={"last_year": 2200}))
    years = {f"life_expectancy_{group}": range(1960, 2016) for group in GROUPS}
    before, after = (np.array(list(each.pick(years).values())) for each in (solution, longer))
    return float(np.abs(after - before).max())


def refit(name: Any, title: str) -> dict[str, float]:
    result = hmjax.estimate(name)
    show_estimate(title, result)
    return estimates(result)


def built_in() -> None:
    values = refit(MODEL, "The built-in job")
    job = hmjax.load(MODEL, set=values)
    solved = scenarios(job)
    show("The benchmark", benchmark(solved[""]))
    show("Misfits", misfits(solved[""]))
    show("Effects in 2015", effects_in_2015(solved))
    printed = {name: (PRINTED_GAPS[0], gap) for name, gap in TABLE_3.items()}
    show("Table 3, as printed", with_shares({"": PRINTED_GAPS, **printed}))
    show("Table 3, built in", table_3(solved))
    show("Table 3, with equal cover from 1961", table_3(scenarios(job, cover_from=1961)))
    within = hmjax.load(MODEL, set=values, options={"bequests": "within-group"})
    show("Table 3, with bequests within groups", table_3(scenarios(within)))

    ends = np.abs(solved[""].details["transition"].end_miss).max()
    effect = horizon_effect(solved[""], values)
    print(f"\nThe ends miss a steady state by {ends:.1e}.")
    print(f"A horizon longer by 50 years moves life expectancy by at most {effect:.1e} years.")
    if not effect < HORIZON_TOLERANCE:
        raise SystemExit(f"That is more than {HORIZON_TOLERANCE}: the horizon is too short.")


def variant(name: str) -> None:
    path = CONFIGS / f"longevity_gap_{name}.toml"
    solved = scenarios(hmjax.load(path, set=refit(path, path.name)))
    show(f"Misfits, {path.name}", misfits(solved[""]))
    show(f"Table 3, {path.name}", table_3(solved))


def main() -> None:
    built_in()
    variant("1950")
    variant("data")


if __name__ == "__main__":
    main()
