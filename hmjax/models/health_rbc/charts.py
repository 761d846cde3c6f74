"""The figures of the report: those of the thesis, the policies, and the moments."""

from hmjax.model import Chart, Panel
from hmjax.models.health_rbc.series import HELD_CAPITAL, HELD_HEALTH

RATIOS = "Capital and health are relative to the steady state."
SOME_CAPITAL = HELD_CAPITAL.labels
GROUPS = {
    "Output and its uses": ("y", "c", "m"),
    "Time": ("n", "l", "e"),
    "Capital and health": ("k", "H"),
}


def _quantities(name: str, title: str, caption: str) -> Chart:
    panels = tuple(Panel((name,), group, at) for group, at in GROUPS.items())
    return Chart(name, title, panels, caption)


def _responses(shock: str, figure: int) -> tuple[Chart, Chart]:
    return (
        _quantities(
            f"{shock}_experiment",
            f"One period in the high {shock} state",
            f"The thesis's figure {figure}: the state is low before and after period 3. Low and "
            "high are one long-run standard deviation; the comparison is with staying low. It "
            "is blank if the low state takes the economy out of the solved region.",
        ),
        _quantities(
            f"{shock}_response",
            f"Responses to a {shock} shock",
            "One standard deviation in period 0, from the steady state, against no shock.",
        ),
    )


def _sections(name: str, title: str, figure: int) -> Chart:
    panels = tuple(
        Panel((f"{name}_at_{held}",), f"{held.capitalize()} at {level:g}", (level,))
        for held, axis in (("health", HELD_HEALTH), ("capital", HELD_CAPITAL))
        for level in axis.labels
    )
    caption = f"The thesis's figure {figure}. {RATIOS} Low and high are two standard deviations."
    return Chart(f"{name}_sections", title, panels, caption)


CHARTS = (
    Chart(
        "fit",
        "Business-cycle moments",
        (Panel(("volatility",)), Panel(("autocorrelation",)), Panel(("correlation",))),
        "Logs, filtered in the same way in the data and in each simulated path.",
    ),
    Chart(
        "value_function",
        "The value function",
        (
            Panel(("value",), "By capital", SOME_CAPITAL),
            Panel(("value_by_capital",), "At steady health", ("none",)),
            Panel(("value_by_health",), "At steady capital", ("none",)),
        ),
        f"The thesis's figures 1 and 2, with both shocks at zero. {RATIOS}",
    ),
    _sections("value", "Value in each productivity state", 3),
    _sections("health_shock_value", "Value gained in each health state", 4),
    Chart(
        "health_policies",
        "Investment in health",
        (
            Panel(("m_policy",), "Medical care, by capital", SOME_CAPITAL),
            Panel(("e_policy",), "Exercise, by capital", SOME_CAPITAL),
        ),
        f"Both stop when health is high for the capital at hand. {RATIOS}",
    ),
    Chart(
        "simulated_path",
        "One simulated path",
        (
            Panel(("log_A",)),
            Panel(("y", "i"), "Output and investment"),
            Panel(("c", "m"), "Consumption and medical care"),
            Panel(("k",)),
            Panel(("H",)),
            Panel(("n", "l", "e"), "Uses of healthy time"),
        ),
        "From the steady state, with both shocks (the thesis's figure 5).",
    ),
    *_responses("productivity", 6),
    *_responses("health", 7),
    Chart(
        "scenario_paths",
        "One simulated path in each scenario",
        (Panel(("y",)), Panel(("H",)), Panel(("m",))),
        "Every scenario has the same draws, and starts from its own steady state.",
        scenarios="all",
    ),
)
