"""The report's figures."""

from hmjax.model import Chart, Panel
from hmjax.models.retiree_saving.parameters import COHORT, QUINTILE

SHOWN = (1, 3, 5)

CHARTS = (
    Chart(
        "cohorts",
        "Median assets of each cohort's survivors, by income quintile",
        tuple(Panel((f"cohort_{age}",), at=QUINTILE.labels) for age in COHORT.labels),
        "Each cohort starts from its assets and health of 1996.",
    ),
    Chart(
        "old_age",
        "From 70 to 100, by income quintile",
        tuple(
            Panel((name,), at=QUINTILE.labels)
            for name in ("median_assets", "mean_assets", "share_on_floor", "alive")
        ),
    ),
    Chart(
        "scenario_paths",
        "Why the old save",
        (
            *(Panel(("median_assets",), f"Median assets, quintile {q}", at=(q,)) for q in SHOWN),
            Panel(("share_on_floor",), "Share on the floor, quintile 1", at=(1,)),
        ),
        "Assets at 70 are the same in every scenario.",
        scenarios="all",
    ),
)
