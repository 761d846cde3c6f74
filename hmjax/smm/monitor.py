"""How a long computation reports progress, and hands over its state to be saved."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

State = dict[str, np.ndarray]


class Monitor:
    """Does nothing. A run folder's monitor saves checkpoints, and raises to stop a run."""

    def restore(self, stage: str) -> State:
        """The saved state of a stage; empty if there is none."""
        return {}

    def update(
        self, stage: str, state: Callable[[], State], done: int, total: int | None, note: str
    ) -> None:
        """Called after each step. `state` gives the arrays from which the stage can go on."""

    @contextlib.contextmanager
    def doing(self, activity: str) -> Iterator[None]:
        """Round work that has no steps, such as compiling."""
        yield
