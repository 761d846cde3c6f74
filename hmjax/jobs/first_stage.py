"""Fixed parameters that were estimated beforehand, and so are uncertain."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hmjax.errors import InputError, unknown
from hmjax.jobs.arrays import as_array
from hmjax.jobs.earlier_run import read_earlier_run
from hmjax.jobs.inputs import Inputs
from hmjax.jobs.uncertainty import Uncertainty
from hmjax.model import Parameters
from hmjax.model.labels import entry_labels
from hmjax.model.parameters import declarations

MEANING = "They allow for the errors of the parameters that were estimated beforehand."


def read_first_stage(
    kind: type[Parameters], given: Mapping[str, Any], folder: Path, inputs: Inputs
) -> tuple[dict[str, Any], Uncertainty]:
    """The values under [parameters] without their errors, and those errors."""
    plain = dict(given)
    errors: dict[str, float] = {}
    runs: dict[Path, list[str]] = {}
    for label, entry in given.items():
        if not (isinstance(entry, dict) and entry.keys() & {"value", "std_error", "from_run"}):
            continue
        use, (name, position) = f"parameters.{label}", kind.locate(label)
        declared = declarations(kind)[name]
        if declared.switch:
            raise InputError(f"{use} is a switch, and cannot have an error. Give its value alone.")
        axes = declared.axes if position is None else ()
        labels = entry_labels(name, declared.axes)
        labels = labels if position is None else [labels[position]]
        if "from_run" in entry:
            if len(entry) > 1 or not isinstance(entry["from_run"], str | Path):
                raise InputError(f'{use}: give the run alone, as in {{ from_run = "runs/first" }}.')
            runs.setdefault(folder / entry["from_run"], []).extend(labels)
            del plain[label]
            continue
        rest = {key: each for key, each in entry.items() if key != "std_error"}
        if rest.keys() != {"value"} and ("value" in rest or not (axes and rest)):
            raise InputError(f"{use}: write {{ value = 1.03, std_error = 0.005 }}.")
        plain[label] = rest.get("value", rest)
        stated = as_array(f"{use}.std_error", entry.get("std_error", 0), axes).ravel()
        if np.any(stated < 0):
            raise InputError(f"{use}: `std_error` is negative. Give a positive number.")
        errors |= {label: error for label, error in zip(labels, stated, strict=True) if error}

    found = Uncertainty.of(tuple(errors), np.diag(np.square([*errors.values()])), MEANING)
    for run, labels in runs.items():
        earlier = read_earlier_run(run, None)
        own = earlier.uncertainty
        for label in labels:
            if label not in own.estimated:
                raise unknown("estimate", label, own.estimated, f"parameters.{label}, {run.name}")
            if label in own.at_bound or own.flat_directions[:, own.names.index(label)].any():
                raise InputError(
                    f"parameters.{label}: it has no standard error in {run.name}, being on a bound "
                    "or unidentified. Give its `value`, and a `std_error` of your own."
                )
        values = np.array([earlier.values[label] for label in labels])
        for name in (name for name in given if name not in plain and "[" not in name):
            axes = declarations(kind)[name].axes
            if set(entries := entry_labels(name, axes)) <= set(labels):
                own_values = values[list(map(labels.index, entries))]
                plain[name] = own_values.reshape(tuple(map(len, axes))).tolist()
        plain |= {label: earlier.values[label] for label in labels if label in given}
        inputs.sources += [each | {"use": f"parameters.{labels[0]}"} for each in earlier.sources]
        places = np.ix_(*[list(map(own.names.index, labels))] * 2)
        found = found.joined(Uncertainty.of(tuple(labels), own.covariance[places], MEANING))
    return plain, found
