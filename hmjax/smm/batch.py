"""A process's devices, and work shared among processes."""

import os
import pickle
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from hmjax.smm.monitor import Monitor

Pause = Callable[[], None]
Result = TypeVar("Result")


def take(tree: Any, rows: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[rows], tree)


def join(trees: Sequence[Any], how: Callable[..., Any] = np.concatenate) -> Any:
    return jax.tree.map(lambda *leaves: how(leaves), *trees)


def _platform() -> Any:
    default = jax.config.values["jax_default_device"]
    return getattr(default, "platform", default)


def devices() -> list[Any]:
    """This process's own."""
    return jax.local_devices(backend=_platform())


def _cpus() -> list[Any]:
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError:  # JAX_PLATFORMS leaves them out
        return []


def cores() -> int:
    """This process's own. Each is one of JAX's CPU devices, whatever the models are solved on."""
    return len(_cpus()) or os.cpu_count() or 1


def host() -> Any:
    """The device for small programs that the host waits for."""
    return (_cpus() or devices())[0]


def device_count() -> int:
    """Of all processes."""
    return jax.device_count(_platform())


def gather(value: Result) -> list[Result]:
    """Every process's value, in their order. All must call this at the same point of a run."""
    if jax.process_count() == 1:
        return [value]
    content = np.frombuffer(pickle.dumps(value), np.uint8)
    sizes = _gather_rows(np.array([len(content)]))[:, 0]
    padded = np.pad(content, (0, 2 ** int(sizes.max()).bit_length() - len(content)))
    return [pickle.loads(row.tobytes()) for row in _gather_rows(padded)]


def _gather_rows(row: np.ndarray) -> np.ndarray:
    # Through one device of each process, since processes may have different numbers of them.
    first = {each.process_index: each for each in reversed(jax.devices(_platform()))}
    mesh = Mesh(np.array([first[rank] for rank in sorted(first)]), ("processes",))
    rows = jax.make_array_from_single_device_arrays(
        (mesh.size, len(row)),
        NamedSharding(mesh, PartitionSpec("processes")),
        [jax.device_put(row[None], first[jax.process_index()])],
    )
    everywhere = jax.jit(_identity, out_shardings=NamedSharding(mesh, PartitionSpec()))
    return np.asarray(everywhere(rows).addressable_data(0))


def _identity(value: Result) -> Result:
    return value


def shared_out(work: Callable[[range], Result], count: int) -> list[Result]:
    """Each process does `work` on its part of `count` items, and gets every process's result.

    Parts are in proportion to devices; a single item is the first process's. So no decision rests
    on two machines rounding alike. A process's error is raised in all.
    """
    if jax.process_count() == 1:
        return [work(range(count))]
    owners = np.bincount([each.process_index for each in jax.devices(_platform())])
    ends = np.ceil(np.append(0, np.cumsum(owners)) * count / owners.sum()).astype(int)
    part = range(*ends[jax.process_index() : jax.process_index() + 2])
    own: list[Any]
    try:
        own = [work(part)] if part else []
    except Exception as error:
        own = [error]
    results = [result for each in gather(own) for result in each]
    for result in results:
        if isinstance(result, Exception):
            raise result
    return results


def once(work: Callable[[], Result]) -> Result:
    """`work()` in the first process, with its result in all."""
    return shared_out(lambda _: work(), 1)[0]


def once_in_steps(work: Callable[[Pause], Result], pause: Pause) -> Result:
    """As `once`. Whenever the work calls its argument, every process calls `pause`."""
    if jax.process_count() == 1:
        return work(pause)
    pausing = False

    def together() -> None:
        nonlocal pausing
        pausing = gather(True)[0]
        pause()
        pausing = False

    outcome: Any = None
    if jax.process_index() == 0:
        try:
            outcome = work(together)
        except Exception as error:
            if pausing:  # the others have raised it too
                raise
            outcome = error
    while gather(False)[0]:
        pause()
    if isinstance(outcome := gather(outcome)[0], Exception):
        raise outcome
    return outcome


def sweep(
    function: Callable[[np.ndarray], dict[str, np.ndarray]],
    members: np.ndarray,
    batch_size: int,
    monitor: Monitor,
    stage: str,
) -> dict[str, np.ndarray]:
    """Named arrays with a row for every row of `members`, in bounded memory, resumably."""
    count, results = len(members), monitor.restore(stage)
    done = int(results.pop("done", 0))
    while done < count:
        rows = members[done : done + batch_size * device_count()]
        found = join(shared_out(lambda part, rows=rows: function(rows[part]), len(rows)))  # type: ignore[misc]
        for name, values in found.items():
            if name not in results:
                results[name] = np.zeros((count, *values.shape[1:]), values.dtype)
            results[name][done : done + len(rows)] = values
        done += len(rows)
        state = results | {"done": np.array(done)}
        monitor.update(stage, state.copy, done, count, "")
    return results
