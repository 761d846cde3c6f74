"""Counterfactuals: outcomes with their bands, paths, and the Shapley decomposition."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hmjax.report.figures.layout import Drawing, Panel, keyed
from hmjax.report.figures.marks import band_of, bars, described, positions
from hmjax.report.figures.series import (
    PanelRecord,
    charted,
    leading_paths,
    nothing_to_draw,
    path_panel,
    without_stem,
)
from hmjax.report.figures.style import line_style
from hmjax.report.text import sentences, words
from hmjax.runs.stored import Run

MOST_OUTCOMES = 9
MOST_BARS = 30
MOST_PATHS = 4
MOST_NAMED = 3  # of the scenarios in one panel, beside the baseline
BANDS = "Black lines are the bands."


def drawings(result: Run) -> Iterator[Drawing]:
    if "counterfactuals" in result.tables:
        yield _outcomes(result)
    if "scenario_paths" in result.tables:
        yield from _paths(result)
    if "shapley" in result.tables:
        table = result.tables["shapley"]
        panels = [
            bars(
                *described(result, name),
                own["factor"].map(words),
                {"": own["contribution"]},
                band_of(own),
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
            *described(result, name),
            rows.map(words),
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


def _paths(result: Run) -> Iterator[Drawing]:
    """The model's charts of scenarios, led by its main paths unless it has its own overview."""
    table = result.tables["scenario_paths"]
    charts = [chart for chart in result.record["charts"] if chart.get("scenarios")]
    if all(chart["name"] != "scenario_paths" for chart in charts):
        names, cut = leading_paths(result, list(table.columns[2:]), MOST_PATHS)
        specs = [{"series": [n], "span": charted(result).get(n, {}).get("span")} for n in names]
        overview = {"name": "scenario_paths", "title": "Paths in each scenario", "caption": cut}
        charts.insert(0, overview | {"panels": specs, "scenarios": "all"})

    if "optimum" in result.record:  # a policy acts in years of its own, and is no named scenario
        (overview,) = (chart for chart in charts if chart["name"] == "scenario_paths")
        panels = [spec | {"span": None} for spec in overview["panels"]]
        title = "The best policy against the baseline"
        charts = [overview | {"title": title, "panels": panels, "scenarios": "all"}]

    baseline, *others = solved = list(table["scenario"].unique())
    for chart in charts:
        asked = others if chart["scenarios"] == "all" else chart["scenarios"]
        shown = [baseline, *(name for name in asked if name in others)]
        named = _most_different(
            table, shown, [n for spec in chart["panels"] for n in spec["series"]]
        )
        caption = sentences(
            chart["caption"],
            *(f"Scenario {name!r} has no path." for name in asked if name not in solved),
            "The scenarios that differ most are named. All are in scenario_paths.csv."
            * (len(named) < len(shown)),
        )
        drawn = [_comparison(result, spec, named, shown) for spec in chart["panels"]]
        yield from Drawing(chart["name"], "Counterfactuals", chart["title"], drawn, caption).pages()


def _most_different(table: pd.DataFrame, scenarios: list[str], series: list[str]) -> list[str]:
    """The baseline, and then each time the one that lies farthest from all those chosen."""
    paths = table.pivot(index="scenario", columns=table.columns[1]).loc[scenarios]
    series = [name for name in dict.fromkeys(series) if name in table]
    if len(scenarios) <= MOST_NAMED + 2 or not series:
        return scenarios
    spreads = [paths[name] - paths[name].mean() for name in series]
    points = np.hstack([np.nan_to_num(each / (each.abs().max(axis=None) or 1)) for each in spreads])
    chosen = [0]
    for _ in range(MOST_NAMED):
        chosen.append(int(np.linalg.norm(points[:, None] - points[chosen], axis=2).min(1).argmax()))
    return [scenarios[each] for each in sorted(set(chosen))]


def _comparison(result: Run, spec: PanelRecord, scenarios: list[str], every: list[str]) -> Panel:
    """Colours tell scenarios apart; with several series they tell those apart, and dashes do."""
    table = result.tables["scenario_paths"]
    time, names = table.columns[1], [name for name in spec["series"] if name in table]
    if not names:
        return nothing_to_draw(spec)
    x, labels = positions(table[time])
    low, high = spec["span"] if spec.get("span") and not labels else (-np.inf, np.inf)
    titles = without_stem([result.record["series"][name]["title"] for name in names])

    def draw(axes: Axes) -> None:
        for name, scenario in product(names, (each for each in every if each not in scenarios)):
            own = (table["scenario"] == scenario) & (x >= low) & (x <= high)
            axes.plot(x[own], table[name][own], color="0.82", lw=0.6, **keyed("other scenarios"))
        for (series, name), (position, scenario) in product(enumerate(names), enumerate(scenarios)):
            own = (table["scenario"] == scenario) & (x >= low) & (x <= high)
            look: dict[str, Any] = (
                line_style(position - 1) | {"linewidth": 1.1} | keyed(words(scenario))
            )
            if len(names) > 1:
                look = line_style(position) | keyed(f"{titles[series]}, {words(scenario)}")
                look["color"] = line_style(series)["color"]
            elif not position:
                look = {"color": "0.65", "linewidth": 3} | keyed(words(scenario))
            axes.plot(x[own], table[name][own], **look)

    panel = path_panel(result, names[0], table[time], draw, spec.get("log", False))
    return replace(panel, title=spec.get("title") or panel.title)
