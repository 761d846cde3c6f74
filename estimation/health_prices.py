"""The two health-prices jobs side by side: estimates, fit, and the end of mark-ups.

Run from the repository's root:  python -m estimation.health_prices
"""

from importlib.resources import files

import numpy as np
import pandas as pd

import hmjax
from estimation.common import CONFIGS, show, solve

PLAIN, INSURED = "health-prices", "health-prices-medicare"
FIRST, LAST = 1960, 2015
LONG_HORIZON = 36  # periods: the cohort of 2050 then lives out its life

# From 1960 to 2015: whether a series' growth or its change is reported, and the paper's model's.
TRENDS = {
    "relative_price": ("growth", 2.12),
    "life_expectancy": ("change", None),
    "health_share": ("change", 0.19),
    "wapr": ("growth", -0.45),
    "health_labor_share": ("change", 0.167),
    "health_capital_share": ("change", 0.106),
    "spending_young_old": ("growth", -0.62),
    "spending_young_middle": ("growth", -0.09),
}
DATA_IN_THE_PAPER = {"spending_young_old": -0.90, "spending_young_middle": -0.44}
LEVELS = (
    "life_expectancy",
    "interest_rate",
    "covered_share",
    "health_labor_share",
    "health_capital_share",
    "health_tax",
)
COMPETITION = "mark-ups end in 2025"
CHANNELS = ("price_level", "profit", "gdp", "capital", "wage", "health_tax", "life_expectancy")


def read_data() -> pd.DataFrame:
    folder = files("hmjax.models.health_prices") / "data"
    with (folder / "targets.csv").open() as targets, (folder / "insurance.csv").open() as insurance:
        return pd.read_csv(targets, index_col="year").join(pd.read_csv(insurance, index_col="year"))


def trends(paths: pd.DataFrame) -> pd.Series:
    first, last = (paths.reindex(columns=TRENDS).loc[year] for year in (FIRST, LAST))
    is_growth = [kind == "growth" for kind, _ in TRENDS.values()]
    return (last - first) / first.where(is_growth, 1.0)


def show_fit(estimates: dict[str, hmjax.Result]) -> None:
    paths = {"data": read_data()}
    for name, estimate in estimates.items():
        show(f"{name}: a loss of {estimate.record['loss']:.3f}", estimate.tables["estimates"])
        fit = estimate.tables["fit"].set_index("moment")
        by_series = fit["loss"].groupby(lambda moment: moment.partition("[")[0], sort=False)
        show("The loss by series", by_series.agg(["sum", "idxmax", "max"]))
        paths[name] = estimate.tables["paths"].set_index("year").loc[FIRST:LAST]

    calibrated = {
        name: hmjax.solve(CONFIGS / f"{name}.toml").tables["paths"].set_index("year")
        for name in ("health_prices_2023", "health_prices_2023_blind")
    }
    table = pd.DataFrame({name: trends(each) for name, each in (paths | calibrated).items()})
    table["data"] = table["data"].fillna(DATA_IN_THE_PAPER)
    table["paper"] = [printed for _, printed in TRENDS.values()]
    show(f"Growth or change from {FIRST} to {LAST}", table)
    for series in LEVELS:
        by_year = {name: each[series] for name, each in paths.items() if series in each}
        show(series, pd.DataFrame(by_year).loc[[FIRST, 1970, 1990, LAST]])
    growth = pd.DataFrame({name: each["gdp_growth"] for name, each in paths.items()})
    show("GDP growth a year", growth.agg(["mean"]))


def show_competition(expectations: str) -> None:
    """Who gains when mark-ups end, and through which prices."""
    options = {"expectations": expectations}
    estimate = hmjax.estimate(hmjax.load(INSURED, options=options))
    job = hmjax.load(INSURED, from_run=estimate, set={"horizon": LONG_HORIZON, **options})
    (scenario,) = (each for each in job.scenarios if each.name == COMPETITION)
    baseline, reformed = solve(job), solve(job, scenario.change(job.parameters))
    gains = job.model.consumption_equivalent(reformed, baseline)
    by_cohort = pd.Series(100 * np.asarray(gains.values), gains.axes[0].labels)
    show(f"{COMPETITION}, {expectations}: consumption equivalents, %", by_cohort.loc[1950::2])
    years = baseline.series["wage"].axes[0].labels
    for title, solution in (("Without it", baseline), ("With it", reformed)):
        paths = pd.DataFrame({name: solution[name] for name in CHANNELS}, years)
        show(title, paths.loc[[2025, 2050, 2100]])


def main() -> None:
    estimates = {name: hmjax.estimate(name) for name in (PLAIN, INSURED)}
    show_fit(estimates)
    for expectations in ("static", "perfect"):
        show_competition(expectations)


if __name__ == "__main__":
    main()
