"""A model class that JAX traces anew whenever its code may have changed.

JAX keeps a trace for each class, and so would miss a constant or a helper changed between jobs.
"""

import inspect
import itertools
import operator
import sys
import types

import jax

from hmjax.model import Model

BUILT_IN = "hmjax.models."
TRACED = (BUILT_IN, "hmjax.numerics.", "hmjax.households.", "hmjax.moments")
KEPT = 100  # classes whose programs JAX may hold
_made = itertools.count(1)
_latest: dict[type[Model], tuple[list[object], type[Model]]] = {}


def as_it_is_now(kind: type[Model]) -> type[Model]:
    """A user's class is new for each job; a built-in one only after its code has been patched."""
    if not kind.__module__.startswith(BUILT_IN):
        return _twin(kind)
    now = _definitions()
    before, twin = _latest.get(kind, (now, kind))
    # A module imported since then only adds to the end of the list.
    if not all(map(operator.is_, before, now)):
        twin = _twin(kind)
    _latest[kind] = now, twin
    return twin


def _twin(kind: type[Model]) -> type[Model]:
    if next(_made) % KEPT == 0:  # or a long loop of jobs uses up the process's memory maps
        jax.clear_caches()
    names = {name: getattr(kind, name) for name in ("__module__", "__qualname__", "__doc__")}
    return types.new_class(kind.__name__, (kind,), {}, lambda new: new.update(names))


def _definitions() -> list[object]:
    """Every function and constant of the modules that a built-in model's trace runs through."""
    found: list[object] = []
    for name, module in list(sys.modules.items()):
        for value in vars(module).values() if name.startswith(TRACED) else ():
            if inspect.isclass(value) and value.__module__ == name:
                found += [each for key, each in vars(value).items() if not key.startswith("__")]
            elif not inspect.ismodule(value):
                found.append(value)
    return found
