"""From a model's name, a job file or a dict to a checked `Job`."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from hmjax import models as registry
from hmjax.errors import InputError, unknown
from hmjax.jobs import document, models
from hmjax.jobs.arrays import as_array
from hmjax.jobs.earlier_run import EarlierRun, read_earlier_run, settings_of
from hmjax.jobs.first_stage import read_first_stage
from hmjax.jobs.free import read_free
from hmjax.jobs.inputs import Inputs, source_record
from hmjax.jobs.inspection import structure_of
from hmjax.jobs.job import Job
from hmjax.jobs.limits import read_limits
from hmjax.jobs.model_errors import blamed_on_model
from hmjax.jobs.sections import parse
from hmjax.jobs.spec import Free, Spec
from hmjax.jobs.targets import read_targets
from hmjax.jobs.user_code import files_read, relative, source_hash
from hmjax.jobs.weighting import read_weighting
from hmjax.model import Axis, Model, Parameters, Scenario, Solution
from hmjax.model.labels import base_name
from hmjax.model.parameters import declarations, options_of
from hmjax.runs import devices
from hmjax.runs.clock import stopwatch
from hmjax.smm.derivatives.untraced import seeded


class Found(NamedTuple):
    """A job's model, and what finding it showed."""

    kind: type[Model]
    folder: Path
    inputs: Inputs
    read: list[Path]  # the files that its code has read
    drew: bool  # whether importing it drew random numbers
    code_hash: str | None


def load(
    job: Any, *, set: Mapping[str, Any] | None = None, from_run: Any = None, **sections: Any
) -> Job:
    """Read and check a job.

    `job` is a built-in model's name, the path of a job file, a dict in a job file's form, a
    `Model` class or a function. `set` overrides parameters and options. `from_run`, a run folder
    or an estimate's result, supplies parameters and their covariance. Any other keyword is a key
    of the job file, laid over it: `estimate={"optimizer": "lbfgs"}`.
    """
    devices.prepare()
    inputs = Inputs()
    spec, stated, folder, model_code = _read_spec(job, sections)
    code_hash = model_code and source_hash(model_code)
    read: list[Path] = []
    with seeded(spec.seed) as generators, files_read(read):
        before = generators.states
        if model_code is None:
            model_code, source = models.find(spec.model, folder)
            inputs.sources += [source] if source else []
        drew = generators.states != before and spec.model not in registry.REGISTRY
    kind = models.as_class(model_code, start_values(spec) | spec.parameters)
    found = Found(kind, folder, inputs, read, drew, code_hash)
    return assemble(spec, stated | {"model": model_code}, found, set, from_run)


def start_values(spec: Spec) -> dict[str, Any]:
    freed = spec.optimize.free | spec.estimate.free
    return {name: each.start for name, each in freed.items() if each.start is not None}


def assemble(
    spec: Spec,
    stated: document.Document,
    found: Found,
    set: Mapping[str, Any] | None = None,
    from_run: Any = None,
) -> Job:
    """The job, once its model is found."""
    kind, folder, inputs, read, drew, code_hash = found
    overrides = document.to_builtin_types(set or {}, Path())
    known = declarations(kind.parameter_type) | declarations(kind)
    for label in overrides:
        if base_name(label) not in known:
            raise unknown("parameter", label, known)
    options = {name: overrides.pop(name) for name in declarations(kind) if name in overrides}
    with blamed_on_model(spec.model):
        model = models.with_options(kind, spec.options | options, spec.seed)

    plain, first_stage = read_first_stage(kind.parameter_type, spec.parameters, folder, inputs)
    parameters = _parameters(kind.parameter_type, plain, start_values(spec), inputs)
    earlier = None if from_run is None else read_earlier_run(from_run, spec.model)
    if earlier:
        parameters = _take_earlier(earlier, spec, parameters, inputs)
    parameters = parameters.replace(**inputs.parameter_values(type(parameters), overrides, "--set"))
    parameters.validate()

    free = read_free(spec.estimate.free, parameters, "estimate.free")
    policy = read_free(spec.optimize.free, parameters, "optimize.free")
    bounds = {k: Free(start=sum(v) / 2, bounds=v) for k, v in spec.ranges.items()}
    ranges = read_free(bounds, parameters, "ranges").without(overrides)
    with blamed_on_model(spec.model), stopwatch() as seconds:
        scenarios = _scenarios(spec, model, parameters, inputs)
        with files_read(read):
            structure = structure_of(spec, model, parameters)
        inputs.sources += _helper_records(read, folder, inputs)
        structure = dataclasses.replace(structure, draws=structure.draws or drew)
        _check_layout(model, structure.layout)
        targets = read_targets(spec, model, structure.layout, inputs)
        weighting = read_weighting(spec, model, structure.layout, targets, inputs)
    if earlier:
        _compare_settings(earlier, spec, model, inputs)
    overridden = frozenset(overrides)
    stated = document.merge(stated, {"options": options, "parameters": overrides})
    return Job(
        spec,
        stated,
        folder,
        model,
        parameters,
        structure,
        free,
        read_limits(spec.estimate.limits, structure.layout, "estimate.limits"),
        policy,
        read_limits(spec.optimize.limits, structure.layout, "optimize.limits"),
        ranges,
        targets,
        weighting,
        scenarios,
        overridden,
        earlier.uncertainty.given(overridden) if earlier else None,
        first_stage.given(overridden),
        tuple(inputs.sources),
        tuple(inputs.notices),
        seconds,
        code_hash,
    )


