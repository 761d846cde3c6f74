"""What `--from RUN` takes from an earlier estimate."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hmjax.errors import InputError
from hmjax.jobs.inputs import source_record
from hmjax.jobs.uncertainty import Uncertainty
from hmjax.runs.record import read_record, record_path


class EarlierRun(NamedTuple):
    values: dict[str, Any]
    settings: dict[str, Any]
    uncertainty: Uncertainty
    sources: list[dict[str, str]]


def settings_of(options: Mapping[str, Any], seed: int, sources: Any) -> dict[str, Any]:
    """What estimates depend on besides parameters and data."""
    code = [source["sha256"][:10] for source in sources if source["use"] == "model"]
    helpers = {
        f"the SHA-256 of {source['use'].removeprefix('model: ')}": source["sha256"][:10]
        for source in sources
        if source["use"].startswith("model: ")
    }
    return {**options, "seed": seed, "the model file's SHA-256": "".join(code), **helpers}


def _source(folder: Path) -> dict[str, str]:
    path = record_path(folder).absolute()
    return source_record("--from", path, path.read_bytes(), f"the estimate in {path.parent.name}")


def _matrix(rows: Any) -> np.ndarray | None:
    return None if rows is None else np.array(rows, float)


def _uncertainty(estimates: Mapping[str, Any], inference: Mapping[str, Any]) -> Uncertainty:
    """Keys that an earlier release did not write are taken as empty."""
    estimated, first = tuple(inference["parameters"]), inference.get("first_stage") or {}
    names = (*estimated, *first.get("parameters", ()))
    count, further = len(estimated), len(names) - len(estimated)

    def joint(rows: Any) -> np.ndarray:
        both = np.array(first.get("joint_covariance", np.zeros((count, count))), float)
        both[:count, :count] = np.array(rows, float).reshape(count, count)
        return both

    ends = np.array(
        [[each[end] for each in estimates.values()] for end in ("lower", "upper")], float
    )
    ends = np.pad(ends - [each["estimate"] for each in estimates.values()], ((0, 0), (0, further)))
    unknown = np.isnan(ends) | (np.arange(len(names)) >= count)
    flat = np.array(inference["flat_directions"], float).reshape(-1, count)
    return Uncertainty(
        names,
        estimated,
        joint(inference["covariance"]),
        joint(inference["covariance_robust"]) if inference.get("prefer_robust") else None,
        np.pad(flat, ((0, 0), (0, further))),
        np.where(unknown, [[-np.inf], [np.inf]], ends),
        np.array(inference.get("profile_ends", ()), float).reshape(-1, len(names)),
        inference["meaning"],
        tuple(name for name, each in estimates.items() if each["at_bound"]),
        tuple(inference.get("caveats", ())),
        _matrix(inference.get("moment_covariance")),
    )


def read_earlier_run(run: Any, model: str | None) -> EarlierRun:
    """`run` is a run folder, or the result of `hmjax.estimate`. `model` may be None for any."""
    in_memory = hasattr(run, "record")
    record = run.record if in_memory else read_record(Path(run))
    name = "The earlier run" if in_memory else str(run)
    if (record["command"], record["status"]) != ("estimate", "converged"):
        raise InputError(f"{name} holds no converged estimate. Name the folder of one.")
    try:
        job, estimates = record["job"], record["parameters"]
        if model and job["model"].rpartition(":")[2] != model.rpartition(":")[2]:
            raise InputError(
                f"{name} estimated {job['model']}, not {model}. Name a run of {model}."
            )
        uncertainty = _uncertainty(estimates, record["inference"])
        values = job["parameters"] | {name: each["estimate"] for name, each in estimates.items()}
        settings = settings_of(job["options"], job["seed"], record["data"])
        return EarlierRun(values, settings, uncertainty, [] if in_memory else [_source(Path(run))])
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{name}: results.json is damaged ({error!r}). Estimate again.") from None
