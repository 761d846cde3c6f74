"""What makes two jobs the same job, for resuming a run."""

import hashlib
from pathlib import Path
from typing import Any

from hmjax.files import PACKAGE
from hmjax.jobs.job import Job
from hmjax.model.labels import base_name
from hmjax.runs.checkpoint import Identity
from hmjax.runs.record import json_safe

# These decide how long a run takes or where its files lie, not what it finds.
FREE_TO_CHANGE = {"batch_size", "max_steps", "file", "model"}


def _flat(value: Any, prefix: str = "") -> dict[str, Any]:
    if not isinstance(value, dict):
        return {prefix[:-1]: value}
    return {
        key: each
        for name, inner in value.items()
        if name not in FREE_TO_CHANGE or prefix in {"parameters.", "options."}
        for key, each in _flat(inner, f"{prefix}{name}.").items()
    }


def identity(job: Job, command: str) -> Identity:
    files = {f"the file for {source['use']}": source for source in job.sources}
    # A release may add columns to a bundled file. What was read from it is compared instead.
    bundled = {k for k, v in files.items() if Path(v["file"]).resolve().is_relative_to(PACKAGE)}
    data = " ".join(f"{value:.9g}" for value in job.targets.fitted["data"])
    values = {
        "the command": command,
        "the model": job.spec.model.rpartition(":")[2],
        "the model's code": job.code_hash,
        **{key: source["sha256"] for key, source in files.items()},
        **_flat(json_safe(job.resolved())),
        "the free parameters": list(job.free.without(job.overridden).names),
        "the first stage's covariance": job.first_stage.covariance.tolist(),
        "the targets' values": hashlib.sha256(data.encode()).hexdigest(),
    }
    stated = {*_flat(job.stated)}
    for section in ("parameters", "options"):
        stated |= {f"{section}.{base_name(label)}" for label in job.stated.get(section, ())}
    return Identity(values, frozenset(stated), frozenset(bundled))
