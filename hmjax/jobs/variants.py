"""A job with something laid over it: a named specification, or a longer horizon."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from hmjax.errors import InputError
from hmjax.jobs import document, loading, models
from hmjax.jobs.free import read_free
from hmjax.jobs.inputs import Inputs
from hmjax.jobs.job import Job
from hmjax.model.labels import base_name, is_among
from hmjax.model.parameters import declarations


def variant(job: Job, changes: Mapping[str, Any]) -> Job:
    """Their `estimate.free` adds to the job's, and a free parameter that they set is held.

    The model's class is the job's own where it can be, so that compiled programs are shared.
    """
    for key in ("model", "specifications"):
        if key in changes:
            raise InputError(f"A specification cannot have its own `{key}`. Write another job.")
    stated = job.stated | {"model": job.spec.model}
    alone, _ = loading.resolve(stated, changes, "The specification")
    freed = alone.estimate.free if "free" in changes.get("estimate", {}) else {}
    free = {name: each.model_dump() for name, each in (job.spec.estimate.free | freed).items()}
    changes = document.merge(dict(changes), {"estimate": {"free": free}})
    spec, stated = loading.resolve(stated, changes, "The specification")

    code, kind = job.stated["model"], type(job.model)
    named = loading.start_values(spec) | spec.parameters
    if not set(map(base_name, named)) <= declarations(job.parameters).keys():
        kind = models.as_class(code, named)  # a function's parameters are those that are named
    inputs = Inputs([each for each in job.sources if each["use"].startswith("model")])
    found = loading.Found(kind, job.folder, inputs, [], job.structure.draws, job.code_hash)
    given = changes.get("parameters", {}).keys()
    restated = set(map(base_name, given))
    still_set = {k: stated["parameters"][k] for k in job.overridden if base_name(k) not in restated}
    changed = loading.assemble(spec, stated | {"model": code}, found, still_set)

    held = job.overridden | given
    anew = read_free(freed, changed.parameters, "estimate.free").names
    entries = [each for each in (*changed.free.names, *changed.policy.names) if each not in anew]
    return dataclasses.replace(
        changed, overridden=frozenset(each for each in entries if is_among(each, held))
    )
