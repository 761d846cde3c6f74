"""Panels set out on a page by arithmetic. Matplotlib's layout engines would draw it all twice."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from hmjax.report.figures import style
from hmjax.report.figures.style import TITLE_SIZE, FewTicks, PaperFigure, inches, wrapped
from hmjax.report.text import printable, sentences
from hmjax.runs.record import PAPER

# Lengths are in inches.
PAGE = 6.5
LINE = 0.155  # of text
TICK = 0.11  # a tick and the gap to its label
GAP = 0.14
KEY = 0.61  # a legend entry without its text
LONGEST_LABEL = 2.2
ROW = 0.16  # of a bar chart
MOST_ROW_LABELS = 50
PANELS_ON_A_PAGE, MOST_PAGES = 12, 3
MODEL, DATA = "Model", "Data"
COMMON = (MODEL, DATA, PAPER)  # how the entries begin that any panel may have or lack


@dataclass(frozen=True)
class Panel:
    """`draw` fills a pair of axes; the rest says how to frame it."""

    draw: Callable[[Axes], Any]
    title: str = ""
    x: str = ""
    y: str = ""
    rows: Sequence[str] = ()  # labels down the side, for positions 0, 1, ...
    columns: Sequence[str] = ()  # labels along the foot
    whole_x: bool = False
    right: float = 0.0  # room for a colour bar

    @property
    def height(self) -> float:
        return 0.15 + ROW * min(len(self.rows), MOST_ROW_LABELS) if self.rows else 1.55


@dataclass(frozen=True)
class Drawing:
    """A figure that is yet to be drawn, and where it goes in the report."""

    name: str
    section: str
    title: str
    panels: Sequence[Panel]
    caption: str = ""
    shared_rows: bool = False  # only the panels on the left show the labels down the side

    def figure(self) -> PaperFigure:
        with style.styled():
            return _compose(self)

    def pages(self) -> Iterator["Drawing"]:
        """As several figures if it has many panels."""
        most = PANELS_ON_A_PAGE * MOST_PAGES
        cut = f"The first {most} of {len(self.panels):,} panels." * (len(self.panels) > most)
        for page, first in enumerate(range(0, len(self.panels[:most]), PANELS_ON_A_PAGE)):
            yield replace(
                self,
                name=f"{self.name}_{page + 1}" if page else self.name,
                title=printable(self.title) + " (continued)" * bool(page),
                panels=self.panels[first : first + PANELS_ON_A_PAGE],
                caption=printable(sentences(self.caption, cut)),
            )


class _Legend:
    def __init__(self, entries: dict[str, Any], width: float) -> None:
        self.entries = {} if list(entries) == [MODEL] else entries
        self.labels = [wrapped(text, width - KEY) for text in self.entries]
        widths = [inches(text) + KEY for text in self.labels]
        one_row = sum(widths) <= width
        self.columns = max(1, len(widths) if one_row else int(width // max(widths, default=1)))
        lines = [text.count("\n") + 1 for text in self.labels]
        tallest = max(sum(part) for part in np.array_split(lines, self.columns))
        self.height = 0.19 * tallest + 0.06 if lines else 0.0

    def place(self, owner: Any, x: float, y: float, where: str) -> None:
        if self.entries:
            owner.legend(
                list(self.entries.values()),
                self.labels,
                ncols=self.columns,
                loc=where,
                bbox_to_anchor=(x, y),
            )


class _Cell:
    """A drawn panel, with the room that its labels need on each side."""

    def __init__(self, figure: PaperFigure, panel: Panel, room: float) -> None:
        """`room` is the width for labels down the side; 0 leaves them out."""
        self.panel, self.axes = panel, figure.add_axes((0, 0, 1, 1))
        axes = self.axes
        panel.draw(axes)
        self.entries = _entries(axes)
        for axis in (axes.xaxis, axes.yaxis):  # a locator also says when a range is empty
            axis.set_major_locator(FewTicks(5))
        axes.autoscale_view()
        if panel.rows:
            side = _name(axes.yaxis, panel.rows if room else (), MOST_ROW_LABELS, room)
            axes.set_ylim(len(panel.rows) - 0.5, -0.5)
        else:
            side = _number(axes.yaxis, 5)
        self.y = wrapped(panel.y, panel.height + 0.2)
        self.beside = max(map(inches, side), default=0) + TICK
        self.left = self.beside + _height(self.y) + 0.06 * bool(self.y)

    def fit(self, width: float, title_width: float) -> None:
        """Label the top and the foot, once the width of the axes is known."""
        panel, axis = self.panel, self.axes.xaxis
        self.below = TICK + LINE - 0.03
        if panel.columns:
            foot = _name(axis, panel.columns, int(width / LINE), 1.1)
            if (widest := max(map(inches, foot))) + 0.05 > width / len(foot):
                axis.set_tick_params(labelrotation=90)
                self.below = TICK + widest
        else:
            for most in range(6, 1, -1):
                foot = _number(axis, most, panel.whole_x)
                if (max(map(inches, foot), default=0) + 0.13) * (len(foot) + 0.5) <= width:
                    break
        self.title, self.x = wrapped(panel.title, title_width, TITLE_SIZE), wrapped(panel.x, width)
        self.top = 1.1 * _height(self.title) + 0.12
        self.foot = self.below + _height(self.x) + 0.09

    def place(self, box: tuple[float, float, float, float], page: tuple[float, float]) -> None:
        axes, (*_, width, height) = self.axes, box
        axes.set_position(tuple(np.divide(box, page * 2)))
        axes.set_title(self.title)
        axes.set(xlabel=self.x, ylabel=self.y)
        axes.xaxis.set_label_coords(0.5, -(self.below + 0.04) / height)
        axes.yaxis.set_label_coords(-(self.beside + 0.04) / width, 0.5)


def _height(text: str) -> float:
    return LINE * len(text.splitlines())


def _entries(axes: Axes) -> dict[str, Any]:
    """Legend entries. `keyed` marks them, since matplotlib hides labels that start with _."""
    artists = [*axes.collections, *axes.patches, *axes.lines]
    return {str(each.get_label()): each for each in artists if each.get_gid() == "keyed"}


def keyed(label: str) -> dict[str, Any]:
    """Keywords that put an artist in the legend."""
    return {"label": label, "gid": "keyed"}


def _name(axis: Axis, labels: Sequence[str], most: int, width: float) -> list[str]:
    step = max(1, math.ceil(len(labels) / most))
    shown = [style.shortened(text, width) for text in labels[::step]]
    axis.set_ticks(range(0, len(labels), step), shown, parse_math=False)
    axis.set_tick_params(length=0)
    return shown


def _number(axis: Axis, most: int, whole: bool = False) -> list[str]:
    locator, formatter = FewTicks(most, whole), style.Numbers()
    axis.set_major_locator(locator)
    axis.set_major_formatter(formatter)
    axis.set_minor_locator(ticker.NullLocator())
    return formatter.format_ticks(locator())


def _across(drawing: Drawing) -> int:
    count = len(drawing.panels)
    own_rows = any(panel.rows for panel in drawing.panels) and not drawing.shared_rows
    if count <= 2 or count == 4 or own_rows:
        return min(count, 2)
    return 3


def _shared_entries(cells: list[_Cell]) -> dict[str, Any]:
    """One legend for all panels, if they agree on it. The model may be both a line and a mark."""
    if len({tuple(k for k in c.entries if not k.startswith(COMMON)) for c in cells}) > 1:
        return {}
    shared = {name: artist for cell in cells for name, artist in cell.entries.items()}
    if MODEL in shared:
        by_kind = {bool(c.panel.rows): c.entries[MODEL] for c in cells if MODEL in c.entries}
        shared[MODEL] = tuple(by_kind.values())
    return shared


def _compose(drawing: Drawing) -> PaperFigure:
    figure, across = PaperFigure(), _across(drawing)
    page = PAGE if across > 1 or drawing.panels[0].rows else 0.65 * PAGE
    rooms = [min(LONGEST_LABEL, 0.5 * page / across)] * across
    if drawing.shared_rows:
        rooms = [LONGEST_LABEL] + [0.0] * (across - 1)
    cells = [_Cell(figure, panel, rooms[i % across]) for i, panel in enumerate(drawing.panels)]
    lefts = [max(cell.left for cell in cells[i::across]) + 0.04 for i in range(across)]
    rights = [max(cell.panel.right for cell in cells[i::across]) + GAP for i in range(across)]
    rights[-1] += 0.12  # the last label on the foot hangs over
    width = (page - sum(lefts) - sum(rights)) / across
    starts = np.cumsum(lefts) + np.cumsum([0, *rights[:-1]]) + width * np.arange(across)

    shared = _shared_entries(cells)
    common = _Legend(shared, page - 0.2)
    legends = []
    for position, cell in enumerate(cells):
        column = position % across
        cell.fit(width, width + rights[column] - 0.06)
        room = lefts[column] + width + rights[column] - 0.1
        legends.append(_Legend({} if shared else cell.entries, room))

    depth, feet = 0.0, []
    for first in range(0, len(cells), across):
        row, keys = cells[first : first + across], legends[first : first + across]
        depth += max(cell.top for cell in row)
        feet += [depth + cell.panel.height for cell in row]
        depth += max(c.panel.height + c.foot + k.height for c, k in zip(row, keys, strict=True))
        depth += 0.05
    height = depth + common.height
    figure.set_size_inches(page, height)
    for position, (cell, legend) in enumerate(zip(cells, legends, strict=True)):
        column, tall = position % across, cell.panel.height
        cell.place((starts[column], height - feet[position], width, tall), (page, height))
        centre = 0.5 + (rights[column] - lefts[column]) / (2 * width)
        legend.place(cell.axes, centre, -cell.foot / tall, "upper center")
    common.place(figure, 0.5, common.height / height, "upper center")
    return figure
