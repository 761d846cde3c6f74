"""The model's series: its own charts, model against data, and fan charts."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from pandas.api.types import is_integer_dtype

from hmjax.report.figures.curves import Curve, draw_dots, draw_lines
from hmjax.report.figures.layout import DATA, MODEL, Drawing, Panel, keyed
from hmjax.report.figures.marks import positions
from hmjax.report.figures.style import BLUE
from hmjax.report.text import label, words
from hmjax.runs.stored import Run

PanelRecord = dict[str, Any]  # a model's Panel, as the record holds it
MOST_LINES = 5  # of a series on several axes, unless the chart names them
MOST_SCALAR_PANELS = 6
MOST_FANS = 12


def drawings(result: Run) -> Iterator[Drawing]:
    record = result.record
    if "series" not in record:
        return
    source = SeriesPanels(result)
    charts = {chart["name"] for chart in solution_charts(result)}
    targeted = list(dict.fromkeys(source.data["series"]))
    # The model's charts carry their data, so only a search needs all targets in one figure.
    if partial := "fit" in charts or bool(charts and "fit" not in result.tables):
        targeted = [name for name in targeted if name not in charted(result)]
    only_data = (source.data["kind"] == DATA).all()
    default = Drawing(
        "other_targets" if partial else "fit",
        "Fit",
        "Other targets" if partial else f"Model and {'data' if only_data else 'targets'}",
        source.default_panels(targeted),
    )
    declared = [
        Drawing(
            chart["name"],
            "Fit" if chart["name"] == "fit" else "Solution",
            chart["title"],
            [source.panel(spec) for spec in chart["panels"]],
            chart["caption"],
        )
        for chart in solution_charts(result)
    ]
    if not charts and record["command"] == "solve":
        with_axes = [name for name, about in record["series"].items() if about["axes"]]
        declared = [Drawing("paths", "Solution", "The model's series", source.panels(with_axes))]
    every = sorted([default, *declared], key=lambda drawing: drawing.name != "fit")
    if "fan" in result.tables:
        every.append(_fan(result))
    for drawing in every:
        yield from drawing.pages()


def solution_charts(result: Run) -> list[PanelRecord]:
    """The model's charts, less those that compare scenarios."""
    return [chart for chart in result.record["charts"] if not chart.get("scenarios")]


def charted(result: Run) -> dict[str, PanelRecord]:
    """Each series of the model's charts, in their order, with the first panel that shows it."""
    found: dict[str, PanelRecord] = {}
    for spec in (spec for chart in solution_charts(result) for spec in chart["panels"]):
        for name in spec["series"]:
            found.setdefault(name, spec)
    return found


def _key(*labels: Any) -> tuple[Any, ...]:
    """Equal for 1, 1.0 and "1": a label's type does not survive a CSV file."""

    def normal(text: str) -> Any:
        try:
            return repr(float(text))
        except ValueError:
            return text

    return tuple(map(normal, ", ".join(map(str, labels)).split(", ")))


