"""Tables of results across specifications."""

import pandas as pd

from hmjax.report.text import digits_to_resolve, number, printable, sentences
from hmjax.report.views import Column, View, tabulate
from hmjax.runs.stored import Run

DIGITS = 3
ROUNDING = 1e-12
MARKS = {"on a bound": "b", "unidentified": "u"}


def leading(result: Run, most: int) -> pd.DataFrame:
    """Rows of `ranges`: of each kind in turn, the flagged results and those that move most."""
    ranges = result.tables["ranges"].fillna({"flag": ""})
    ranked = ranges.assign(flagged=ranges["flag"] != "")
    ranked = ranked.sort_values(["flagged", "spread"], ascending=False, kind="stable")
    turn = ranked.groupby("kind").cumcount().sort_values(kind="stable")
    return ranges.loc[sorted(turn.index[:most])]


def ranges(result: Run, most: int) -> View:
    table, whole = leading(result, most), result.tables["ranges"]
    cut = (
        f"Shown: {len(table)} of {len(whole):,} results, by flag and spread; all are in ranges.csv."
    )
    shown = table[["result", "least", "least_in", "most", "most_in", "flag"]]
    about = result.record["tables"]["ranges"]
    note = sentences(cut * (len(table) < len(whole)), about["note"])
    return View(about["title"], tabulate(shown), note=note, source="ranges")


def side_by_side(result: Run, most: int) -> View:
    """Results down the rows and specifications across, as a paper prints them."""
    rows, table = leading(result, most), result.tables["robustness"]
    columns = [Column("result", ["Loss", *map(printable, rows["result"])], False)]
    for name, loss, status in result.tables["specifications"].to_numpy():
        own = table[table["specification"] == name].set_index("result").reindex(rows["result"])
        found = [_cell(*each) for each in own[["value", "lower", "upper", "status"]].to_numpy()]
        head = number(loss) if status == "converged" else "failed"
        cells, bands = zip((head, ""), *found, strict=True)
        columns.append(Column(printable(name), list(cells), True, list(bands)))
    columns.append(Column("flag", ["", *rows["flag"]], False))
    about, count = result.record["tables"], len(result.tables["ranges"])
    cut = f"Shown: {len(rows)} of {count:,} results; all are in robustness.csv."
    note = sentences(
        cut * (len(rows) < count),
        about["robustness"]["note"],
        "(b) is on a bound, and (u) unidentified." * bool(table["status"].isin(MARKS).any()),
        about["ranges"]["note"].partition(" Spread")[0],
    )
    return View(about["robustness"]["title"], columns, note=note, source="robustness")


def _cell(value: float, lower: float, upper: float, status: str) -> tuple[str, str]:
    half = (upper - lower) / 2
    if abs(value) < ROUNDING and not half > ROUNDING:
        return "0", ""
    digits = max(DIGITS, digits_to_resolve(value, half) - 1)
    band = f"[{number(lower, digits)}, {number(upper, digits)}]" if half > 0 else ""
    return number(value, digits), f"({MARKS[status]})" if status in MARKS else band
