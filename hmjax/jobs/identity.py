"""What makes two jobs the same job, for resuming a run."""

from typing import Any

from hmjax.jobs.job import Job
from hmjax.runs.record import strict

# These decide how long a run takes or where its files lie, not what it finds.
FREE_TO_CHANGE = {"batch_size", "max_steps", "file", "model"}


def identity(job: Job, command: str) -> dict[str, Any]:
    """All that a resumed run must share with the saved one, as flat keys and values."""

    def flat(value: Any, prefix: str) -> dict[str, Any]:
        if not isinstance(value, dict):
            return {prefix[:-1]: value}
        return {
            key: each
            for name, inner in value.items()
            if name not in FREE_TO_CHANGE or prefix in {"parameters.", "options."}
            for key, each in flat(inner, f"{prefix}{name}.").items()
        }

    return {
        "the command": command,
        "the model": job.spec.model.rpartition(":")[2],
        **{f"the file for {source['use']}": source["sha256"] for source in job.sources},
        **flat(strict(job.resolved()), ""),
        "the free parameters": list(job.free.without(job.overridden).names),
    }