def _helper_records(read: list[Path], folder: Path, inputs: Inputs) -> list[dict[str, str]]:
    """The modules and files that the model read, apart from its own."""
    known = {Path(source["file"]) for source in inputs.sources if source["use"] == "model"}
    names = {path: relative(path, folder) for path in read if known and path not in known}
    return [
        source_record(f"model: {name}", path, path.read_bytes(), f"{name}: read by the model")
        for path, name in names.items()
    ]


def _read_spec(job: Any, sections: Mapping[str, Any]) -> tuple[Spec, document.Document, Path, Any]:
    """Also what the user stated, the job's folder, and the model's code if it was given."""
    where, folder = "The job", Path()
    if isinstance(job, str | Path) and job not in registry.REGISTRY:
        path = Path(job)
        if not (path.suffix or len(path.parts) > 1 or path.is_file()):
            raise unknown("model", job, registry.REGISTRY)
        where, folder, given = str(path), path.parent, document.read(path)
    else:
        given = document.to_builtin_types(
            job if isinstance(job, Mapping) else {"model": job}, folder
        )

    model = given.get("model")
    if isinstance(model, str):
        model = None
    elif callable(model):
        given["model"] = getattr(model, "__name__", type(model).__name__)
    else:
        raise InputError(
            f'{where} must name its model, as in model = "health-prices". '
            "From Python, give a name, a function or a Model class (not an instance)."
        )
    changes = document.to_builtin_types(sections, Path())
    return *resolve(given, changes, where), folder.absolute(), model


def resolve(
    given: document.Document, changes: Mapping[str, Any], where: str
) -> tuple[Spec, document.Document]:
    """`changes` over what is `given`, over any built-in job; and the same without that job."""
    built_in = given["model"] in registry.REGISTRY
    base = document.read(registry.job_file(given["model"])) if built_in else {}
    spec = parse(Spec, document.merge(document.merge(base, given), changes), where)
    return spec, document.merge(given, changes)


def _parameters(
    kind: type[Parameters], given: dict[str, Any], starts: dict[str, Any], inputs: Inputs
) -> Parameters:
    values: dict[str, Any] = inputs.parameter_values(kind, given, "parameters")
    for name, declared in declarations(kind).items():
        if declared.default is None and name not in values:
            if name not in starts:
                raise InputError(f"Parameter {name} has no value. Give one under [parameters].")
            values[name] = as_array(f"free.{name}.start", starts[name], declared.axes)
    entries = {label: values.pop(label) for label in list(values) if "[" in label}
    fields = {each.metadata.get("name", each.name): each.name for each in dataclasses.fields(kind)}
    return kind(**{fields[name]: value for name, value in values.items()}).replace(**entries)


def _take_earlier(
    earlier: EarlierRun, spec: Spec, parameters: Parameters, inputs: Inputs
) -> Parameters:
    taken = parameters.replace(
        **inputs.parameter_values(type(parameters), earlier.values, "--from")
    )
    before, after = parameters.entries(), taken.entries()
    stated = {base_name(label) for label in spec.parameters}
    free = read_free(spec.estimate.free, parameters, "estimate.free").names
    changed = [each for each in before if before[each] != after[each] and each not in free]
    for name in dict.fromkeys(map(base_name, changed)):
        if name in stated:
            inputs.notices.append(
                f"{name} is taken from the earlier run, not from this job. Use --set to change it."
            )
    inputs.sources += earlier.sources
    return taken


def _compare_settings(earlier: EarlierRun, spec: Spec, model: Model, inputs: Inputs) -> None:
    for name, value in settings_of(options_of(model), spec.seed, inputs.sources).items():
        if earlier.settings.get(name, value) != value:
            inputs.notices.append(
                f"The earlier run was estimated with {name} = {earlier.settings[name]!r}, "
                f"but this job has {value!r}."
            )


def _scenarios(
    spec: Spec, model: Model, parameters: Parameters, inputs: Inputs
) -> tuple[Scenario, ...]:
    def declared(name: str, given: dict[str, Any]) -> Scenario:
        values = inputs.parameter_values(type(parameters), given, f"scenarios.{name}")
        parameters.replace(**values).validate()
        return model.scenario(name, values, parameters)

    built_in = model.scenarios()
    if not built_in or built_in[0].change(parameters).entries() != parameters.entries():
        raise InputError(
            "The model's first scenario must be its baseline, which changes nothing. "
            "Begin the list with *super().scenarios()."
        )
    for scenario in built_in:
        if scenario.name in spec.scenarios:
            raise InputError(
                f"The model has a scenario {scenario.name!r}. Give yours another name."
            )
    return (*built_in, *(declared(name, given) for name, given in spec.scenarios.items()))


def _check_layout(model: Model, layout: Solution) -> None:
    axes: dict[str, Axis] = {}
    for series in layout.series.values():
        for axis in series.axes:
            if axes.setdefault(axis.name, axis) != axis or axis.name in layout.series:
                raise InputError(
                    f"The name {axis.name!r} stands for two different axes or series. Rename one."
                )
    drawn = [name for chart in model.charts for panel in chart.panels for name in panel.series]
    for name in (*model.headline, *drawn):
        if name not in layout.series:
            raise unknown("series", name, layout.order, "the model's charts or headline")
