"""`hmjax init`: a built-in job written out in full, with its data."""

import shutil
from pathlib import Path
from typing import Any, get_args

import numpy as np
import tomlkit

from hmjax import models as registry
from hmjax.errors import InputError, unknown
from hmjax.files import atomic, writing
from hmjax.jobs import models
from hmjax.jobs.spec import Estimate, Grid, Sensitivity
from hmjax.model import Domain
from hmjax.model.parameters import declarations

PREFACE = """\
# Paths are relative to this file. A table that you delete comes back from the built-in job:
# to drop a target, give it `weight = 0`.
"""


def init(model: str, out: str | Path | None = None) -> Path:
    """Write `job.toml`, whose path is returned, and its data into `out` or a new folder."""
    if model not in registry.REGISTRY:
        raise unknown("model", model, registry.REGISTRY)
    source, folder = registry.folder(model), Path(out or model)
    job = folder if folder.suffix == ".toml" else folder / "job.toml"
    data = {path: job.parent / "data" / path.name for path in sorted(source.glob("data/*"))}
    for path in (job, *data.values()):
        if path.exists():
            raise InputError(f"{path} exists, and was left as it is. Choose another --out.")

    document = tomlkit.parse(registry.job_file(model).read_text("utf-8"))
    kind = models.find(model, source)[0]
    for section, owner in (("options", kind), ("parameters", kind.parameter_type)):
        for name, declared in declarations(owner).items():
            limits = f" ({declared.domain})" * (declared.domain != Domain())
            default = np.asarray(declared.default).tolist()
            _complete(document, section, name, default, declared.meaning + limits)
    for section, settings in (("estimate", Estimate), ("grid", Grid), ("sensitivity", Sensitivity)):
        for name, field in settings.model_fields.items():
            if isinstance(field.default, str | int | float):
                others = [each for each in get_args(field.annotation) if each != field.default]
                comment = f"{field.description}" + f". Or: {', '.join(others)}" * bool(others)
                _complete(document, section, name, field.default, comment)

    with writing(job.parent):
        (job.parent / "data").mkdir(parents=True, exist_ok=True)
        for original, copy in data.items():
            shutil.copyfile(original, copy)
        with atomic(job) as file:
            file.write((PREFACE + tomlkit.dumps(document)).encode())
    return job


def _complete(document: Any, section: str, name: str, default: Any, comment: str) -> None:
    table = document.setdefault(section, tomlkit.table())
    if name not in table:
        table[name] = tomlkit.item(default).comment(comment)
