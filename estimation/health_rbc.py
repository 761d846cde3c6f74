"""Each claim of Ekberg and Grehn (2022) against the accurate solution, then the estimation.

Run from the repository's root:  python estimation/health_rbc.py
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

import hmjax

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


def response_claims(solution: hmjax.Solution) -> Iterator[Verdict]:
    steady = by_quantity(solution, "steady_state")
    boom = by_quantity(solution, "productivity_response")
    luck = by_quantity(solution, "health_response")
    yield Verdict(
        "A productivity shock raises medical spending at once",
        boom["m"][0] > 0,
        f"{boom['m'][0]:+.1f}% on impact, {boom['m'].max():+.1f}% in period {boom['m'].argmax()}",
    )
    time = {name: boom[name][0] * steady[name] / 100 for name in "enl"}
    yield Verdict(
        "The time freed from exercise goes to leisure, not work",
        time["l"] > time["n"],
        f"exercise {time['e']:+.3f}, work {time['n']:+.3f}, leisure {time['l']:+.3f} units of time",
    )
    health = boom["H"]
    yield Verdict(
        "A productivity shock leaves health unchanged",
        np.abs(health).max() < 0.1,
        f"{health[1]:+.1f}% in period 1, {health.max():+.1f}% in period {health.argmax()}",
    )
    half_life = 10 * np.log(0.5) / np.log(health[40] / health[30])
    yield Verdict(
        "Its effects end within two periods",
        abs(boom["y"][2]) < 0.1 * boom["y"][0],
        f"output {boom['y'][0]:+.1f}% on impact, {boom['y'][2]:+.1f}% in period 2; "
        f"health's half-life is {half_life:.1f} periods",
    )
    yield Verdict(
        "It may move the economy to a higher steady state",
        health[-1] > 0.5 * health.max(),
        f"health {health[-1]:+.2f}% in period {len(health) - 1}",
    )
    yield Verdict(
        "A good health shock lowers medical spending and raises consumption",
        luck["m"][0] < 0 < luck["c"][0],
        f"m {luck['m'][0]:+.2f}%, c {luck['c'][0]:+.2f}%",
    )
    yield Verdict(
        "It moves nothing else",
        abs(luck["e"][0]) < 0.1 * abs(luck["m"][0]),
        f"e {luck['e'][0]:+.2f}%, next period's H {luck['H'][1]:+.2f}%",
    )
    yield Verdict(
        "Productivity shocks matter more than health shocks",
        boom["y"].max() > luck["y"].max(),
        f"output peaks at {boom['y'].max():+.1f}% against {luck['y'].max():+.2f}%",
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


def main() -> None:
    job = hmjax.load("health-rbc")
    solution = jax.jit(job.model.solve)(job.parameters)
    if not solution.ok:
        raise hmjax.SolveError(solution.failure())
    verdicts = [
        *cycle_claims(solution, float(job.parameters.T)),
        *response_claims(solution),
        *function_claims(solution),
    ]
    print(pd.DataFrame(verdicts).to_string(index=False), end="\n\n", flush=True)
    print(hmjax.estimate(job))


if __name__ == "__main__":
    main()
