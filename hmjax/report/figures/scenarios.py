"""Counterfactuals: outcomes with their bands, paths, and the Shapley decomposition."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from hmjax.report.figures.layout import Drawing, Panel, keyed
from hmjax.report.figures.marks import band_of, bars, positions
from hmjax.report.figures.series import leading_paths, path_panel
from hmjax.report.figures.style import line_style
from hmjax.report.text import sentences, words
from hmjax.runs.stored import Run

MOST_OUTCOMES = 9
MOST_BARS = 30
MOST_PATHS = 4
MOST_LINES = 14
BANDS = "Black lines are delta-method intervals."


def drawings(result: Run) -> Iterator[Drawing]:
    if "counterfactuals" in result.tables:
        yield _outcomes(result)
    if "scenario_paths" in result.tables:
        yield _paths(result)
    if "shapley" in result.tables:
        table = result.tables["shapley"]
        panels = [
            bars(
                words(name), "contribution", own["factor"], {"": own["contribution"]}, band_of(own)
            )
            for name, own in table.groupby("outcome", sort=False)
        ]
        title, caption = "What each factor contributes", BANDS * ("lower" in table)
        section = "Shapley decomposition"
        yield from Drawing("shapley", section, title, panels, caption, shared_rows=True).pages()


def _outcomes(result: Run) -> Drawing:
    whole, outcomes = result.tables["counterfactuals"], result.record["outcomes"]
    table = whole.head(MOST_BARS)
    rows = table["scenario"].where(table["status"] == "ok", table["scenario"] + " (no solution)")
    panels = [
        bars(
            words(name),
            "value",
            rows,
            {"": table[name].to_numpy(float)},
            band_of(table, f"{name}_"),
        )
        for name in outcomes[:MOST_OUTCOMES]
    ]
    caption = sentences(
        BANDS * (f"{outcomes[0]}_lower" in table),
        f"The first {len(panels)} of {len(outcomes)} outcomes." * (len(panels) < len(outcomes)),
        f"The first {len(table)} of {len(whole)} scenarios." * (len(table) < len(whole)),
    )
    title = "Outcomes by scenario"
    return Drawing("counterfactuals", "Counterfactuals", title, panels, caption, shared_rows=True)


def _paths(result: Run) -> Drawing:
    table = result.tables["scenario_paths"]
    time = table.columns[1]
    x = pd.Series(positions(table[time])[0], table.index)
    scenarios = list(table.groupby("scenario", sort=False))
    names, cut = leading_paths(result, list(table.columns[2:]), MOST_PATHS)

    def panel(name: str) -> Panel:
        def draw(axes: Axes) -> None:
            for position, (scenario, own) in enumerate(scenarios[:MOST_LINES]):
                look: dict[str, Any] = line_style(position - 1) | {"linewidth": 1.1}
                if not position:
                    look = {"color": "0.65", "linewidth": 3}
                axes.plot(x[own.index], own[name], **look, **keyed(scenario))

        return path_panel(result, name, table[time], draw)

    more = f"The first {MOST_LINES} of {len(scenarios)} scenarios." * (len(scenarios) > MOST_LINES)
    title, caption = "Paths in each scenario", sentences(cut, more)
    return Drawing("scenario_paths", "Counterfactuals", title, [*map(panel, names)], caption)
