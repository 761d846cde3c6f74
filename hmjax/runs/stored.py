"""A run's record and tables, in memory and as the files of its folder."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd

from hmjax.errors import InputError
from hmjax.runs import csv_files
from hmjax.runs.record import RECORD_FILE, json_safe, read_record, record_path


@dataclass(frozen=True, repr=False, eq=False)
class Run:
    """`record` is results.json; `tables` holds the CSV files as DataFrames, by their stems."""

    record: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    folder: Path | None = None

    @classmethod
    def read(cls, folder: Path) -> Self:
        record, folder = read_record(folder), record_path(folder).parent
        tables = {}
        for name, about in record.get("tables", {}).items():
            path = folder / f"{Path(name).name}.csv"
            try:
                tables[name] = csv_files.read_csv(path, about["text_columns"])
            except (OSError, ValueError, KeyError) as error:
                raise InputError(
                    f"Cannot read {path} ({error}). Restore it, or run the job again."
                ) from None
        return cls(record, tables, folder)

    def write_tables(self, folder: Path) -> None:
        for name, table in self.tables.items():
            csv_files.write_csv(table, folder / f"{name}.csv")
            self.record["tables"][name]["text_columns"] = csv_files.text_columns(table)

    def write_record(self, folder: Path) -> None:
        """Last of all, since it lists the folder's files."""
        files = sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
        self.record["files"] = [*(path.as_posix() for path in files), RECORD_FILE]
        text = json.dumps(json_safe(self.record), indent=1, allow_nan=False)
        (folder / RECORD_FILE).write_text(text + "\n", "utf-8")
