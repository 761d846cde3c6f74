"""The life-cycle example on many seeds, and its robust errors against the bootstrap's.

python -m estimation.life_cycle [--seeds 10] [--bootstrap 200]
"""

import argparse
from pathlib import Path

import pandas as pd

import hmjax

JOB = Path(__file__).parent.parent / "docs" / "examples" / "life_cycle.toml"
NAMES = ["beta", "rho"]


def by_seed(seeds: int) -> pd.DataFrame:
    rows = []
    for seed in range(seeds):
        try:
            record = hmjax.estimate(hmjax.load(JOB, seed=seed)).record
        except hmjax.SolveError as error:
            rows.append({"status": str(error)})
            continue
        found = record["parameters"]
        estimates = {name: found[name]["estimate"] for name in NAMES}
        errors = {f"{name} robust error": found[name]["std_error_robust"] for name in NAMES}
        rows.append({"status": record["status"], **estimates, **errors, "loss": record["loss"]})
    return pd.DataFrame(rows).rename_axis("seed")


def against_bootstrap(draws: int) -> pd.DataFrame:
    result = hmjax.estimate(hmjax.load(JOB, estimate={"bootstrap": draws}), progress=True)
    table = pd.DataFrame(result.record["parameters"]).T[["std_error", "std_error_robust"]]
    resampled = result.tables["bootstrap"].query("status == 'converged'")
    table["bootstrap"] = resampled[NAMES].std()
    table["robust over bootstrap"] = table["std_error_robust"] / table["bootstrap"]
    table["draws converged"] = len(resampled)
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--bootstrap", type=int, default=200, help="draws; 0 leaves it out")
    arguments = parser.parse_args()
    print(by_seed(arguments.seeds).to_string(), flush=True)
    if arguments.bootstrap:
        print(against_bootstrap(arguments.bootstrap).to_string())


if __name__ == "__main__":
    main()
