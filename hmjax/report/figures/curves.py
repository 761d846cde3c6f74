"""A model's values with their targets, as lines along numbers or as dots beside names."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hmjax.report.figures.layout import keyed
from hmjax.report.figures.style import MARKERS, line_style
from hmjax.runs.record import PAPER


@dataclass(frozen=True)
class Curve:
    """The columns of `points` are x, model, data, fitted and kind."""

    name: str
    points: pd.DataFrame


def draw_lines(axes: Axes, curves: list[Curve], log: bool) -> None:
    for position, curve in enumerate(curves):
        x, model = curve.points["x"].to_numpy(float), curve.points["model"].to_numpy(float)
        known = np.pad(np.isfinite(model), 1)
        alone = known[1:-1] & ~known[:-2] & ~known[2:]  # a line cannot show these
        dots = {"marker": "D", "markevery": alone} if alone.any() else {}
        axes.plot(x, model, **line_style(position), **dots, **keyed(curve.name))
    _draw_data(axes, curves, lambda curve, _: (curve.points["x"], curve.points["data"]))
    if log and any((curve.points["model"] > 0).any() for curve in curves):
        axes.set_yscale("log", nonpositive="mask")


def draw_dots(axes: Axes, curves: list[Curve], log: bool) -> None:
    order = pd.Index(pd.concat([curve.points["x"] for curve in curves]).unique())

    def rows(curve: Curve, position: int) -> np.ndarray:
        return order.get_indexer(curve.points["x"]) + 0.7 * ((position + 0.5) / len(curves) - 0.5)

    for position, curve in enumerate(curves):
        axes.plot(
            curve.points["model"].to_numpy(float),
            rows(curve, position),
            MARKERS[1 + position % (len(MARKERS) - 1)],
            color=line_style(position)["color"],
            markersize=5.5,
            **keyed(curve.name),
        )
    _draw_data(axes, curves, lambda curve, position: (curve.points["data"], rows(curve, position)))
    axes.grid(axis="y", color="0.9", linewidth=0.6)
    axes.margins(x=0.1)
    if len(order) == 1 and np.isfinite(axes.dataLim.x0):  # or any miss would fill the axis
        axes.update_datalim([(axes.dataLim.x0 * each, 0) for each in (0.98, 1.02)])
    if log and any((curve.points["model"] > 0).any() for curve in curves):
        axes.set_xscale("log", nonpositive="mask")


def _draw_data(axes: Axes, curves: list[Curve], place: Any) -> None:
    """Filled marks for targets in the loss, open ones for the rest. A paper's are not circles."""
    keys = {}
    for position, curve in enumerate(curves):
        points = curve.points
        x, y = (np.asarray(each, float) for each in place(curve, position))
        colour = line_style(position)["color"] if len(curves) > 1 else "black"
        targets = points.dropna(subset="data")
        for kind, fitted in sorted(set(zip(targets["kind"], targets["fitted"], strict=True))):
            shown = ((points["kind"] == kind) & (points["fitted"] == fitted)).to_numpy()
            size = 6 if kind == PAPER else 3.5 if shown.sum() < 40 else 2
            axes.plot(x[shown], y[shown], **_mark(kind, colour, fitted), markersize=size)
            keys[kind + ", not fitted" * (not fitted)] = _mark(kind, "black", fitted)
    for name in sorted(keys):
        axes.plot([], [], **keys[name], markersize=6 if PAPER in name else 3.5, **keyed(name))


def _mark(kind: str, colour: str, filled: bool) -> dict[str, Any]:
    shape, face = "*" if kind == PAPER else "o", colour if filled else "none"
    return {"marker": shape, "linestyle": "", "color": colour, "mfc": face, "mew": 0.8}
