"""A search's settings, what all searches of a problem share, and the ways in which one ends."""

import enum
from dataclasses import dataclass

import numpy as np

from hmjax.smm.problem import Problem

MAX_STEPS = {"lm": 300, "lbfgs": 3_000, "adam": 10_000}


class Outcome(enum.IntEnum):
    running = 0
    converged = 1
    stalled = 2
    out_of_steps = 3
    no_solution_at_start = 4
    flat = 5
    infeasible = 6
    unbounded = 7


@dataclass(frozen=True)
class Settings:
    optimizer: str = "lm"
    learning_rate: float = 0.01
    tolerance: float = 1e-7
    max_steps: int = MAX_STEPS["lm"]
    derivatives: str = "auto"


@dataclass(frozen=True)
class Setup:
    """What all searches of one problem share."""

    settings: Settings
    whitener: np.ndarray  # from an evaluation's values to residuals; it gives limits no weight
    log: np.ndarray
    limit_rows: slice  # of the values
    limits: tuple[np.ndarray, np.ndarray]
    autodiff: bool
    simulated: bool
    seed: int
    unit: float = 1.0  # the residual that a typical moment's standard error makes
    tolerances: bool = False  # whether those are mere scales, which may dwarf the moments
    noise_unknown: bool = False  # whether the simulation's noise must be measured

    @classmethod
    def of(
        cls, problem: Problem, settings: Settings, autodiff: bool, simulated: bool, seed: int
    ) -> "Setup":
        moments, limits, penalty_rows = len(problem.targets), problem.limits, len(problem.penalty)
        rows = slice(moments, moments + len(limits.labels))
        whitener = np.zeros((moments + penalty_rows, rows.stop + penalty_rows))
        whitener[:moments, :moments], whitener[moments:, rows.stop :] = (
            problem.whitener,
            np.eye(penalty_rows),
        )
        ends = (limits.lower, limits.upper)
        return cls(settings, whitener, problem.box.log, rows, ends, autodiff, simulated, seed)

    @property
    def limited(self) -> bool:
        return bool(len(self.limits[0]))


def other_seed(seed: int, number: int) -> int:
    return int(np.random.SeedSequence([int(seed), number]).generate_state(1)[0])
