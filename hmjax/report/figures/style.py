"""How figures look: type, colours and ticks."""

import contextlib
import functools
import io
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ft2font import LoadFlags

from hmjax.report.text import printable

# Okabe and Ito's colours, which colour-blind readers can tell apart. Dashes do so in grey print.
BLUE, VERMILION, GREY = "#0072B2", "#D55E00", "#777777"
COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "black")
DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)), (0, (2.2, 2.2)))
MARKERS = "osD^vPX"
SIZE, TITLE_SIZE = 9, 10  # points
# Like Times, shipped with matplotlib, and three times quicker to embed in a PDF than its default.
FONT = "STIXGeneral"
DPI = 200
SETTINGS: dict[Any, Any] = {
    "font.family": FONT,
    "font.size": SIZE,
    "text.parse_math": False,
    "axes.titlesize": TITLE_SIZE,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # or matplotlib measures every label to place the title
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.4,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "legend.borderpad": 0,
    "legend.borderaxespad": 0,
    "legend.handlelength": 2.5,
    "legend.columnspacing": 1.5,
    "pdf.fonttype": 42,  # publishers refuse Type 3
    "savefig.dpi": DPI,
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Our settings over matplotlib's defaults, whatever the user's own are."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(SETTINGS)
        yield


class PaperFigure(Figure):
    """A figure that keeps its style when saved, and shows in a notebook without pyplot."""

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with styled():
            super().savefig(*arguments, **keywords)

    def png(self, dpi: int = DPI) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=dpi, pil_kwargs={"compress_level": 1})
        return buffer.getvalue()

    def pdf(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="pdf", metadata={"CreationDate": None})
        return buffer.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png(dpi=120)


def line_style(position: int) -> dict[str, Any]:
    return {"color": COLOURS[position % len(COLOURS)], "linestyle": DASHES[position % len(DASHES)]}


@functools.cache
def _ems(character: str) -> float:
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[FONT])))
    if not (index := font.get_char_index(ord(character))):
        return 1.2
    font.set_size(1, 72 * 64)  # 64 pixels to the em; advances are in 65,536ths of a pixel
    return font.load_glyph(index, LoadFlags.NO_HINTING).linearHoriAdvance / 65_536 / 64


def inches(text: str, size: float = SIZE) -> float:
    """The width of text, from the font's metrics: far cheaper than laying it out."""
    return max(sum(map(_ems, line)) for line in text.split("\n")) * size / 72


def shortened(text: str, width: float, size: float = SIZE) -> str:
    """Cut in the middle, since labels often differ only at their ends."""
    text = printable(text)
    if inches(text, size) <= width:
        return text
    for kept in range(min(len(text) // 2, 60), 0, -1):
        if inches(short := f"{text[:kept]}…{text[-kept:]}", size) <= width:
            return short
    return "…"


def wrapped(text: str, width: float, size: float = SIZE, most: int = 3) -> str:
    lines: list[str] = []
    for word in printable(text).split():
        if lines and (len(lines) == most or inches(f"{lines[-1]} {word}", size) <= width):
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return "\n".join(shortened(line, width, size) for line in lines)


class Numbers(ticker.Formatter):
    """Whole values with the same decimals: no offset or power of ten to overlook in a corner."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.fix_minus(f"{x + 0.0:.10g}" if abs(x) < 1e6 else f"{x:.6g}")

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        ticks = np.asarray(values, float)
        largest = np.abs(ticks).max(initial=0)
        if isinstance(self.axis, Axis) and self.axis.get_scale() == "linear":
            ticks = np.where(np.abs(ticks) < 1e-12 * largest, 0.0, ticks)
            if 1e-4 <= largest < 1e7:
                grouped = "," * bool(largest >= 1e4)  # years are not
                for places in range(15):
                    if np.abs(ticks.round(places) - ticks).max() <= 1e-11 * largest:
                        return [self.fix_minus(f"{tick:{grouped}.{places}f}") for tick in ticks]
        return [self(tick) for tick in ticks]


class FewTicks(ticker.Locator):
    """At most `most` round values, all in view: ticks are most of what a figure costs."""

    def __init__(self, most: int, whole: bool = False) -> None:
        self.most, self.whole = most, whole

    def __call__(self) -> Sequence[float]:
        assert isinstance(self.axis, Axis)
        low, high = sorted(self.axis.get_view_interval())
        return _ticks(low, high, self.most, self.axis.get_scale() == "log", self.whole)

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        if isinstance(self.axis, Axis) and self.axis.get_scale() == "log":
            v0 = v0 if v0 > 0 else self.axis.get_minpos()
            if not (np.isfinite([v0, v1]).all() and v1 > 0):
                return 1.0, 10.0
        # Variation at the level of rounding is drawn as the constant that it is.
        if abs(v1 - v0) <= 1e-7 * abs(v1):
            v1 = v0
        return super().nonsingular(v0, v1)


@functools.lru_cache(maxsize=256)
def _ticks(low: float, high: float, most: int, log: bool, whole: bool) -> tuple[float, ...]:
    if log and high > 8 * low:
        powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        for multiples in ([1, 2, 5], [1, 3], [1]):
            ticks = np.outer(powers, multiples).ravel()
            ticks = ticks[(low <= ticks) & (ticks <= high)]
            if len(ticks) <= most:
                break
        return tuple(ticks[:: max(1, -(-len(ticks) // most))])
    locator = ticker.MaxNLocator(most, steps=[1, 2, 2.5, 5, 10], integer=whole)
    ticks, slack = np.asarray(locator.tick_values(low, high)), 1e-9 * (high - low)
    return tuple(ticks[(low - slack <= ticks) & (ticks <= high + slack)])
