"""Commands that run inside another, on one checkpoint and one display."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np

from hmjax.smm.monitor import Monitor, State

_one_at_a_time = threading.Lock()


class Part(Monitor):
    """Gives its stages a name of their own. Parts of one run may work in several threads."""

    def __init__(self, whole: Monitor, name: str, ended: threading.Event | None = None) -> None:
        """Once `ended` is set, the part stops at its next step."""
        self._whole, self._name, self._ended = whole, name.replace(":", ";"), ended

    def restore(self, stage: str) -> State:
        return self._whole.restore(f"{self._name}, {stage}")

    def update(
        self, stage: str, state: Callable[[], State], done: int, total: int | None, note: str
    ) -> None:
        # A copy, since another part may save the checkpoint while this one is in mid-step.
        arrays = {name: np.array(each) for name, each in state().items()}
        with _one_at_a_time:
            self._whole.update(f"{self._name}, {stage}", arrays.copy, done, total, note)
        if self._ended and self._ended.is_set():
            raise KeyboardInterrupt

    def doing(self, activity: str) -> AbstractContextManager[None]:  # type: ignore[override]
        return self._whole.doing(f"{self._name}: {activity}")
