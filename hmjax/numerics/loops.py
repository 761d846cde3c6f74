"""Loops that suit the device.

After each turn of a loop whose end depends on data, a GPU waits for the host to read that end.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

State = TypeVar("State")
RUNNING: dict[Any, Any] = {lax.add: lax.cumsum, lax.max: lax.cummax, lax.min: lax.cummin}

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


def for_each(function: Callable[[Any], Any], members: Any) -> Any:
    """`lax.map`, which keeps a CPU's cache warm. On a GPU all members share their launches."""
    return jax.vmap(function)(members) if on_gpu() else lax.map(function, members)


def while_loop(
    unfinished: Callable[[State], Any],
    advance: Callable[[State], State],
    start: State,
    turns: int = 1,
    first: int = 0,
) -> State:
    """`lax.while_loop`. A GPU takes `first` turns before it waits, and then `turns` between waits.

    It discards any that prove too many.
    """
    if not on_gpu():
        return lax.while_loop(unfinished, advance, start)

    def turn(_: Any, state: State) -> State:
        going = unfinished(state)
        return jax.tree.map(lambda new, old: jnp.where(going, new, old), advance(state), state)

    start = lax.fori_loop(0, first, turn, start) if first else start
    several = advance if turns == 1 else functools.partial(lax.fori_loop, 0, turns, turn)
    return lax.while_loop(unfinished, several, start)


def running(combine: Callable[[Array, Array], Array], rows: Array, reverse: bool = False) -> Array:
    """Running sums, maxima or minima along the last axis, by `lax.add`, `lax.max` or `lax.min`.

    XLA's own take a few launches on a GPU, but on a CPU up to eight times as long as a plain loop.
    """
    if on_gpu():
        return RUNNING[combine](rows, rows.ndim - 1, reverse)
    columns = jnp.moveaxis(rows, -1, 0)
    start = jnp.zeros_like(columns[0]) if combine is lax.add else columns[-1 if reverse else 0]
    _, found = lax.scan(lambda *pair: (combine(*pair),) * 2, start, columns, reverse=reverse)
    return jnp.moveaxis(found, 0, -1)
