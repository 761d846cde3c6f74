"""Estimated profiles and policy paths, with their bands."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes

from hmjax.report.figures.layout import Drawing, Panel, keyed
from hmjax.report.figures.marks import positions
from hmjax.report.figures.style import BLUE, GREY
from hmjax.report.text import label
from hmjax.runs.stored import Run

# By table: its section, the column that is drawn, and the one that it is drawn against.
KINDS = {
    "estimates": ("Estimates", "estimate", "start"),
    "policy": ("Best policy", "value", "baseline"),
}
NAMES = {"estimate": "Estimate", "value": "Best policy"}


def drawings(result: Run) -> Iterator[Drawing]:
    for name, (section, value, other) in KINDS.items():
        if name not in result.tables:
            continue
        table = result.tables[name].set_index("parameter")
        panels = []
        for parameter, about in result.record.get("profiles", {}).items():
            *across, along = about["axes"]
            own = table.loc[about["entries"]].assign(position=about["axes"][along])
            rows = [
                ", ".join(map(label, each))
                for each in zip(*map(about["axes"].get, across), strict=True)
            ]
            for row, part in own.groupby(rows or [""] * len(own), sort=False):
                title = f"{parameter}, {row}" if row else parameter
                panels.append(_panel(part, title, along, value, other))
        caption = "The band is each entry's own interval; it has a gap where there is none."
        title = "Estimated profiles" if name == "estimates" else "The best policy"
        yield from Drawing("profiles", section, title, panels, caption * ("lower" in table)).pages()


def _panel(table: pd.DataFrame, title: str, axis: str, value: str, other: str) -> Panel:
    x, names = positions(table["position"])

    def draw(axes: Axes) -> None:
        if "lower" in table:
            ends = (table[end].to_numpy(float) for end in ("lower", "upper"))
            axes.fill_between(x, *ends, color=BLUE, alpha=0.2, linewidth=0)
        # A value outside the bounds is a placeholder, such as -1 for "as observed".
        if table[other].between(table["lower_bound"], table["upper_bound"]).all():
            axes.plot(x, table[other], color=GREY, linestyle="--", **keyed(other.capitalize()))
        marker = "o" if len(x) < 30 else ""
        axes.plot(x, table[value], color=BLUE, marker=marker, ms=2.5, **keyed(NAMES[value]))

    return Panel(draw, title, axis, columns=names, whole_x=True)
