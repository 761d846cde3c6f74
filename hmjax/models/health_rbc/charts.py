"""The figures of the report: those of the thesis, the policies, and the moments."""

from hmjax.model import Chart, Panel
from hmjax.models.health_rbc.series import SHOCK

RATIOS = "Capital and health are relative to the steady state."
SOME_CAPITAL = (0.5, 1.0, 2.0)


def _responses(shock: str, figure: int) -> Chart:
    groups = {
        "Output and its uses": ("y", "c", "m"),
        "Time": ("n", "l", "e"),
        "Capital and health": ("k", "H"),
    }
    return Chart(
        f"{shock}_response",
        f"Responses to a {shock} shock",
        tuple(Panel((f"{shock}_response",), title, at) for title, at in groups.items()),
        f"One standard deviation in period 0, against the path without it (the thesis's figure "
        f"{figure}). y output, c consumption, m medical care, n work, l leisure, e exercise, "
        "k capital, H health.",
    )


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
            Panel(("value",), "By capital, with both shocks at zero", SOME_CAPITAL),
            Panel(("value_by_capital",), "By productivity, at steady health", SHOCK.labels),
            Panel(("value_by_health",), "By productivity, at steady capital", SHOCK.labels),
            Panel(("health_shock_value",), "Gain from a health shock", ("low", "high")),
        ),
        f"The thesis's figures 1 to 4. {RATIOS} Low and high are two standard deviations.",
    ),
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
    _responses("productivity", 6),
    _responses("health", 7),
)
