"""A plain function as a model."""

import inspect
import keyword
import types
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from hmjax.errors import InputError
from hmjax.model import Axis, Model, Parameters, Series, Solution, parameter
from hmjax.runs.record import UNDECLARED


def _parameter_type(shapes: Mapping[str, tuple[int, ...]]) -> type[Parameters]:
    """Names such as `lambda` and `μ` cannot be written as fields, so those get stand-ins."""
    fields: dict[str, Any] = {}
    stand_ins: dict[str, str] = {}
    for name, shape in shapes.items():
        if not name.isidentifier() or hasattr(Parameters, name) or name == "self":
            raise InputError(f"{name!r} cannot name a parameter. Choose another name.")
        if keyword.iskeyword(name) or not name.isascii():
            stand_ins[name] = f"parameter_{len(stand_ins)}_"
        declared = parameter(None, UNDECLARED, axes=_axes(name, shape))
        declared.metadata = types.MappingProxyType({**declared.metadata, "name": name})
        fields[stand_ins.get(name, name)] = declared
    namespace = {"__annotations__": dict.fromkeys(fields, jax.Array), **fields}
    namespace |= {
        name: property(lambda self, field=field: getattr(self, field))  # type: ignore[misc]
        for name, field in stand_ins.items()
    }
    return types.new_class("Arguments", (Parameters,), {}, lambda new: new.update(namespace))


def function_model(function: Callable[..., Any], given: Mapping[str, Any]) -> type[Model]:
    """Its parameters are those that the job names.

    It is a new class each time, so that the function is traced with what it now closes over.
    """
    names = sorted(name for name in given if "[" not in name)
    plain = {k: v.get("value") if isinstance(v, dict) else v for k, v in given.items()}
    shapes = {name: np.array(plain[name], dtype=object).shape for name in names}
    named = inspect.signature(function).parameters
    needed = [
        each
        for each in named.values()
        if each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD
    ]
    key_by_name = "key" in named and named["key"].kind != inspect.Parameter.POSITIONAL_ONLY

    def call(values: dict[str, Any], model: Model) -> Any:
        if key_by_name:
            return function(values, key=model.key)
        return function(values, model.key) if len(needed) > 1 else function(values)

    class FunctionModel(Model):
        parameter_type = _parameter_type(shapes)
        title = getattr(function, "__name__", "")

        def solve(self, parameters: Any) -> Solution:
            values = {name: getattr(parameters, name) for name in names}
            result = call(values, self)
            if isinstance(result, Solution):
                return result
            if not isinstance(result, Mapping):
                raise InputError("A model function must return a dict of moments by name.")
            return Solution({name: _as_series(name, value) for name, value in result.items()})

    return FunctionModel


def _as_series(name: str, value: Any) -> Series:
    if isinstance(value, Series):
        return value
    if isinstance(value, Mapping):
        return Series(jnp.array(list(value.values())), Axis(f"{name}_label", value))
    return Series(value, *_axes(name, jnp.asarray(value).shape))


def _axes(name: str, shape: tuple[int, ...]) -> tuple[Axis, ...]:
    return tuple(Axis(f"{name}_index{i or ''}", range(size)) for i, size in enumerate(shape))
