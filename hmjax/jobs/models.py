"""Finding a job's model: built in, in the user's file, or a plain function."""

import dataclasses
import importlib
import inspect
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from hmjax import models
from hmjax.errors import InputError, unknown
from hmjax.jobs.function_models import function_model
from hmjax.jobs.inputs import source_record
from hmjax.jobs.model_errors import blamed_on_model
from hmjax.jobs.retracing import as_it_is_now
from hmjax.jobs.user_code import run_file
from hmjax.model import Model, Parameters
from hmjax.model.parameters import declarations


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
        module = run_file(path, code)
    if not callable(getattr(module, attribute, None)):
        own = [
            k for k, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        ]
        raise unknown("model", attribute, own, str(path))
    return getattr(module, attribute), source_record("model", path, code, f"{path.name}: code")


def as_class(model: Any, parameters: Mapping[str, Any]) -> type[Model]:
    """A function becomes a model whose parameters are those that the job names."""
    if not inspect.isclass(model) and callable(model):
        return function_model(model, parameters)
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
    return as_it_is_now(model)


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
