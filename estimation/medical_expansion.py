"""The medical expansion paper's results beside hmjax's, for five sets of parameters.

Run from the repository's root:  python -m estimation.medical_expansion
"""

import pandas as pd

import hmjax
from estimation.common import CONFIGS, show, show_estimate

MODEL = "medical-expansion"
FREE = ("b", "zeta", "epsilon", "lambda_f", "lambda_h", "q_h")
FITS = {
    "claims": CONFIGS / "medical_expansion_claims.toml",
    "built-in": MODEL,
    "history": CONFIGS / "medical_expansion_history.toml",
}
STARTS = 42

# From the paper's sections 5 and 6. Its income growth is that of the data which it matches.
PAPER = {
    "income_growth": 20.70,
    "life_expectancy[2020]": 66.22,
    "modern_years[2020]": 3.3,
    "demand_share[1940-1980]": 0.52,
    "demand_share[1940-2020]": 0.33,
    "takeoff_year[basic]": 1860,
    "takeoff_year[modern]": 1940,
}


def describe(job: hmjax.Job) -> pd.Series:
    """The free parameters and the baseline's outcomes, with bands for the price decomposition."""
    values = job.parameters.entries()
    outcomes = hmjax.counterfactuals(job).tables["counterfactuals"].set_index("scenario")
    baseline = outcomes.filter(regex=r"(growth|\])$|^demand_share").loc["baseline"]
    return pd.concat([pd.Series({name: values[name] for name in FREE}), baseline])


def many_starts() -> None:
    result = hmjax.estimate(hmjax.load(MODEL, estimate={"starts": STARTS}))
    show(f"Where {STARTS} searches of the built-in job end", result.tables["optima"])
    try:
        print(hmjax.estimate(hmjax.load(FITS["history"], estimate={"starts": 12})))
    except hmjax.SolveError as error:
        print(f"\nThe best of 12 searches of the history job: {error}")


def main() -> None:
    jobs = {
        "printed": hmjax.load(CONFIGS / "medical_expansion_printed.toml"),
        "default": hmjax.load(MODEL),
    }
    for name, job in FITS.items():
        result = hmjax.estimate(job)
        show_estimate(f"The {name} job", result)
        jobs[name] = hmjax.load(job, from_run=result)
    table = pd.DataFrame({name: describe(job) for name, job in jobs.items()})
    table.insert(0, "paper", pd.Series(PAPER))
    show("Ours and the paper's", table)
    loss = float(jobs["claims"].loss(jobs["default"].parameters))
    print(f"\nThe default values have a loss of {loss:.4g} in the claims job.")

    many_starts()


if __name__ == "__main__":
    main()
