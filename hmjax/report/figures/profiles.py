"""Estimated profiles and policy paths, with their bands; and the loss's profiles."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hmjax.report.figures.layout import Drawing, Panel, keyed
from hmjax.report.figures.marks import parameter_axis, positions
from hmjax.report.figures.style import BLUE, GREY
from hmjax.report.text import label, words
from hmjax.runs.stored import Run

# By table: its section, the column that is drawn, and the one that it is drawn against.
KINDS = {
    "estimates": ("Estimates", "estimate", "start"),
    "policy": ("Best policy", "value", "baseline"),
}
NAMES = {"estimate": "Estimate", "value": "Best policy"}


def drawings(result: Run) -> Iterator[Drawing]:
    yield from _paths(result)
    if (table := result.tables.get("interval_profiles")) is not None:
        groups = table.groupby("parameter", sort=False)
        panels = [_loss(result, name, own) for name, own in groups]
        about = result.record["tables"]["interval_profiles"]
        yield from Drawing(
            "interval_profiles", "Estimates", about["title"], panels, about["note"]
        ).pages()


def _loss(result: Run, name: str, table: pd.DataFrame) -> Panel:
    """The root of the rise is nearly straight, so that is what is joined between the points."""
    values, loss = table["value"].to_numpy(), table["loss"].to_numpy()
    found = result.record["parameters"][name]
    estimate, least = found["estimate"], loss.min()
    near = abs(values - estimate) <= 30 * np.median(abs(values - estimate))
    x = np.union1d(np.linspace(values[near].min(), values[near].max(), 200), values[near])
    joined = least + np.interp(x, values, np.sqrt(loss - least)) ** 2
    rise = table["cut_off"].max() - least

    def draw(axes: Axes) -> None:
        for low, high in found.get("pieces") or [(found["lower"], found["upper"])]:
            ends = (
                x[0] if low is None else max(low, x[0]),
                x[-1] if high is None else min(high, x[-1]),
            )
            axes.axvspan(*ends, color=BLUE, alpha=0.12, linewidth=0, **keyed("Interval"))
        axes.plot(x, joined, color=BLUE, **keyed("Least loss"))
        axes.plot(values[near], loss[near], "o", color=BLUE, ms=2.5)
        axes.plot(values[near], table["cut_off"][near], "k--", linewidth=1, **keyed("Cut-off"))
        axes.set_ylim(least - 0.1 * rise, least + 2 * rise)

    return Panel(draw, y="loss", **parameter_axis(result, name))


def _paths(result: Run) -> Iterator[Drawing]:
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
                title = parameter_axis(result, parameter)["title"] or parameter
                panel = _panel(part, title + f", {row}" * bool(row), words(along), value, other)
                panels.append(replace(panel, y=parameter))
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
