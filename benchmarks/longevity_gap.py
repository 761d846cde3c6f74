"""longevity-gap: Newton's method against damped iteration, the Jacobian's cost, and memory."""

import functools
import resource
import sys

import jax
import numpy as np

import hmjax
from benchmarks.longevity_gap_damped import damped_path
from benchmarks.timing import Measurement, timed
from hmjax.models.longevity_gap.model import SPACING
from hmjax.numerics.transition import TOLERANCE, solve_path

# The paper does not print its damping. The goal is held to the fastest of these.
DAMPINGS = (0.1, 0.2, 0.3, 0.4, 0.5)
QUICK_DAMPINGS = (0.4,)


def against_damping(job: hmjax.Job, quick: bool) -> list[Measurement]:
    """Both start from the same guess and stop at the same tolerance."""
    economy = jax.jit(job.model.economy)(job.parameters)
    guess = jax.jit(job.model.first_guess)(job.parameters)
    solve = jax.jit(functools.partial(solve_path, spacing=SPACING))
    newton = timed(lambda: solve(economy, guess))
    found = [
        Measurement("path by Newton's method", newton.best, "s"),
        Measurement("its evaluations of all cohorts", int(newton.result.evaluations)),
    ]

    jax.block_until_ready(damped_path(economy, guess, 0.0, 1.0))  # compiles
    ratios = []
    for damping in QUICK_DAMPINGS if quick else DAMPINGS:
        damped = timed(functools.partial(damped_path, economy, guess, damping, TOLERANCE), 2)
        difference = np.abs(damped.result.unknowns.prices - newton.result.unknowns.prices).max()
        ratios.append(damped.best / newton.best)
        found += [
            Measurement(f"damping {damping}: rounds", int(damped.result.rounds)),
            Measurement(f"damping {damping}: time over Newton's", ratios[-1], "x"),
            Measurement(f"damping {damping}: largest difference", float(difference), at_most=1e-9),
        ]
    return [*found, Measurement("speed-up over the best damping", min(ratios), "x", at_least=6)]


def warm_starts(job: hmjax.Job) -> list[Measurement]:
    """From the baseline's path, as scenarios, profiles and difference steps start."""
    p, solve_from = job.parameters, jax.jit(job.model.solve_from)
    first_guess = jax.jit(job.model.first_guess)(p)
    cold = timed(lambda: solve_from(p, first_guess))
    found = [
        Measurement("solve, with every series and check", cold.best, "s"),
        Measurement("compiling the solve", cold.first - cold.best, "s"),
    ]
    nearby = {"a difference step": p.replace(M=p.M * (1 + 1e-6)), "scenario II": p.replace(lag=0)}
    for name, moved in nearby.items():
        warm = timed(functools.partial(solve_from, moved, cold.result.guess))
        if failure := warm.result.failure():
            raise hmjax.SolveError(failure)
        found.append(
            Measurement(f"{name}, started warm", warm.best / cold.best, "solves", at_most=1)
        )
    return found


def cost_of_derivatives(job: hmjax.Job) -> list[Measurement]:
    """Each timing includes a solve from scratch."""

    def moments(values: dict[str, jax.Array]) -> jax.Array:
        return job.moments(job.parameters.replace(**values))

    values = {name: getattr(job.parameters, name) for name in job.free.names}
    solve = timed(functools.partial(jax.jit(moments), values), 3)
    both = timed(functools.partial(jax.jit(jax.jacfwd(moments)), values), 3)
    if not np.isfinite([solve.result, *both.result.values()]).all():
        raise hmjax.SolveError("The built-in job did not solve, so its timings mean nothing.")
    return [
        Measurement("compiling the moment Jacobian", both.first - both.best, "s"),
        Measurement("moment Jacobian", both.best / solve.best - 1, "further solves", at_most=2),
    ]


def peak_memory() -> Measurement:
    """Of this process so far, so an upper bound if other benchmarks ran before."""
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return Measurement("peak memory", peak / 1e9, "GB", at_most=4)


def run(quick: bool) -> list[Measurement]:
    job = hmjax.load("longevity-gap")
    found = against_damping(job, quick) + warm_starts(job) + cost_of_derivatives(job)
    if not quick:
        hmjax.counterfactuals(job)  # batches, for the memory that they take
    return [*found, peak_memory()]