class SeriesPanels:
    """Finds series and their data in a result."""

    def __init__(self, result: Run) -> None:
        self.tables, self._labels = result.tables, result.record.get("outcome_labels", {})
        self.about = {
            name: about | {"title": words(name) if about["title"] == name else about["title"]}
            for name, about in result.record["series"].items()
        }
        self._charted = charted(result)
        columns = ["series", "label", "data", "fitted", "kind"]
        data = result.tables.get("data", pd.DataFrame(columns=columns))
        self.data = data.assign(kind=data.get("kind", DATA))  # a stored run may lack it
        self._targets: dict[str, dict[Any, tuple[float, bool, str]]] = {}
        for name, at, value, fitted, kind in self.data[columns].to_numpy():
            known = self._targets.setdefault(name, {})
            if fitted or _key(at) not in known:
                known[_key(at)] = (value, bool(fitted), kind)

    def panels(self, names: list[str]) -> list[Panel]:
        """Each series alone, over the span and on the scale that the model's charts give it."""
        alone = {"title": "", "at": ()}
        return [self.panel(self._charted.get(n, {}) | alone | {"series": [n]}) for n in names]

    def default_panels(self, names: list[str]) -> list[Panel]:
        """One for each series, except that many single numbers share one for each unit."""
        scalars = [name for name in names if not self.about[name]["axes"]]
        if len(scalars) <= MOST_SCALAR_PANELS:
            return sorted(self.panels(names), key=lambda panel: bool(panel.rows))
        by_unit: dict[str, list[str]] = {}
        for name in scalars:
            by_unit.setdefault(self.about[name]["unit"], []).append(name)
        grouped = [self.panel({"series": group}) for group in by_unit.values()]
        return self.panels([name for name in names if name not in scalars]) + grouped

    def panel(self, spec: PanelRecord) -> Panel:
        names = [name for name in spec["series"] if name in self.about]
        curves = [each for name in names for each in self._curves(name, spec, len(names) > 1)]
        if not any(curve.points[["model", "data"]].notna().any(axis=None) for curve in curves):
            return nothing_to_draw(spec)
        first = self.about[names[0]]
        title = spec.get("title") or (first["title"] if len(names) == 1 else "")
        unit = "; ".join(dict.fromkeys(filter(None, (self.about[n]["unit"] for n in names))))
        unit = (unit or "value") + ", log scale" * bool(spec.get("log"))
        if not any(self.about[name]["axes"] for name in names):
            curves = [Curve(MODEL, pd.concat([curve.points for curve in curves]))]
        elif len(curves) == 1:
            if len(first["axes"]) > 1 and not (spec.get("title") and spec.get("at")):
                title = f"{title}, {curves[0].name}"
            curves = [replace(curves[0], name=MODEL)]
        elif title:
            short = without_stem([curve.name for curve in curves])
            curves = [replace(each, name=name) for each, name in zip(curves, short, strict=True)]
        along = pd.concat([curve.points["x"] for curve in curves])
        _, rows = positions(along)
        log = bool(spec.get("log"))
        if rows:
            rows = [""] if rows == [title] else rows
            return Panel(lambda axes: draw_dots(axes, curves, log), title, unit, rows=rows)
        return Panel(
            lambda axes: draw_lines(axes, curves, log),
            title,
            words(first["axes"][-1]),
            unit,
            whole_x=is_integer_dtype(along),
        )

    def _curves(self, name: str, spec: PanelRecord, named: bool) -> list[Curve]:
        about = self.about[name]
        table, axes = self.tables[about["table"]], about["axes"]
        labels = [table[axis].tolist() for axis in axes]
        absent = (np.nan, False, "")
        found = [absent] * len(table)
        if targets := self._targets.get(name):
            keys = map(_key, *labels) if axes else targets
            found = [targets.get(key, absent) for key in keys]
        points = pd.DataFrame(
            {
                "x": table[axes[-1]] if axes else about["title"],
                "model": table[name],
                "data": np.array([value for value, _, _ in found], float),
                "fitted": np.array([fitted for _, fitted, _ in found], bool),
                "kind": [kind for _, _, kind in found],
            }
        )
        if spec.get("span") and axes and not positions(points["x"])[1]:
            # A span never hides a target that counts in the loss.
            ends = [*spec["span"], *points["x"][points["fitted"]]]
            points = points[points["x"].between(min(ends), max(ends))]
        if len(axes) < 2:
            return [Curve(about["title"], points)] if len(points) else []

        lines = dict(list(points.groupby([table[axis] for axis in axes[:-1]], sort=False)))
        if at := spec.get("at"):
            chosen = [line for each in at for line in lines if _key(line[0]) == _key(each)]
        else:
            chosen = [line for line in lines if lines[line]["data"].notna().any()] or list(lines)
            if len(chosen) > MOST_LINES:
                spread = np.linspace(0, len(chosen) - 1, MOST_LINES).round().astype(int)
                chosen = [chosen[position] for position in spread]
        prefix = f"{about['title']}, " * named
        return [Curve(prefix + self._line_name(axes, line), lines[line]) for line in chosen]

    def _line_name(self, axes: list[str], line: tuple[Any, ...]) -> str:
        return ", ".join(
            self._labels.get(each, [words(each)])[0]
            if isinstance(each, str)
            else f"{words(axis)} {label(each)}"
            for axis, each in zip(axes, line, strict=False)
        )


def nothing_to_draw(spec: PanelRecord) -> Panel:
    """A faulty chart must not cost a finished run its report."""
    missing = ", ".join(spec["series"])
    return Panel(lambda axes: axes.set_axis_off(), f"Nothing to draw for {missing}")


def without_stem(names: list[str]) -> list[str]:
    """What tells lines apart under a common title: "skilled" for "Wage, skilled"."""
    stems = {name.rpartition(", ")[0] for name in names}
    return [name.rpartition(", ")[2] for name in names] if len(stems) == 1 else names


def leading_paths(result: Run, names: list[str], most: int) -> tuple[list[str], str]:
    """The paths most worth a panel, and a sentence to say if there are more."""
    data = result.tables.get("data", {"series": ()})
    leading = [name for name in dict.fromkeys([*charted(result), *data["series"]]) if name in names]
    chosen = leading if result.record["charts"] and leading else [*dict.fromkeys(leading + names)]
    chosen = chosen[:most]
    return chosen, f"{len(chosen)} of {len(names)} series are drawn." * (len(chosen) < len(names))


def path_panel(result: Run, name: str, along: pd.Series, draw: Any, log: bool = False) -> Panel:
    """The frame for a path: logarithmic if asked, or if the model's charts have it so."""
    about = result.record["series"][name]
    log = log or charted(result).get(name, {}).get("log", False)

    def scaled(axes: Axes) -> None:
        draw(axes)
        if log and axes.dataLim.y1 > 0:
            axes.set_yscale("log", nonpositive="mask")

    unit = (about["unit"] or "value") + ", log scale" * log
    frame = {"columns": positions(along)[1], "whole_x": is_integer_dtype(along)}
    return Panel(scaled, about["title"], words(str(along.name)), unit, **frame)


def _fan(result: Run) -> Drawing:
    table, paths = result.tables["fan"], result.tables["paths"]
    time = table.columns[1]
    names, cut = leading_paths(result, list(table["series"].unique()), MOST_FANS)

    def panel(name: str) -> Panel:
        own = table[table["series"] == name]
        x = positions(own[time])[0]

        def draw(axes: Axes) -> None:
            for low, high, colour in ((5, 95, "#CFE4F1"), (25, 75, "#86BBDB")):
                ends, key = (own[f"p{low}"], own[f"p{high}"]), keyed(f"{low}th to {high}th")
                axes.fill_between(x, *ends, color=colour, linewidth=0, **key)
            axes.plot(x, own["p50"], color=BLUE, **keyed("Median"))
            central = paths.set_index(time)[name].reindex(own[time])
            axes.plot(x, central, "k--", linewidth=1, **keyed("At the job's values"))

        return path_panel(result, name, own[time], draw)

    return Drawing("fan", "Ranges", "Percentiles over the ranges", [*map(panel, names)], cut)
