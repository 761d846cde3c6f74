"""The one batched runner: vmap on each device, sharded over all devices of all processes."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from hmjax.smm.monitor import Monitor

MemberFunction = Callable[[Any, Any], Any]  # (shared, member) -> result


def take(tree: Any, rows: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[rows], tree)


def put(tree: Any, rows: Any, values: Any) -> None:
    jax.tree.map(lambda leaf, value: leaf.__setitem__(rows, value), tree, values)


def zeros(count: int, like: Any) -> Any:
    return jax.tree.map(lambda leaf: np.zeros((count, *leaf.shape), leaf.dtype), like)


def devices() -> list[Any]:
    default = jax.config.values["jax_default_device"]
    return jax.devices(getattr(default, "platform", default))


@functools.lru_cache(maxsize=32)
def _sharded(function: MemberFunction, mesh: Mesh) -> Callable[[Any, Any], Any]:
    def on_device(shared: Any, members: Any) -> Any:
        if len(jax.tree.leaves(members)[0]) == 1:  # under vmap, both sides of a branch would run
            return take(function(shared, take(members, 0)), None)
        return jax.vmap(function, (None, 0))(shared, members)

    # shard_map lets each device leave its loops when its own members are done.
    whole, split = PartitionSpec(), PartitionSpec("members")
    return jax.jit(
        jax.shard_map(
            on_device, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False
        )
    )


class Runner:
    """Applies `function(shared, member)` to `size` members at once, `batch_size` a device."""

    def __init__(self, function: MemberFunction, shared: Any, count: int, batch_size: int) -> None:
        self._mesh = Mesh(np.array(devices()), ("members",))
        self._run = _sharded(function, self._mesh)
        self._shared = self._place(jax.device_get(shared), PartitionSpec())
        self.size = self._mesh.size * min(batch_size, math.ceil(count / self._mesh.size))

    def _place(self, tree: Any, spec: PartitionSpec) -> Any:
        sharding = NamedSharding(self._mesh, spec)
        if jax.process_count() == 1:
            return jax.device_put(tree, sharding)
        return jax.tree.map(
            lambda leaf: jax.make_array_from_callback(
                np.shape(leaf), sharding, np.asarray(leaf).__getitem__
            ),
            tree,
        )

    def __call__(self, members: Any) -> Any:
        """Run at most `size` members. Every process gets every result, as NumPy arrays."""
        count = len(jax.tree.leaves(members)[0])
        padded = take(members, np.minimum(np.arange(self.size), count - 1))
        results = self._run(self._shared, self._place(padded, PartitionSpec("members")))
        if jax.process_count() > 1:
            from jax.experimental.multihost_utils import process_allgather

            results = process_allgather(results, tiled=True)
        return take(jax.device_get(results), slice(count))


def sweep(
    function: MemberFunction,
    shared: Any,
    members: np.ndarray,
    batch_size: int,
    monitor: Monitor,
    stage: str,
) -> Any:
    """`function(shared, row)` for every row of `members`, in bounded memory, resumably."""
    count = len(members)
    runner = Runner(function, shared, count, batch_size)
    blank = zeros(count, jax.eval_shape(function, shared, members[0]))
    state = monitor.restore(stage, {"done": np.int64(0), "results": blank})
    while state["done"] < count:
        rows = slice(state["done"], min(state["done"] + runner.size, count))
        put(state["results"], rows, runner(members[rows]))
        state["done"] = np.int64(rows.stop)
        monitor.update(stage, state, int(rows.stop), count, "")
    return state["results"]
