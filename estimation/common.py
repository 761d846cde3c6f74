"""What the studies share: a checked solve, and how they print their tables."""

from pathlib import Path
from typing import Any

import jax
import pandas as pd

import hmjax

CONFIGS = Path(__file__).parent.parent / "configs"


@jax.jit
def _solve(model: hmjax.Model, parameters: Any) -> hmjax.Solution:
    return model.solve(parameters)


def solve(job: hmjax.Job, parameters: Any = None) -> hmjax.Solution:
    solution = jax.device_get(_solve(job.model, parameters or job.parameters))
    if failure := solution.failure():
        raise hmjax.SolveError(failure)
    return solution


def show(title: str, table: pd.DataFrame | pd.Series) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.5g}'.format, na_rep='')}", flush=True)


def show_estimate(title: str, result: hmjax.Result) -> None:
    """The status, the estimates, every moment beside its target, and the warnings."""
    record = result.record
    heading = f"{title}: {record['status']}, loss {record['loss']:.5g}"
    columns = ["estimate", "std_error", "at_bound", "identified"]
    show(heading, pd.DataFrame.from_dict(record["parameters"], orient="index")[columns])
    show("Its fit", result.tables["fit"].set_index("moment")[["data", "model", "loss"]])
    for warning in record["warnings"]:
        print(f"Warning: {warning}")


def estimates(result: hmjax.Result) -> dict[str, float]:
    return {name: each["estimate"] for name, each in result.record["parameters"].items()}
