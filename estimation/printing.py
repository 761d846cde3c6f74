"""How the studies print their tables."""

from pathlib import Path

import pandas as pd

import hmjax

CONFIGS = Path(__file__).parent.parent / "configs"


def show(title: str, table: pd.DataFrame | pd.Series) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.5g}'.format)}", flush=True)


def show_estimate(title: str, result: hmjax.Result) -> None:
    """The status, the estimates, every moment beside its target, and the warnings."""
    record = result.record
    heading = f"{title}: {record['status']}, loss {record['loss']:.5g}"
    columns = ["estimate", "std_error", "at_bound", "identified"]
    show(heading, pd.DataFrame.from_dict(record["parameters"], orient="index")[columns])
    show("Its fit", result.tables["fit"].set_index("moment")[["data", "model"]])
    for warning in record["warnings"]:
        print(f"Warning: {warning}")


def estimates(result: hmjax.Result) -> dict[str, float]:
    return {name: each["estimate"] for name, each in result.record["parameters"].items()}
