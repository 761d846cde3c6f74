"""Each claim of Ekberg and Grehn (2022) against the accurate solution, then the two estimates.

Run from the repository's root:  python -m estimation.health_rbc
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import hmjax
from estimation.common import CONFIGS, show, show_estimate, solve

THESIS_POINTS = 15


class Verdict(NamedTuple):
    claim: str
    holds: bool
    evidence: str


def by_quantity(solution: hmjax.Solution, name: str) -> dict[str, np.ndarray]:
    labels = map(str, solution.series[name].axes[0].labels)
    return dict(zip(labels, np.asarray(solution[name]), strict=True))


def cycle_claims(solution: hmjax.Solution, total_time: float) -> Iterator[Verdict]:
    mean, comovement = by_quantity(solution, "mean"), by_quantity(solution, "comovement")
    of_all, of_healthy = mean["n"] / total_time, mean["n"] / (mean["n"] + mean["l"] + mean["e"])
    yield Verdict(
        "Work takes just under half of available time",
        0.45 < of_healthy < 0.5,
        f"{of_healthy:.0%} of healthy time, {of_all:.0%} of all time",
    )
    yield Verdict(
        "Exercise is counter-cyclical",
        bool(comovement["e"] < 0),
        f"correlation with output {comovement['e']:+.2f}",
    )
    filtered = solution.series["correlation"].at("medical")
    yield Verdict(
        "Medical spending is pro-cyclical",
        bool(comovement["m"] > 0),
        f"correlation with output {comovement['m']:+.2f}; {filtered:+.2f} once filtered",
    )


def experiment_claims(solution: hmjax.Solution) -> Iterator[Verdict]:
    """The high state lasts for period 3, which is position 2."""
    boom = by_quantity(solution, "productivity_experiment")
    luck = by_quantity(solution, "health_experiment")

    def on_impact(changes: dict[str, np.ndarray], names: str) -> str:
        return ", ".join(f"{name} {changes[name][2]:+.2f}%" for name in names)

    yield Verdict(
        "High productivity raises consumption, and capital a period later",
        min(boom["c"][2], boom["k"][3]) > 0,
        f"{on_impact(boom, 'c')}, next period's k {boom['k'][3]:+.2f}%",
    )
    yield Verdict(
        "It raises medical spending at once",
        boom["m"][2] > 0,
        f"{on_impact(boom, 'm')}, then {boom['m'][3]:+.2f}%",
    )
    yield Verdict(
        "The time freed from exercise goes to leisure, not work",
        abs(boom["n"][2]) < boom["l"][2],
        on_impact(boom, "enl"),
    )
    health = boom["H"]
    yield Verdict(
        "It leaves health unchanged in the next period",
        abs(health[3]) < 0.1,
        f"H {health[3]:+.2f}%, then {health.max():+.2f}% in period {health.argmax() + 1}",
    )
    yield Verdict(
        "Its effects end within two periods",
        abs(boom["y"][4]) < 0.1 * boom["y"][2],
        f"{on_impact(boom, 'y')}, two periods later {boom['y'][4]:+.2f}%",
    )
    yield Verdict(
        "The high health state lowers medical spending and raises consumption",
        luck["m"][2] < 0 < luck["c"][2],
        on_impact(luck, "mc"),
    )
    yield Verdict(
        "It moves nothing else",
        abs(luck["e"][2]) < 0.1 * abs(luck["m"][2]),
        f"{on_impact(luck, 'e')}, next period's H {luck['H'][3]:+.2f}%",
    )
    yield Verdict(
        "Productivity matters more than the health shock",
        boom["y"].max() > luck["y"].max(),
        f"output peaks at {boom['y'].max():+.1f}% against {luck['y'].max():+.2f}%",
    )


def persistence_claim(solution: hmjax.Solution) -> Verdict:
    health = by_quantity(solution, "productivity_response")["H"]
    half_life = 10 * np.log(0.5) / np.log(health[40] / health[30])
    return Verdict(
        "A productivity shock may move the economy to a higher steady state",
        health[-1] > 0.5 * health.max(),
        f"health peaks at {health.max():+.1f}%, with a half-life of {half_life:.1f} periods, "
        f"and is at {health[-1]:+.2f}% in period {len(health) - 1}",
    )


def function_claims(solution: hmjax.Solution) -> Iterator[Verdict]:
    policy, value = solution.details
    steady = by_quantity(solution, "steady_state")
    lowest, highest = np.asarray(solution["region"][2])
    health = np.linspace(lowest, highest, THESIS_POINTS)
    choices = policy(steady["k"], health)
    with_m, with_e = np.asarray(np.corrcoef([health, choices.m, choices.e]))[0, 1:]
    yield Verdict(
        "Medical spending and exercise fall with health (correlations -0.85, -0.92)",
        max(with_m, with_e) < 0,
        f"{with_m:+.2f} and {with_e:+.2f} over the solved range of health",
    )

    # By productivity, capital and health: each low, middle and high.
    log_A, log_k, log_H = np.ix_([-0.1, 0, 0.1], [-0.3, 0, 0.3], [-0.3, 0, 0.3])
    V = np.asarray(value(steady["k"] * np.exp(log_k), steady["H"] * np.exp(log_H), log_A))
    surface = np.asarray(solution["value"])
    least_gain = min(np.diff(surface, axis=axis).min() for axis in (0, 1))
    of_capital, of_health = V[1, 2, 1] - V[1, 0, 1], V[1, 1, 2] - V[1, 1, 0]
    yield Verdict(
        "Value rises in capital and in health, and more in health",
        least_gain > 0 and of_health > of_capital,
        f"0.6 log points add {of_health:.1f} in health, {of_capital:.1f} in capital",
    )
    stake = V[2] - V[0]
    yield Verdict(
        "Productivity matters more to value at low health",
        stake[1, 0] > stake[1, 2],
        f"0.2 log points add {stake[1, 0]:.2f} at low health, {stake[1, 2]:.2f} at high",
    )
    yield Verdict(
        "Productivity matters more to value at high capital",
        stake[2, 1] > stake[0, 1],
        f"{stake[0, 1]:.2f} at low capital, {stake[2, 1]:.2f} at high",
    )
    loss = -np.asarray(solution["health_shock_value"])[0]
    yield Verdict(
        "Health shocks matter more to value at low health",
        bool(np.all(np.diff(loss) < 0)),
        f"a bad one costs {loss[0]:.2f} at the lowest health shown, {loss[-1]:.4f} at the highest",
    )


def claims() -> None:
    job = hmjax.load("health-rbc")
    solution = solve(job)
    show("The steady state", pd.Series(by_quantity(solution, "steady_state")))
    region = pd.DataFrame(by_quantity(solution, "region"), index=["low", "high"])
    show("The solved region", region)
    verdicts = [
        *cycle_claims(solution, float(job.parameters.T)),
        *experiment_claims(solution),
        persistence_claim(solution),
        *function_claims(solution),
    ]
    show("The thesis's claims", pd.DataFrame(verdicts).set_index("claim"))


def estimation(job: str | Path) -> None:
    result = hmjax.estimate(job)
    print(f"\n{result}")
    show_estimate(Path(job).stem, result)
    levels = result.tables["scalars"].iloc[0][["medical_share", "investment_share", "work_share"]]
    show("Its levels", levels)


def main() -> None:
    claims()
    estimation("health-rbc")
    estimation(CONFIGS / "health_rbc_levels.toml")


if __name__ == "__main__":
    main()
