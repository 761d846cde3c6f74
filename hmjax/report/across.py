"""Tables of results across specifications."""

import numpy as np
import pandas as pd

from hmjax.report.text import digits_to_resolve, number, printable, sentences
from hmjax.report.views import Column, View, tabulate
from hmjax.runs.stored import Run

DIGITS, MOST_DIGITS = 3, 4
ROUNDING = 1e-12
MARKS = {"on a bound": "b", "unidentified": "u"}


def leading(result: Run, most: int) -> pd.DataFrame:
    """Rows of `ranges`, of each kind in turn: doubtful signs, then other flags, then by spread.

    Each scenario gives one result before any gives a second, as its outcomes move together.
    """
    ranges = result.tables["ranges"].fillna({"flag": ""})
    ranked = ranges.assign(
        doubtful=ranges["flag"].str.contains("sign|zero"), flagged=ranges["flag"] != ""
    ).sort_values(["doubtful", "flagged", "spread"], ascending=False, kind="stable")
    repeats = ranked.groupby(ranked["result"].str.partition(": ")[0]).cumcount()
    ranked = ranked.loc[repeats.sort_values(kind="stable").index]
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
    names = [
        printable(k) + f" ({flag})" * bool(flag) for k, flag in rows[["result", "flag"]].values
    ]
    columns = [Column("result", ["Loss", *names], False)]
    for name, loss, status in result.tables["specifications"].to_numpy():
        own = table[table["specification"] == name].set_index("result").reindex(rows["result"])
        found = [_cell(*each) for each in own[["value", "lower", "upper", "status"]].to_numpy()]
        head = number(loss) if status == "converged" else "failed"
        cells, bands = zip((head, ""), *found, strict=True)
        columns.append(Column(printable(name), list(cells), True, list(bands)))
    about, count = result.record["tables"], len(result.tables["ranges"])
    cut = f"Shown: {len(rows)} of {count:,} results; all are in robustness.csv."
    note = sentences(
        cut * (len(rows) < count),
        "Below each value are the distances to the ends of its interval.",
        about["robustness"]["note"],
        "(b) is on a bound, and (u) unidentified." * bool(table["status"].isin(MARKS).any()),
        about["ranges"]["note"].partition(" Spread")[0],
    )
    return View(about["robustness"]["title"], columns, note=note, source="robustness")


def _cell(value: float, lower: float, upper: float, status: str) -> tuple[str, str]:
    half = (upper - lower) / 2
    if abs(value) < ROUNDING and not half > ROUNDING:
        return "0", ""
    digits = min(max(DIGITS, digits_to_resolve(value, half) - 1), MOST_DIGITS)
    if status in MARKS:
        return number(value, digits), f"({MARKS[status]})"
    below, above = (number(abs(end - value), 2) or "inf" for end in (lower, upper))
    band = f"±{above}" if below == above else f"-{below}, +{above}"
    return number(value, digits), band * bool(half > ROUNDING or np.isnan(lower) != np.isnan(upper))
