"""A search's settings, what all searches of a problem share, and the ways in which one ends."""

import enum
from dataclasses import dataclass
from typing import Any

import numpy as np

from hmjax.smm.objective.residuals import Criterion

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
    out_of_time = 8  # only further starts are given a time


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
    criterion: Criterion
    autodiff: bool
    simulated: bool
    seed: int
    unit: float = 1.0  # the residual that a typical moment's standard error makes
    tolerances: bool = False  # whether those are mere scales, which may dwarf the moments
    noise_unknown: bool = False  # whether the simulation's noise must be measured
    jumps: bool = False  # whether the model says that its moments do
    trusted: bool = False  # whether the slopes have been tested nearby, as for a bootstrap
    provisional: bool = False  # whether the search only supplies another's start
    confirmed: Any = np.nan  # the values at a minimum that another search has confirmed

    @property
    def limited(self) -> bool:
        return bool(len(self.criterion.limit_rows))

    @property
    def exact(self) -> bool:
        """Whether the job insists on autodiff."""
        return self.settings.derivatives == "exact"
