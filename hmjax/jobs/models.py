"""Finding a job's model: built in, in the user's file, or a plain function."""

import contextlib
import dataclasses
import functools
import hashlib
import importlib
import inspect
import sys
import traceback
import types
import typing
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
from pydantic import TypeAdapter, ValidationError

from hmjax import models
from hmjax.errors import HmjaxError, InputError, unknown
from hmjax.jobs.inputs import source_record
from hmjax.model import Axis, Model, Parameters, Series, Solution, parameter
from hmjax.model.parameters import declarations

PURITY_HINT = (
    " Inside a model use jax.numpy, not NumPy or math; jnp.where, not `if`, on parameters; "
    "and declare sizes with `option`."
)


@contextlib.contextmanager
def blamed_on_model(name: str) -> Iterator[None]:
    """Turn an exception in the user's code into a message with its line."""
    try:
        yield
    except HmjaxError:
        raise
    except Exception as error:
        if name in models.REGISTRY:
            raise
        libraries = (str(Path(__file__).parents[1]), str(Path(jax.__file__).parents[1]), "<")
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if not frame.filename.startswith(libraries)]
        place = f" at {Path(own[-1].filename).name}, line {own[-1].lineno}" if own else ""
        cause = (str(error).strip().splitlines() or [""])[0].rstrip(".")
        traced = isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError)
        raise InputError(
            f"The model {name} fails{place}: {type(error).__name__}: {cause}.{PURITY_HINT * traced}"
        ) from error


def find(name: str, folder: Path) -> tuple[Any, dict[str, str] | None]:
    """The class or function that `model = name` means, and the record of its file if it has one."""
    if name in models.REGISTRY:
        module = importlib.import_module(f"hmjax.models.{models.folder(name).name}")
        return getattr(module, models.REGISTRY[name].class_name), None
    file, _, attribute = name.rpartition(":")
    if not file.endswith(".py"):
        if name.endswith(".py"):
            raise InputError(f'Name the class or function too, as in model = "{name}:MyModel".')
        raise unknown("model", name, models.REGISTRY)
    path = (folder / file).absolute()
    try:
        code = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read the model file {path}: {error.strerror}. "
            "Its path is relative to the job file."
        ) from None
    with blamed_on_model(name):
        module = _run(path, code)
    if not callable(getattr(module, attribute, None)):
        own = [
            k for k, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        ]
        raise unknown("model", attribute, own, str(path))
    return getattr(module, attribute), source_record("model", path, code, f"{path.name}: code")


@functools.cache
def _run(path: Path, code: bytes) -> types.ModuleType:
    """Once for each version of a file, so that its classes keep their compiled functions."""
    module = types.ModuleType(f"hmjax_user_model_{hashlib.sha256(code).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    loaded = set(sys.modules)
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(code, path, "exec"), vars(module))
    finally:
        sys.path.remove(str(path.parent))
        # Another model's folder may hold other modules of the same names.
        for name in set(sys.modules) - loaded:
            top = name.partition(".")[0]
            if top not in loaded and any((path.parent / n).exists() for n in (top, f"{top}.py")):
                del sys.modules[name]
    return module


def as_class(model: Any, parameters: Mapping[str, Any]) -> type[Model]:
    """A function becomes a model whose parameters are those that the job names."""
    if not inspect.isclass(model) and callable(model):
        sizes = {k: len(v) if isinstance(v, list) else None for k, v in parameters.items()}
        return _function_model(model, tuple(sorted(sizes.items())))
    if not (inspect.isclass(model) and issubclass(model, Model)):
        raise InputError(f"{model!r} is no model. Give a subclass of hmjax.Model, or a function.")
    kind = getattr(model, "parameter_type", None)
    if not (inspect.isclass(kind) and issubclass(kind, Parameters)):
        raise InputError(
            f"{model.__name__} needs `parameter_type`, a subclass of hmjax.Parameters."
        )
    for owner, declare in ((kind, "parameter"), (model, "option")):
        for field in dataclasses.fields(owner):
            if field.name not in {*declarations(owner), "seed"} and not field.metadata.get(
                "static"
            ):
                raise InputError(
                    f"Declare {owner.__name__}.{field.name} with hmjax.{declare}(...)."
                )
    return model


def with_options(kind: type[Model], given: Mapping[str, Any], seed: int) -> Model:
    declared = declarations(kind)
    options = {}
    for name, value in given.items():
        if name not in declared:
            raise unknown("option", name, declared)
        try:
            annotation = typing.get_type_hints(kind)[name]
            options[name] = TypeAdapter(annotation).validate_python(value, strict=annotation is int)
        except ValidationError as error:
            raise InputError(
                f"Option {name}: {error.errors()[0]['msg']}; found {value!r}."
            ) from None
        domain = declared[name].domain
        if isinstance(options[name], int | float) and not domain.contains(options[name]):
            raise InputError(f"Option {name} = {value} must be {domain}.")
    return kind(seed=seed, **options)


def _function_model(
    function: Callable[..., Any], sizes: tuple[tuple[str, int | None], ...]
) -> type[Model]:
    """A new class each time, so that the function is traced with what it now closes over."""
    fields: dict[str, Any] = {}
    for name, size in sizes:
        if "[" in name:
            continue
        if not name.isidentifier() or hasattr(Parameters, name):
            raise InputError(f"{name!r} cannot name a parameter. Choose another name.")
        axes = () if size is None else (Axis(f"{name}_index", range(size)),)
        fields[name] = parameter(None, "a parameter of the function", axes=axes)
    namespace = {"__annotations__": dict.fromkeys(fields, jax.Array), **fields}
    takes_key = "key" in (named := inspect.signature(function).parameters) or (
        sum(each.default is each.empty for each in named.values()) > 1
    )

    class FunctionModel(Model):
        parameter_type = types.new_class(
            "Arguments", (Parameters,), {}, lambda n: n.update(namespace)
        )
        title = getattr(function, "__name__", "")

        def solve(self, parameters: Any) -> Solution:
            values = {name: getattr(parameters, name) for name in fields}
            result = function(values, self.key) if takes_key else function(values)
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
    shape = jnp.asarray(value).shape
    return Series(value, *(Axis(f"{name}_index{i or ''}", range(n)) for i, n in enumerate(shape)))
