"""The figures of a result."""

import re
from dataclasses import replace

from matplotlib.figure import Figure

from hmjax.report.figures import profiles, scenarios, search, sensitivities, series, specifications
from hmjax.report.figures.layout import Drawing
from hmjax.runs.stored import Run


def drawings(result: Run) -> list[Drawing]:
    """Every figure, not yet drawn, the leading one first. Names are distinct and fit for files."""
    makers = [profiles, scenarios, sensitivities, series, search]
    if result.record["command"] == "robustness":
        makers = [specifications]
    if result.record["status"] != "converged":
        makers = [search]
    named: dict[str, Drawing] = {}
    for drawing in (each for maker in makers for each in maker.drawings(result) if each.panels):
        name = re.sub(r"[^\w-]", "_", drawing.name)[:60] or "figure"
        while name.casefold() in named:
            name += "_"
        named[name.casefold()] = replace(drawing, name=name)
    return list(named.values())


def figures(result: Run) -> dict[str, Figure]:
    """The report's figures by name, to restyle or save."""
    return {drawing.name: drawing.figure() for drawing in drawings(result)}
