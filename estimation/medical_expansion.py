"""The medical expansion paper's results beside hmjax's, for three sets of parameters.

Run from the repository's root:  python estimation/medical_expansion.py
"""

from pathlib import Path

import pandas as pd

import hmjax

PRINTED_JOB = Path(__file__).parent.parent / "configs" / "medical_expansion_printed.toml"
FREE = ("b", "zeta", "epsilon", "lambda_f", "lambda_h", "q_h")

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


def describe(job: hmjax.Job) -> dict[str, float]:
    """The free parameters, the baseline's outcomes and the built-in loss."""
    values = job.parameters.entries()
    outcomes = hmjax.counterfactuals(job).tables["counterfactuals"].set_index("scenario")
    return {
        **{name: values[name] for name in FREE},
        **outcomes.filter(regex=r"(growth|\])$").loc["baseline"],  # without status and bands
        "loss": float(job.loss(job.parameters)),
    }


def main() -> None:
    estimated = hmjax.estimate("medical-expansion")
    jobs = {
        "printed": hmjax.load(PRINTED_JOB),
        "default": hmjax.load("medical-expansion"),
        "estimated": hmjax.load("medical-expansion", from_run=estimated),
    }
    table = pd.DataFrame({name: describe(job) for name, job in jobs.items()})
    table.insert(0, "paper", pd.Series(PAPER))
    print(estimated, table.to_string(float_format="{:.6g}".format, na_rep=""), sep="\n\n")


if __name__ == "__main__":
    main()
