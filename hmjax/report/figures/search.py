"""Searches: convergence, multistart, grids, the bootstrap and Monte Carlo studies."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hmjax.report.figures.layout import Drawing, Panel, keyed
from hmjax.report.figures.marks import described, log_if_wide, parameter_axis
from hmjax.report.figures.style import BLUE, COLOURS, GREY, VERMILION, line_style
from hmjax.runs.stored import Run

MOST_LEVELS = 40


def drawings(result: Run) -> Iterator[Drawing]:
    record, tables = result.record, result.tables
    if "history" in tables:
        yield _convergence(result)
    if "optima" in tables:
        yield _starts(result)
    if "grid" in tables:
        panels = [_lowest(result, name, best) for name, best in record["grid"]["best"].items()]
        caption = (
            "The lowest loss over all the other parameters, at each value, or in each of "
            f"{MOST_LEVELS} intervals where there are more values."
        )
        yield from Drawing("grid", "Summary", "The loss over the grid", panels, caption).pages()
    if "bootstrap" in tables:
        marks = tables["estimates"].set_index("parameter")["estimate"]
        panels = _histograms(result, tables["bootstrap"], marks, "Estimate")
        yield from Drawing("bootstrap", "Estimates", "Bootstrap estimates", panels).pages()
    if "replications" in tables:
        marks = tables["coverage"].set_index("parameter")["truth"]
        panels = _histograms(result, tables["replications"], marks, "Truth")
        yield from Drawing("replications", "Summary", "Estimates on noisy targets", panels).pages()


def _objective(result: Run, table: pd.DataFrame) -> tuple[pd.DataFrame, str, str]:
    """The table with what the search sought as its `loss`, and the title and unit of that."""
    if result.record["command"] != "optimize":
        return table, "Loss", "weighted squared misses"
    wanted = result.record["job"]["optimize"]
    title, unit = described(result, wanted.get("maximize") or wanted["minimize"])
    return (
        table.assign(loss=table["loss"] * (-1 if "maximize" in wanted else 1)),
        title,
        unit or "objective",
    )


def _convergence(result: Run) -> Drawing:
    history, *objective = _objective(result, result.tables["history"])
    tolerance = result.record.get("search", {}).get("tolerance")
    stages = list(history.groupby("stage", sort=False))

    def panel(column: str, title: str, unit: str) -> Panel:
        def draw(axes: Axes) -> None:
            for position, (stage, own) in enumerate(stages):
                look = line_style(position) | (keyed(stage) if len(stages) > 1 else {})
                marker = "o" if len(own) < 40 else ""
                axes.plot(own.index, own[column].to_numpy(float), marker=marker, ms=2.5, **look)
            if column == "optimality" and tolerance:
                axes.axhline(tolerance, color=GREY, linestyle=":", linewidth=1)
            if (history[column] >= 0).all():
                log_if_wide(axes, history[column])

        return Panel(draw, title, "step", unit, whole_x=True)

    panels = [
        panel("loss", *objective),
        panel("optimality", "Projected gradient", "scaled size"),
    ]
    caption = "At the best point so far." + " The dotted line is the tolerance." * bool(tolerance)
    return Drawing("convergence", "Search", "Convergence", panels, caption)


def _starts(result: Run) -> Drawing:
    starts = result.tables["starts"]
    reached, title, unit = _objective(result, starts[starts["optimum"] > 0].sort_values("loss"))

    def draw(axes: Axes) -> None:
        rank, best = np.arange(1, len(reached) + 1), (reached["optimum"] == 1).to_numpy()
        loss = reached["loss"].to_numpy()
        axes.plot(rank[best], loss[best], "o", color=BLUE, **keyed("Best optimum"))
        if best.all():  # their losses differ only by the tolerance
            axes.set_ylim(min(2 * loss.min(), 0), max(2 * loss.max(), 1e-6))
        else:
            axes.plot(rank[~best], loss[~best], "s", color=VERMILION, **keyed("Other optima"))
            log_if_wide(axes, loss)

    panel = Panel(
        draw, f"{title}, where each search ended", "starts, best first", unit, whole_x=True
    )
    caption = f"{len(reached):,} of {len(starts):,} starts converged."
    return Drawing("multistart", "Search", "Optima from many starts", [panel], caption)


def _lowest(result: Run, name: str, best: float) -> Panel:
    def draw(axes: Axes) -> None:
        values, loss = (result.tables["grid"][column].to_numpy(float) for column in (name, "loss"))
        levels = np.unique(values)
        edges = levels[np.unique(np.linspace(0, len(levels), MOST_LEVELS, False).astype(int))]
        bins = np.searchsorted(edges, values, "right") - 1
        lowest = np.full(len(edges), np.nan)
        np.fmin.at(lowest, bins, loss)
        at, reaches = edges.copy(), loss == lowest[bins]
        at[bins[reaches]] = values[reaches]
        axes.plot(at, lowest, "o-", color=BLUE, linewidth=0.8, ms=2.5, **keyed("Lowest loss"))
        axes.plot(best, result.record["loss"], "*", color=VERMILION, ms=9, **keyed("Best point"))
        log_if_wide(axes, lowest)
        if levels[0] > 0 and levels[-1] > 50 * levels[0]:
            axes.set_xscale("log")

    return Panel(draw, y="loss", **parameter_axis(result, name))


def _histograms(result: Run, draws: pd.DataFrame, marks: pd.Series, mark: str) -> list[Panel]:
    def panel(name: str, at: Any) -> Panel:
        def draw(axes: Axes) -> None:
            values = draws[name].dropna().to_numpy()
            centre = values.mean()
            reach = max(np.ptp(values), 1e-6 * abs(centre)) or 1.0
            span = (values.min() - 0.02 * reach, values.min() + 1.02 * reach)
            bins = int(np.clip(np.sqrt(len(values)), 5, 30))
            axes.stairs(*np.histogram(values, bins, span), fill=True, color=COLOURS[5])
            axes.axvline(at, color="black", linestyle="--", linewidth=1, **keyed(mark))

        return Panel(draw, y="draws", **parameter_axis(result, name))

    return [panel(name, at) for name, at in marks.items() if draws[name].notna().any()]
