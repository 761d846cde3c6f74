"""Keeps the traced Jacobian program of built-in models on disk.

JAX caches compiled code but traces anew in each process, which would be most of a warm estimate's
time. A stored program is found by a hash of all that it was traced from. That cannot be known
for a user's model, which may depend on anything, so those are always traced.
"""

import contextlib
import functools
import hashlib
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np

from hmjax.files import atomic
from hmjax.model.parameters import declarations
from hmjax.smm import objective
from hmjax.smm.objective import Evaluation
from hmjax.smm.problem import Problem
from hmjax.version import IMPORTED_AT

Linearizer = Callable[[Problem, Any, Any, Any], Evaluation]
_programs: dict[Path, Linearizer] = {}


@functools.cache
def _source_hash() -> str | None:
    """None if the code on disk may no longer be the code that runs."""
    paths = sorted(Path(__file__).parents[1].rglob("*.py"))
    if not paths or max(path.stat().st_mtime for path in paths) >= IMPORTED_AT:
        return None
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def _path(problem: Problem) -> Path | None:
    settings, model = jax.config.values, problem.model
    folder = settings["jax_compilation_cache_dir"]
    usable = folder and "://" not in folder and settings["jax_enable_compilation_cache"]
    built_in = type(model).__module__.startswith("hmjax.models.")
    if not (usable and built_in and _source_hash()) or settings["jax_disable_jit"]:
        return None
    origin = (
        _source_hash(),
        (jax.__version__, jax.lib.__version__, eqx.__version__, np.__version__),
        (jax.export.default_export_platform(), settings["jax_default_prng_impl"]),
        (type(model).__name__, [getattr(model, name) for name in declarations(model)]),
        (problem.free, problem.moments.series),
        [(leaf.shape, leaf.dtype.name) for leaf in jax.tree.leaves(problem)],
    )
    return Path(folder) / f"linearize-{hashlib.sha256(repr(origin).encode()).hexdigest()}-traced"


def linearizer(problem: Problem) -> Linearizer:
    """`objective.linearize` for problems shaped like this one, not for use under vmap."""
    path = _path(problem)
    if path is None:
        return objective.linearize
    if path not in _programs:
        _programs[path] = _stored(problem, path)
    return _programs[path]


def _stored(problem: Problem, path: Path) -> Linearizer:
    example = (problem, np.zeros(len(problem.free)), objective.blank_guess(problem), np.True_)
    leaves, inputs = jax.tree.flatten(example)
    layout = objective.layout(problem.model, problem.parameters)
    outputs: Any = jax.tree.structure(Evaluation(0, 0, 0, layout, 0, 0, 0, 0))

    def flat(*leaves: Any) -> list[Any]:
        return outputs.flatten_up_to(objective.linearize(*jax.tree.unflatten(inputs, leaves)))

    try:
        stored = bytearray(zlib.decompress(path.read_bytes()))
    except (OSError, zlib.error):
        shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
        stored = jax.export.export(jax.jit(flat))(*shapes).serialize()
        with contextlib.suppress(OSError), atomic(path) as file:
            file.write(zlib.compress(stored))
    program = jax.jit(jax.export.deserialize(stored).call)
    return lambda *arguments: jax.tree.unflatten(outputs, program(*jax.tree.leaves(arguments)))


def linearize_cold(problem: Problem, values: np.ndarray) -> Evaluation:
    """The moments and their Jacobian, from the program that a search uses."""
    guess = objective.blank_guess(problem)
    return jax.device_get(linearizer(problem)(problem, values, guess, np.True_))
