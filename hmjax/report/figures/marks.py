"""Kinds of panel that several figures use."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from pandas.api.types import is_numeric_dtype

from hmjax.report.figures.layout import Panel, keyed
from hmjax.report.figures.style import COLOURS, GREY
from hmjax.report.text import label, words
from hmjax.runs.record import UNDECLARED
from hmjax.runs.stored import Run

SHADES = (COLOURS[0], COLOURS[4], COLOURS[2])  # far apart in grey too


def described(result: Run, name: str) -> tuple[str, str]:
    """The title and unit of an outcome or a moment, from the model's label or series for it."""
    known = {
        key: (each["title"], each["unit"]) for key, each in result.record.get("series", {}).items()
    }
    known |= result.record.get("outcome_labels", {})
    stem = max(
        (key for key in known if re.match(rf"{re.escape(key)}($|[_\[])", name)),
        key=len,
        default=name,
    )
    title, unit = known.get(stem, (name, ""))
    rest = words(name.removeprefix(stem)).strip(" []")
    return words(title) + f", {rest}" * bool(rest), unit


def parameter_axis(result: Run, name: str) -> dict[str, Any]:
    """The labels of a panel along a parameter: its meaning above, and its name below."""
    meaning = result.record.get("meanings", {}).get(name.partition("[")[0], "")
    meaning = re.split(r"[.;:(]", meaning)[0].strip() * (meaning != UNDECLARED)
    return {"title": meaning[:1].upper() + meaning[1:], "x": name}


def zero_line(axes: Axes) -> None:
    axes.axvline(0, color=GREY, linewidth=0.6)


def log_if_wide(axes: Axes, values: Any, ratio: float = 20) -> None:
    """A logarithmic vertical axis for values that span more than `ratio`; zeros fall off it."""
    values = np.asarray(values, float)
    positive = values[values > 0]
    if positive.size and positive.max() > ratio * positive.min():
        axes.set_yscale("log")


def positions(labels: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Where labels lie along an axis, and the names to write there if they are not numbers."""
    if is_numeric_dtype(labels):
        return labels.to_numpy(float), []
    codes, names = pd.factorize(labels)
    return codes.astype(float), [label(name) for name in names]


def bars(
    title: str,
    unit: str,
    rows: Sequence[str],
    values: Mapping[str, Any],
    band: tuple[Any, Any] | None = None,
) -> Panel:
    """Horizontal bars, side by side for each entry of `values`, or one set with a band."""

    def draw(axes: Axes) -> None:
        thickness = 0.8 / len(values)
        for position, (name, lengths) in enumerate(values.items()):
            tops = np.arange(len(rows)) - 0.4 + position * thickness
            boxes = [
                [(0, top), (length, top), (length, top + thickness), (0, top + thickness)]
                for top, length in zip(tops, lengths, strict=True)
                if np.isfinite(length)
            ]
            colour = COLOURS[5] if band else SHADES[position]
            key = keyed(name) if name else {}
            axes.add_collection(PolyCollection(boxes, facecolors=colour, linewidths=0, **key))
        if band:
            axes.hlines(range(len(rows)), *band, color="black", linewidth=1)
        zero_line(axes)
        axes.autoscale_view()

    return Panel(draw, title, unit, rows=[label(row) for row in rows])


def band_of(table: pd.DataFrame, prefix: str = "") -> tuple[Any, Any] | None:
    if f"{prefix}lower" not in table:
        return None
    return table[f"{prefix}lower"].to_numpy(float), table[f"{prefix}upper"].to_numpy(float)
