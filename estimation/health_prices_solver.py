"""Where the health-prices models solve, and from where their estimates are found.

Run from the repository's root:  python -m estimation.health_prices_solver
"""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy.stats import qmc

import hmjax

DRAWS, STARTS, CONTINUATION_STEPS = 512, 64, 40
SAME_LOSS = 1e-6

Solve = Callable[[Any, Any], hmjax.Solution]


def draw(job: hmjax.Job, count: int) -> list[Any]:
    """Parameters at Sobol points inside the job's bounds, even in logs where the search is."""
    free = job.resolved()["estimate"]["free"]
    shares = qmc.Sobol(len(free), rng=0).random(count).T
    columns = {}
    for (name, given), share in zip(free.items(), shares, strict=True):
        low, high = given["bounds"]
        columns[name] = low * (high / low) ** share if given["log"] else low + (high - low) * share
    return [job.parameters.replace(**{k: v[i] for k, v in columns.items()}) for i in range(count)]


def continued(solve: Solve, origin: Any, solution: hmjax.Solution, goal: Any) -> hmjax.Solution:
    """The solution at `goal`, by small steps from `origin` that each start at the last success."""
    guess = solution.guess
    for share in np.linspace(0, 1, CONTINUATION_STEPS + 1)[1:]:
        between = jax.tree.map(lambda a, b, s=share: np.add(a, s * np.subtract(b, a)), origin, goal)
        solution = solve(between, guess)
        guess = solution.guess if solution.ok else guess
    return solution


def cause(solution: hmjax.Solution) -> str:
    return re.split(r",? at (year|equation)", solution.failure() or "Solves")[0]


def cold_starts(name: str) -> None:
    job = hmjax.load(name)
    solve = jax.jit(lambda parameters, guess: job.model.solve_from(parameters, guess))
    cold = job.model.first_guess(job.parameters)
    at_estimates, points = solve(job.parameters, cold), draw(job, DRAWS)
    solutions = [solve(point, cold) for point in points]
    print(f"\n{name}, at {DRAWS} Sobol points")
    for text, count in Counter(map(cause, solutions)).most_common():
        print(f"{count:5d}  {text}")
    failed = [point for point, solution in zip(points, solutions, strict=True) if not solution.ok]
    rescued = sum(bool(continued(solve, job.parameters, at_estimates, each).ok) for each in failed)
    print(f"Of {len(failed)} failures, {rescued} solve by continuation from the estimates.")

    if "cover" in at_estimates.series:
        observed = np.asarray(at_estimates["cover"])
        origin = job.parameters.replace(cover=observed)
        years = np.array(at_estimates.series["cover"].axes[0].labels)
        for cover in (0.7, 0.75, 0.8, 0.85, 0.9):
            reform = origin.replace(cover=np.where(years < 2025, observed, cover))
            found = solve(reform, cold)
            print(
                f"Cover of {cover} from 2025, by continuation: "
                f"{cause(continued(solve, origin, at_estimates, reform))}. Cold: "
                + (found.failure() or f"the tax peaks at {found['health_tax'].max():.3f}")
            )


def many_starts(name: str) -> None:
    result = hmjax.estimate(hmjax.load(name, estimate={"starts": 1 + STARTS}))
    starts = result.tables["starts"].iloc[1:]  # the first is the job's own
    feasible = starts[starts["status"] != "no_solution_at_start"]
    reached = np.isclose(feasible["loss"], result.record["loss"], rtol=SAME_LOSS).sum()
    print(
        f"\n{name}: {len(feasible)} of {STARTS} Sobol starts have an equilibrium, and "
        f"{reached} of them reach the loss of {result.record['loss']:.3f}."
    )


if __name__ == "__main__":
    cold_starts("health-prices")
    cold_starts("health-prices-medicare")
    many_starts("health-prices-medicare")
