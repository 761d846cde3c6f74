"""What `--from RUN` takes from an earlier estimate."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hmjax.errors import InputError, listing
from hmjax.jobs.inputs import source_record
from hmjax.model.labels import is_among
from hmjax.runs.record import read_record, record_path


class Uncertainty(NamedTuple):
    """The estimates' covariance, for delta-method bands."""

    names: tuple[str, ...]
    covariance: np.ndarray
    flat_directions: np.ndarray
    at_bound: tuple[str, ...]
    meaning: str
    caveats: tuple[str, ...] = ()
    robust_covariance: Any = None  # if it disagrees with the usual one
    moment_covariance: Any = None  # if the estimate took it from the model's simulations

    @property
    def notices(self) -> list[str]:
        """For a result whose bands come from this covariance."""
        held = [f"The bands treat {listing(self.at_bound)}, estimated on a bound, as certain."]
        return held * bool(self.at_bound) + [f"Of the estimate: {each}" for each in self.caveats]

    def given(self, held: frozenset[str]) -> "Uncertainty":
        """A parameter that the user sets is certain."""
        kept = np.array([not is_among(name, held) for name in self.names])
        both, robust = np.outer(kept, kept), self.robust_covariance
        return self._replace(
            covariance=self.covariance * both,
            robust_covariance=None if robust is None else robust * both,
            flat_directions=self.flat_directions * kept,
        )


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


def read_earlier_run(run: Any, model: str) -> EarlierRun:
    """`run` is a run folder, or the result of `hmjax.estimate`."""
    in_memory = hasattr(run, "record")
    record = run.record if in_memory else read_record(Path(run))
    name = "The earlier run" if in_memory else str(run)
    if (record["command"], record["status"]) != ("estimate", "converged"):
        raise InputError(f"{name} holds no converged estimate. Name the folder of one.")
    try:
        job, estimates, inference = record["job"], record["parameters"], record["inference"]
        if job["model"].rpartition(":")[2] != model.rpartition(":")[2]:
            raise InputError(
                f"{name} estimated {job['model']}, not {model}. Name a run of {model}."
            )
        count = len(estimates)
        uncertainty = Uncertainty(
            tuple(inference["parameters"]),
            np.array(inference["covariance"], float).reshape(count, count),
            np.array(inference["flat_directions"], float).reshape(-1, count),
            tuple(name for name, each in estimates.items() if each["at_bound"]),
            inference["meaning"],
            tuple(inference.get("caveats", ())),
            _matrix(inference["covariance_robust"] if inference.get("prefer_robust") else None),
            _matrix(inference.get("moment_covariance")),
        )
        values = job["parameters"] | {name: each["estimate"] for name, each in estimates.items()}
        settings = settings_of(job["options"], job["seed"], record["data"])
        return EarlierRun(values, settings, uncertainty, [] if in_memory else [_source(Path(run))])
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{name}: results.json is damaged ({error!r}). Estimate again.") from None
