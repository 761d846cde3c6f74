"""The generated parts of the site: from docstrings, the job file's schema and the models."""

import importlib
import inspect
from collections.abc import Iterable, Sequence
from typing import Any, Literal, get_args, get_origin, get_type_hints

import numpy as np
import tomlkit
import typer

import hmjax
from hmjax import data
from hmjax.cli import app
from hmjax.data.source import Panel, Replicates
from hmjax.jobs import sources, spec
from hmjax.model.parameters import declarations
from hmjax.models import REGISTRY

MEMBERS = {
    "Job": "moments, loss, resolved",
    "Result": "latex, figures",
    "Parameters": "replace, entries, validate",
    "Solution": "ok, status, pick, failure, warnings",
    "Series": "at",
    "Plan": "first",
    "CRRA": "marginal, inverse_marginal",
    "Model": "",
}
NUMERICS = {
    "roots": ["newton", "implicit", "Root"],
    "fixed_points": ["fixed_point", "implicit_fixed_point", "FixedPoint"],
    "markov": ["gauss_hermite"],
}
# Each with the schema whose keys it shares, and does not repeat.
SECTIONS = {
    "Top level": (spec.Spec, None),
    "`[targets.NAME]`": (sources.Target, data.Statistic),
    "A profile under `[parameters]`": (sources.Profile, data.Source),
    "Keys of any data file": (data.Source, None),
    "Keys of a survey": (data.Statistic, data.Source),
    "`replicates`": (Replicates, None),
    "`panel`": (Panel, None),
    "`[estimate]`": (spec.Estimate, None),
    "An entry of `free`": (spec.Free, None),
    "An entry of `limits`": (spec.Limit, None),
    "`[estimate.covariance]`": (sources.Covariance, data.Source),
    "`[optimize]`": (spec.Optimize, None),
    "`[grid]`": (spec.Grid, None),
    "`[sensitivity]`": (spec.Sensitivity, None),
}
CONTENTS = {
    "Learn": "ideas tutorial gallery",
    "Guides": "writing-a-model micro-data data-files job-files intervals troubleshooting limits "
    "households transition-paths gpus-and-clusters python coming-from",
    "Models": "models/health-prices models/health-rbc models/longevity-gap "
    "models/medical-expansion models/retiree-saving models/fiscal-projection",
    "Reference": "commands methods reference/api reference/job-file reference/flags "
    "reference/models benchmarks data-credits examples/SOURCES contributing",
}


def _table(heads: str, rows: Iterable[Sequence[object]]) -> str:
    lines = [heads.split(), ["---"] * len(heads.split()), *rows]
    cells = [[str(each).replace("|", r"\|").replace("$", r"\$") for each in line] for line in lines]
    return "\n".join(f"| {' | '.join(line)} |" for line in cells) + "\n\n"


def _code(value: Any) -> str:
    shown = isinstance(value, str | int | float)
    return f"`{tomlkit.item(value).as_string()}`" if shown else ""


def _choices(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for each in get_args(annotation) for choice in _choices(each)]


def _meaning(text: str, annotation: Any) -> str:
    choices = ", ".join(map(_code, _choices(annotation)))
    return f"{text[0].upper()}{text[1:]}." + f" The words that it takes are {choices}." * bool(
        choices
    )


def api() -> str:
    modules = {"hmjax": hmjax.__all__, "hmjax.moments": hmjax.moments.__all__}
    modules["hmjax.households"] = hmjax.households.__all__
    modules |= {f"hmjax.numerics.{name}": names for name, names in NUMERICS.items()}
    text = ""
    for module, names in modules.items():
        text += f"## {module}\n\n```{{eval-rst}}\n.. automodule:: {module}\n\n"
        for name in names:
            is_class = inspect.isclass(getattr(importlib.import_module(module), name))
            text += f".. auto{'class' if is_class else 'function'}:: {name}\n"
            text += f"   :members: {MEMBERS[name]}\n\n" if name in MEMBERS else "\n"
        text += "```\n\n"
    return text


def job_file() -> str:
    text = ""
    for title, (schema, shared) in SECTIONS.items():
        rows = [
            (f"`{name}`", _code(field.default), _meaning(field.description or "", field.annotation))
            for name, field in schema.model_fields.items()  # type: ignore[attr-defined]
            if shared is None or name not in shared.model_fields
        ]
        also = " It also takes the keys of a data file." * bool(shared)
        text += (
            f"## {title}\n\n{inspect.getdoc(schema)}{also}\n\n{_table('Key Default Meaning', rows)}"
        )
    return text


def flags() -> str:
    text = ""
    for name, command in typer.main.get_command(app).commands.items():  # type: ignore[attr-defined]
        rows = [
            (
                f"`{' '.join([*each.opts, *each.secondary_opts, each.metavar or '']).strip()}`",
                each.help,
            )
            for each in command.params
        ]
        text += f"## hmjax {name}\n\n{command.help}\n\n" + _table("Flag Meaning", rows) * bool(rows)
    return text


def models() -> str:
    text = ""
    for name in REGISTRY:
        job = hmjax.load(name)
        hints = get_type_hints(type(job.model))
        options = [
            (f"`{key}`", _code(getattr(job.model, key)), _meaning(each.meaning, hints[key]))
            for key, each in declarations(job.model).items()
        ]
        parameters = [
            (
                f"`{key}`",
                "by " + " and ".join(axis.name for axis in each.axes)
                if each.axes
                else f"{np.asarray(getattr(job.parameters, key)):.6g}",
                _meaning(each.meaning, None),
            )
            for key, each in declarations(job.parameters).items()
        ]
        series = [
            (f"`{key}`", ", ".join(axis.name for axis in each.axes), each.title, each.unit)
            for key, each in job.layout.series.items()
        ]
        text += f"## {name}\n\n" + _table("Option Default Meaning", options)
        text += _table("Parameter Value Meaning", parameters) + _table(
            "Series By Title Unit", series
        )
    return text


def contents() -> str:
    return "".join(
        f"```{{toctree}}\n:caption: {caption}\n:maxdepth: 1\n\n"
        + "\n".join(pages.split())
        + "\n```\n\n"
        for caption, pages in CONTENTS.items()
    )


PAGES = {
    "index": contents,
    "reference/api": api,
    "reference/job-file": job_file,
    "reference/flags": flags,
    "reference/models": models,
}


def generated(page: str) -> str:
    """What follows the written part of a page."""
    return "\n" + PAGES[page]() if page in PAGES else ""
