"""Draws the picture of ideas.md, from made-up data: `python -m docs.tools.ideas_figure`."""

from pathlib import Path
from typing import Any

import numpy as np

import hmjax
from hmjax.report.figures.style import BLUE, GREY, PaperFigure, styled

AGES, ERROR = np.arange(25, 70, 5), 0.2


def wealth(p: dict[str, Any]) -> dict[str, Any]:
    return {"wealth": p["level"] * ((AGES - 20) / 25) ** p["growth"]}


def main() -> None:
    data = wealth({"level": 2.0, "growth": 1.2})["wealth"] + np.random.default_rng(1).normal(
        0, ERROR, 9
    )
    targets = {"wealth": {"values": data, "std_error": ERROR}}
    free = {"level": {"start": 0.7}, "growth": {"start": 0.3}}
    steps = hmjax.estimate(hmjax.load(wealth, targets=targets, estimate={"free": free})).tables[
        "history"
    ]
    level, growth = np.meshgrid(np.linspace(0.4, 3, 80), np.linspace(0.1, 2, 80))
    misses = wealth({"level": level[..., None], "growth": growth[..., None]})["wealth"] - data
    with styled():
        figure = PaperFigure(figsize=(6.5, 2.5), layout="constrained")
        left, right = figure.subplots(1, 2)
        left.plot(AGES, wealth(steps.iloc[0])["wealth"], "--", color=GREY, label="At the start")
        left.plot(AGES, wealth(steps.iloc[-1])["wealth"], color=BLUE, label="At the estimate")
        left.errorbar(AGES, data, 1.96 * ERROR, fmt="ko", linewidth=0.8, label="Targets")
        left.set(title="Moments and targets", xlabel="age", ylabel="wealth, in years of income")
        left.legend()
        loss = np.sum((misses / ERROR) ** 2, axis=-1)
        right.contour(level, growth, loss, 4 * 2.0 ** np.arange(10), colors="0.75", linewidths=0.7)
        right.plot(steps["level"], steps["growth"], "o-", color=BLUE)
        for row, name in ((0, "start"), (-1, "estimate")):
            right.annotate(
                name, steps[["level", "growth"]].iloc[row], (6, -9), textcoords="offset points"
            )
        right.set(title="The loss, and the search", xlabel="wealth at 45", ylabel="growth with age")
    figure.savefig(Path(__file__).parent.parent / "images" / "ideas.png")


if __name__ == "__main__":
    main()
