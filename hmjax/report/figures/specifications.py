"""Results across specifications, with their intervals."""

import re
from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes

from hmjax.report import across
from hmjax.report.figures.layout import PANELS_ON_A_PAGE, Drawing, Panel
from hmjax.report.figures.marks import described, parameter_axis, zero_line
from hmjax.report.figures.style import BLUE, VERMILION
from hmjax.report.text import label, sentences, words
from hmjax.runs.stored import Run


def drawings(result: Run) -> Iterator[Drawing]:
    table, shown = result.tables["robustness"], across.leading(result, PANELS_ON_A_PAGE)
    specifications = result.tables["specifications"].set_index("specification")["status"]
    rows = [label(k) + " (failed)" * (v != "converged") for k, v in specifications.items()]
    panels = []
    for name, flag in shown[["result", "flag"]].to_numpy():
        own = table[table["result"] == name].set_index("specification")
        panels.append(
            _intervals(_titled(result, name), flag, own.reindex(specifications.index), rows)
        )
    count = len(result.tables["ranges"])
    caption = sentences(
        'Lines are intervals. Below a red result, "sign" says that its sign changes, "zero" that '
        'some of its intervals hold 0 and others do not, and "apart" that two do not overlap. An '
        "open point is on a bound, or unidentified.",
        f"The {len(shown)} of {count:,} results that move most in their kinds."
        * (len(shown) < count),
    )
    title = "Results across specifications"
    yield Drawing("robustness", title, title, panels, caption, shared_rows=True)


def _titled(result: Run, name: str) -> str:
    """An estimate, a scenario's outcome or a part of a decomposition, in the model's words."""
    scenario, colon, outcome = name.rpartition(": ")
    outcome, *part = re.split("(?= due to |, all frozen$|, total$)", outcome, maxsplit=1)
    title = parameter_axis(result, name)["title"]
    return (
        f"{title} ({name})"
        if title
        else words(scenario + colon + described(result, outcome)[0] + "".join(part))
    )


def _intervals(title: str, flag: str, own: pd.DataFrame, rows: list[str]) -> Panel:
    colour, places = VERMILION if flag else BLUE, range(len(rows))
    faces = [colour if status == "converged" else "white" for status in own["status"]]

    def draw(axes: Axes) -> None:
        axes.hlines(places, own["lower"], own["upper"], color=colour, linewidth=1)
        axes.scatter(own["value"], places, facecolors=faces, edgecolors=colour, zorder=3)
        ends = own[["value", "lower", "upper"]]
        if ends.min(axis=None) < 0 < ends.max(axis=None):
            zero_line(axes)

    return Panel(draw, title, flag, rows=rows)
