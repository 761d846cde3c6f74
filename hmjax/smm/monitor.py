"""How a long computation reports progress, and hands over its state to be saved."""

from typing import TypeVar

State = TypeVar("State")


class Monitor:
    """Does nothing. A run folder's monitor saves checkpoints, and raises to stop a run."""

    def restore(self, stage: str, fresh: State) -> State:
        """The saved state of a stage, shaped like `fresh`; or `fresh` if there is none."""
        return fresh

    def update(self, stage: str, state: object, done: int, total: int | None, note: str) -> None:
        """Called after each step with a pytree of arrays from which the stage can go on."""
