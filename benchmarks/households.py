"""The two household examples against sequence-jacobian and HARK, compiled on both sides.

The peers keep their default tolerances, which are looser than ours, and sequence-jacobian its
narrow bracket for beta. Its Jacobians need two-sided differences to be right to 1e-5.
"""

import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import hmjax
from benchmarks import households_hark, households_sequence_jacobian
from benchmarks.timing import Measurement, Timing, timed
from hmjax import households as hh

EXAMPLES = Path(__file__).parent.parent / "docs" / "examples"


def run(quick: bool) -> list[Measurement]:
    return krusell_smith(repeats=1 if quick else 5) + life_cycle(repeats=1 if quick else 3)


def krusell_smith(repeats: int) -> list[Measurement]:
    job = hmjax.load(EXAMPLES / "krusell_smith.toml")
    model: Any = job.model
    p = job.parameters
    peer = households_sequence_jacobian.KrusellSmith(
        p.entries(), model.states, model.points, model.periods
    )

    def compiled(function: Any, *arguments: Any) -> Timing:
        jitted = jax.jit(function)
        return timed(lambda: jitted(p, *arguments), repeats)

    def household_jacobians(p: Any, steady: hh.SteadyState) -> dict:
        return hh.jacobians(model.household(p), steady, ["r", "w"], model.periods)

    calibration, their_calibration = compiled(model.steady_state), timed(peer.calibrate, repeats)
    steady, theirs = calibration.result, their_calibration.result
    beta_gap = abs(float(steady.inputs["beta"]) - theirs["beta"])

    jacobians = compiled(household_jacobians, steady)
    one_sided = timed(lambda: peer.jacobians(theirs), repeats)
    two_sided = timed(lambda: peer.jacobians(theirs, twosided=True, h=1e-6), repeats)

    def jacobian_gap(other: Timing) -> float:
        return max(
            float(np.abs(jacobians.result[policy][price] - other.result[total][price]).max())
            for policy, total in (("savings", "A"), ("c", "C"))
            for price in "rw"
        )

    path = compiled(model.transition, steady)
    their_path = timed(lambda: peer.transition(theirs), repeats)
    path_gap = float(np.abs(path.result.unknowns - their_path.result).max())
    # Through the calibration too, which the transition that it is set against leaves out.
    gradient = compiled(jax.grad(lambda p: model.solve(p)["capital"].sum()))
    return [
        *_race("calibration", calibration, their_calibration, "sequence-jacobian", goal=2),
        Measurement("calibration: difference in beta", beta_gap, at_most=1e-8),
        *_race("Jacobians", jacobians, two_sided, "sequence-jacobian", goal=1),
        Measurement("Jacobians: largest difference", jacobian_gap(two_sided), at_most=1e-5),
        Measurement("Jacobians: sequence-jacobian, one-sided", one_sided.best, "s"),
        Measurement("Jacobians: largest difference, one-sided", jacobian_gap(one_sided)),
        *_race("transition", path, their_path, "sequence-jacobian", goal=5),
        Measurement("transition: largest difference", path_gap, at_most=1e-7),
        Measurement(
            "gradient in all parameters", gradient.best / path.best, "transitions", at_most=4
        ),
        Measurement("gradient: compile", gradient.first - gradient.best, "s"),
    ]


def life_cycle(repeats: int) -> list[Measurement]:
    job = hmjax.load(EXAMPLES / "life_cycle.toml")
    model: Any = job.model
    data = pd.read_csv(EXAMPLES / "scf_medians.csv")
    discount = pd.read_csv(EXAMPLES / "discount.csv")["discount"].to_numpy()
    start = [job.parameters.entries()[name] for name in ("beta", "rho")]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The option for reading shocks")
        peer = households_hark.LifeCycle(discount, model.points, model.households)
        theirs = timed(lambda: peer.estimate(data["median"], data["std_error"], start), repeats)

    def race(task: str, households: int) -> list[Measurement]:
        """Our time includes standard errors and tests of the slopes; HARK only searches."""
        sized = hmjax.load(EXAMPLES / "life_cycle.toml", options={"households": households})
        ours = timed(lambda: hmjax.estimate(sized), repeats)
        rho = ours.result.record["parameters"]["rho"]["estimate"]
        return [
            *_race(task, ours, theirs, "HARK", goal=5),
            Measurement(f"{task}: rho", rho, at_least=4.25, at_most=4.85),
        ]

    return [
        *race("SCF estimation from the distribution", 0),
        *race("SCF estimation from a panel", model.households),
        Measurement("SCF estimation: HARK's rho", float(theirs.result.x[1])),
        Measurement("SCF estimation: HARK's evaluations", theirs.result.nfev),
    ]


def _race(task: str, ours: Timing, theirs: Timing, peer: str, goal: float) -> list[Measurement]:
    return [
        Measurement(task, ours.best, "s"),
        Measurement(f"{task}: compile", ours.first - ours.best, "s"),
        Measurement(f"{task}: {peer}", theirs.best, "s"),
        Measurement(f"{task}: speed over {peer}", theirs.best / ours.best, "x", at_least=goal),
    ]
