"""Tables as cells of text, cut and folded to fit a terminal, a page or a paper."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd
from pandas.api.types import is_bool_dtype, is_float_dtype, is_numeric_dtype

from hmjax.report.text import DIGITS, digits_to_resolve, label, number, printable, sentences
from hmjax.runs.stored import Run

WIDEST_TEXT = 40  # longer cells wrap
GAP = 2
BAND = ("std_error", "lower", "upper")
WITH_ERROR = {"estimate", "contribution", "lower", "upper", "bootstrap_lower", "bootstrap_upper"}
AS_GIVEN = {"start", "lower_bound", "upper_bound"}


@dataclass(frozen=True)
class Column:
    name: str
    cells: list[str]
    numeric: bool
    errors: list[str] | None = None  # each cell's standard error or interval

    @property
    def width(self) -> int:
        longest = max(map(len, [self.name, *self.cells, *(self.errors or ())]))
        return min(longest, WIDEST_TEXT)


@dataclass(frozen=True)
class View:
    """`keys` columns name the rows. `source` is the result's table that holds everything."""

    title: str
    columns: list[Column]
    keys: int = 1
    note: str = ""
    source: str = ""

    @property
    def length(self) -> int:
        return len(self.columns[0].cells) if self.columns else 0

    def folded(
        self, width: int, size: Callable[[Column], int] = lambda column: column.width
    ) -> list[list[Column]]:
        """Blocks of columns at most `width` characters wide, each starting with the keys."""
        if sum(size(column) + GAP for column in self.columns) <= width + GAP:
            return [self.columns]
        keys = self.columns[: self.keys]
        keys = keys or [Column("row", [str(row + 1) for row in range(self.length)], True)]
        blocks = [list(keys)]
        for column in self.columns[self.keys :]:
            used = sum(size(each) + GAP for each in blocks[-1])
            if used + size(column) > width and len(blocks[-1]) > len(keys):
                blocks.append(list(keys))
            blocks[-1].append(column)
        return blocks

    def only(self, *names: str) -> "View":
        return replace(self, columns=[each for each in self.columns if each.name in names])


def tabulate(table: pd.DataFrame, keys: int = 1) -> list[Column]:
    estimates = "parameter" in table.columns[:1] and "estimate" in table
    has_errors = (estimates or "contribution" in table) and "std_error" in table
    columns = []
    for position, (name, values) in enumerate(table.items()):
        if position < keys or not is_float_dtype(values):
            cells = [label(value) for value in values.tolist()]
        elif has_errors and name in WITH_ERROR:
            digits = map(digits_to_resolve, values, table["std_error"])
            cells = list(map(number, values, digits))
        elif estimates and name in AS_GIVEN:
            cells = [label(float(f"{value:.6g}")) for value in values]
        else:
            shown = DIGITS + 2 * (name == "loss" and "miss" not in table)
            cells = [number(value, shown) for value in values.astype(float).tolist()]
        numeric = is_numeric_dtype(values) and not is_bool_dtype(values)
        columns.append(Column(printable(name), cells, numeric))
    return columns


def view(
    result: Run,
    name: str,
    rows: int,
    columns: int = 40,
    *,
    intervals: bool = False,
) -> View:
    """One of the result's tables, with at most these many rows and columns.

    Counterfactuals carry their standard errors, or else their `intervals`, in each cell.
    """
    table, about = result.tables[name], result.record["tables"][name]
    title = printable(about["title"])
    keys, order = _keys(result, name), "first"
    if name == "scalars":
        table = table.T.set_axis(["value"], axis=1).rename_axis("series").reset_index()
    length = len(table)
    if name == "grid":
        table, order = table.loc[table["loss"].nsmallest(rows).index], "best"
        title = "The best points of the grid"
    table = table.head(rows)

    banded = _banded(result, name)
    ends = [f"{outcome}_{end}" for outcome in banded for end in BAND]
    kept = table.drop(columns=ends) if ends else table
    shown = [
        _with_band(table, str(head), intervals) if head in banded else column
        for head, column in zip(kept, tabulate(kept.iloc[:, :columns], keys), strict=False)
    ]
    cuts = [f"the {order} {len(table):,} of {length:,} rows"] * (len(table) < length)
    cuts += [f"the first {columns} of {kept.shape[1]:,} columns"] * (kept.shape[1] > columns)
    note = sentences(
        f"Shown: {' and '.join(cuts)}; all are in {name}.csv." if cuts else "",
        "Standard errors are in parentheses." if banded and not intervals else "",
        about["note"],
    )
    return View(title, shown, keys, printable(note), name)


def _keys(result: Run, name: str) -> int:
    if name == "scalars":
        return 1
    for about in result.record.get("series", {}).values():
        if about["table"] == name:
            return len(about["axes"])
    keys = {"grid": 0, "history": 2, "scenario_paths": 2, "fan": 2, "shapley": 2}
    return (keys | {"robustness": 2, "outcome_sensitivity": 3}).get(name, 1)


def _banded(result: Run, name: str) -> list[str]:
    outcomes = result.record.get("outcomes", []) if name == "counterfactuals" else []
    return [each for each in outcomes if f"{each}_std_error" in result.tables[name]]


def _with_band(table: pd.DataFrame, outcome: str, intervals: bool) -> Column:
    cells, bands = [], []
    names = [outcome, *(f"{outcome}_{end}" for end in BAND)]
    for value, error, lower, upper in table[names].to_numpy(float):
        digits = digits_to_resolve(value, error)
        cells.append(number(value, digits))
        if pd.isna(error):
            bands.append("")
        elif intervals:
            bands.append(f"[{number(lower, digits)}, {number(upper, digits)}]")
        else:
            bands.append(f"({number(error, 2)})")
    return Column(printable(outcome), cells, True, bands)
