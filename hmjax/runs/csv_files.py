"""Tables as CSV files that read back exactly and stay text in a spreadsheet."""

import csv
import re
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api.types import is_numeric_dtype

# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
NEEDS_APOSTROPHE = re.compile(r"\s*[=+\-@]|['\t\r]")
ROWS_AT_ONCE = 10_000
# Before 3.1, pandas may miss a float's last digit unless asked not to.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def _guard(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and NEEDS_APOSTROPHE.match(cell) else cell


def text_columns(table: pd.DataFrame) -> list[str]:
    return [name for name, kind in table.dtypes.items() if not is_numeric_dtype(kind)]


def write_csv(table: pd.DataFrame, path: Path) -> None:
    guarded = table.copy(deep=False)
    for name in text_columns(table):
        guarded[name] = table[name].map(_guard)
    # The writer does not quote a carriage return by itself, though readers end a row there.
    texts = [table.columns, *(table[name].unique() for name in text_columns(table))]
    has_return = any("\r" in str(cell) for cells in texts for cell in cells)
    guarded.rename(columns=_guard).to_csv(
        path,
        index=False,
        lineterminator="\n",
        chunksize=ROWS_AT_ONCE,
        quoting=csv.QUOTE_NONNUMERIC if has_return else csv.QUOTE_MINIMAL,
    )


def read_csv(path: Path, text: list[str]) -> pd.DataFrame:
    table = pd.read_csv(
        path,
        dtype={_guard(name): str for name in text},
        keep_default_na=False,
        na_values=[""],
        **EXACT_FLOATS,
    ).rename(columns=lambda name: name.removeprefix("'"))
    for name in text:
        table[name] = table[name].fillna("").str.removeprefix("'")
    return table
