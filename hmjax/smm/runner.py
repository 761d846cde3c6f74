"""A function under vmap on each of a process's devices, in batches that fit them."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from hmjax.smm import sizing
from hmjax.smm.batch import join, take

MemberFunction = Callable[[Any, Any], Any]  # (shared, member) -> result
WHOLE, SPLIT = PartitionSpec(), PartitionSpec("members")


@functools.lru_cache(maxsize=32)
def _sharded(function: MemberFunction, mesh: Mesh) -> Any:
    def on_device(shared: Any, members: Any) -> Any:
        if len(jax.tree.leaves(members)[0]) == 1:  # under vmap, both sides of a branch would run
            return take(function(shared, take(members, 0)), None)
        return jax.vmap(function, (None, 0))(shared, members)

    # shard_map lets each device leave its loops when its own members are done.
    return jax.jit(
        jax.shard_map(
            on_device, mesh=mesh, in_specs=(WHOLE, SPLIT), out_specs=SPLIT, check_vma=False
        )
    )


class Runner:
    """Applies `function(shared, member)` to members that are stacked along a first axis."""

    def __init__(
        self,
        function: MemberFunction,
        shared: Any,
        member: Any,
        wanted: sizing.Wanted,
        one: float = 0.0,
    ) -> None:
        """`shared` and `member` are examples. One member is known to need `one` bytes or so."""
        mesh = Mesh(np.array(sizing.devices()), ("members",))
        self._whole, self._split = (NamedSharding(mesh, each) for each in (WHOLE, SPLIT))
        self._run, self._devices = _sharded(function, mesh), mesh.size

        def lower(size: int) -> Any:
            def stacked(leaf: Any) -> np.ndarray:
                return np.broadcast_to(leaf, (size * mesh.size, *np.shape(leaf)))

            members = sizing.abstract(jax.tree.map(stacked, member), self._split)
            return self._run.lower(sizing.abstract(shared, self._whole), members)

        self.batch = sizing.Batch(lower, wanted, one)

    def placed(self, shared: Any) -> Any:
        """On every device, so that later calls need not copy it."""
        return jax.device_put(shared, self._whole)

    def __call__(self, shared: Any, members: Any) -> Any:
        count, done, parts = len(jax.tree.leaves(members)[0]), 0, []
        shared = self.placed(shared)

        def next_part(size: int) -> Any:
            # The last batch is padded: a shorter one would compile again.
            padded = take(members, np.minimum(done + np.arange(size * self._devices), count - 1))
            return jax.device_get(self._run(shared, jax.device_put(padded, self._split)))

        while done < count:
            parts.append(self.batch.run(next_part))
            done += len(jax.tree.leaves(parts[-1])[0])
        return take(join(parts), slice(count))
