"""What a command found: the entries of results.json, and the tables beside it."""

import dataclasses
import platform
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hmjax.errors import SolveError
from hmjax.jobs.job import Job
from hmjax.jobs.user_code import relative
from hmjax.model import Axis, Series, Solution
from hmjax.model.parameters import declarations
from hmjax.runs import devices
from hmjax.runs.record import FORMAT_VERSION, PAPER
from hmjax.version import __version__

LIBRARIES = ("jax", "jaxlib", "equinox", "optax", "numpy")


class Findings:
    def __init__(self, job: Job, command: str) -> None:
        self.job = job
        self.tables: dict[str, pd.DataFrame] = {}
        self.warnings: list[str] = list(job.notices)
        self.record: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "command": command,
            "status": "converged",
            "model": job.spec.model,
            "title": job.model.title or _portable(job.spec.model, job, "model"),
            "warnings": self.warnings,
            "notes": list(job.model.notes),
        }
        self._about: dict[str, dict[str, str]] = {}

    def add(self, name: str, table: pd.DataFrame, title: str, note: str = "") -> None:
        self.tables[name] = table.reset_index(drop=True)
        self._about[name] = {"title": title, "note": note}

    def add_solution(self, solution: Solution) -> None:
        """Every series in the table of its axes, with the data and charts that go with them."""
        model = self.job.model
        self.warnings += solution.warnings()
        series = {name: solution.series[name] for name in solution.order}
        groups: dict[tuple[Axis, ...], list[str]] = {}
        for name, each in series.items():
            groups.setdefault(each.axes, []).append(name)

        described = {}
        for axes, names in groups.items():
            axis_names = [axis.name for axis in axes]
            table = "_".join(["by", *axis_names]) if axes else "scalars"
            table = "paths" if axis_names == [model.time_axis] else re.sub(r"\W", "_", table)
            title = f"Series by {' and '.join(axis_names)}" if axes else "Single figures"
            self.add(table, series_table(axes, {name: series[name] for name in names}), title)
            for name in names:
                about = {"title": series[name].title or name, "unit": series[name].unit}
                described[name] = about | {"axes": axis_names, "table": table}
        self.record["series"] = {name: described[name] for name in series}
        self.record["charts"] = [dataclasses.asdict(chart) for chart in model.charts]
        self.record["headline"] = list(model.headline)
        for name in model.headline:
            self.record.setdefault(name, _by_label(series[name]))

        data = self.job.targets.table
        if len(data):
            shown = data[["moment", "series", "label", "data"]].assign(fitted=data["weight"] > 0)
            entries = data["series"] + ("[" + data["label"] + "]").where(data["label"] != "", "")
            papers = entries.map(dict(model.paper_values)) == data["data"]
            shown["kind"] = np.where(papers, PAPER, model.target_label)
            self.add("data", shown, "The targets as read")

    def complete(self, seconds: dict[str, float]) -> dict[str, Any]:
        """The record, with what is needed to repeat the run."""
        job = self.job
        versions = {"hmjax": __version__, "python": platform.python_version()}
        meanings = {name: each.meaning for name, each in declarations(job.parameters).items()}
        record = self.record | {
            "seed": job.spec.seed,
            "seconds": seconds,
            "device": devices.describe(),
            "versions": versions | {name: version(name) for name in LIBRARIES},
            "data": job.sources,
            "job": job.resolved(),
            "meanings": meanings,
            "outcome_labels": dict(job.model.outcome_labels),
            "tables": self._about,
        }
        return record | {key: _portable(record[key], job, key) for key in ("model", "data", "job")}


class NotConverged(SolveError):
    """A search that ended away from an optimum. Its findings hold the history, not estimates."""

    def __init__(self, message: str, findings: Findings, status: str = "not_converged") -> None:
        super().__init__(message)
        self.findings = findings
        findings.record.update(status=status, message=message)


def _portable(value: Any, job: Job, key: str) -> Any:
    """With files named from the job's folder or the package, since users publish the record."""
    if isinstance(value, dict):
        return {name: _portable(each, job, name) for name, each in value.items()}
    if isinstance(value, list | tuple) and key == "data":
        return [_portable(each, job, "") for each in value]
    if key in {"file", "model"} and isinstance(value, str):
        file, colon, name = value.rpartition(":") if key == "model" else (value, "", "")
        return relative(file, job.folder) + colon + name if Path(file).is_absolute() else value
    return value


def series_table(axes: tuple[Axis, ...], series: dict[str, Series]) -> pd.DataFrame:
    columns = pd.DataFrame({name: np.ravel(each.values) for name, each in series.items()})
    columns = columns.where(np.isfinite(columns))
    if not axes:
        return columns
    index = pd.MultiIndex.from_product([a.labels for a in axes], names=[a.name for a in axes])
    return columns.set_index(index).dropna(how="all").reset_index()


def paths_table(solutions: dict[str, Solution], time_axis: str) -> pd.DataFrame | None:
    """The series along the time axis, for each named solution; None if there are none."""
    tables = []
    for name, solution in solutions.items():
        series = {key: solution.series[key] for key in solution.order}
        paths = {k: v for k, v in series.items() if [axis.name for axis in v.axes] == [time_axis]}
        if paths:
            tables.append(series_table(next(iter(paths.values())).axes, paths))
            tables[-1].insert(0, "scenario", name)
    return pd.concat(tables) if tables else None


def _by_label(series: Series) -> Any:
    def nest(values: np.ndarray, axes: tuple[Axis, ...]) -> Any:
        if not axes:
            return values
        return {label: nest(values[i], axes[1:]) for i, label in enumerate(axes[0].labels)}

    return nest(np.asarray(series.values), series.axes)


def labelled(row_name: str, rows: Any, columns: Any, values: np.ndarray) -> pd.DataFrame:
    """A matrix as a table whose first column names the rows."""
    table = pd.DataFrame(np.where(np.isfinite(values), values, np.nan), columns=list(columns))
    table.insert(0, row_name, list(rows))
    return table
