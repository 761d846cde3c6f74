"""The result of a command, and its run folder."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from hmjax.errors import InputError
from hmjax.record import RECORD_FILE, read_record, strict
from hmjax.report import csv_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """`record` is results.json; `tables` holds the CSV files as DataFrames, by their stems."""

    record: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    folder: Path | None = None

    def __repr__(self) -> str:
        from hmjax.report.terminal import summary

        return summary(self)

    def _repr_html_(self) -> str:
        from hmjax.report.page import notebook_view

        return notebook_view(self)

    def latex(self, name: str) -> str:
        """One of `tables` as booktabs LaTeX."""
        from hmjax.report.latex import latex

        return latex(self, name)

    def figures(self) -> dict[str, "Figure"]:
        """The report's figures, by name."""
        from hmjax.report.figures import figures

        return figures(self)


def write_run(result: Result, folder: Path) -> None:
    """Fill an empty folder."""
    from hmjax.report.page import write_report

    for name, table in result.tables.items():
        csv_files.write_csv(table, folder / f"{name}.csv")
        result.record["tables"][name]["text_columns"] = csv_files.text_columns(table)
    write_report(result, folder)
    files = sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    result.record["files"] = [*(path.as_posix() for path in files), RECORD_FILE]
    text = json.dumps(strict(result.record), indent=1, allow_nan=False)
    (folder / RECORD_FILE).write_text(text + "\n", "utf-8")


def load_run(folder: str | Path) -> Result:
    """Read a run folder back. Only JSON and CSV are parsed: no code is run."""
    folder = Path(folder)
    record = read_record(folder)
    tables = {}
    for name, about in record.get("tables", {}).items():
        path = folder / f"{Path(name).name}.csv"
        try:
            tables[name] = csv_files.read_csv(path, about["text_columns"])
        except (OSError, ValueError, KeyError) as error:
            raise InputError(
                f"Cannot read {path} ({error}). Restore it, or run the job again."
            ) from None
    return Result(record, tables, folder)
