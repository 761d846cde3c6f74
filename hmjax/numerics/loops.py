"""Loops that suit the device.

After each turn of a loop whose end depends on data, a GPU waits for the host to read that end.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

State = TypeVar("State")

_tracing_for_gpu = jax.make_user_context(default_value=False)


def on_gpu() -> bool:
    """Whether what is being traced is meant for one. Either way, its results are the same."""
    default = jax.config.values["jax_default_device"]
    platform = getattr(default, "platform", default) or jax.default_backend()
    return bool(_tracing_for_gpu.value) or platform != "cpu"


def as_on_gpu() -> contextlib.AbstractContextManager[Any]:
    """Within it, a machine without a GPU traces the programs that one would run."""
    return _tracing_for_gpu(True)


def unrolled(steps: int) -> int:
    """For a scan's `unroll`. On a GPU, steps that are compiled together share their launches."""
    return steps if on_gpu() else 1


def while_loop(
    unfinished: Callable[[State], Any], advance: Callable[[State], State], start: State, turns: int
) -> State:
    """`lax.while_loop`. A GPU takes so many `turns` between waits, and discards any too many."""
    if turns == 1 or not on_gpu():
        return lax.while_loop(unfinished, advance, start)

    def turn(_: Any, state: State) -> State:
        going = unfinished(state)
        return jax.tree.map(lambda new, old: jnp.where(going, new, old), advance(state), state)

    return lax.while_loop(unfinished, lambda state: lax.fori_loop(0, turns, turn, state), start)
