"""The check of a command's results against the same with a longer horizon."""

import dataclasses
from collections.abc import Callable

import numpy as np
import pandas as pd

from hmjax.commands.findings import Findings
from hmjax.commands.parts import Part
from hmjax.commands.results import results_of, scales
from hmjax.errors import HmjaxError, listing
from hmjax.jobs.job import Job
from hmjax.jobs.uncertainty import Uncertainty
from hmjax.jobs.variants import variant
from hmjax.model.labels import entry_labels
from hmjax.runs.supervisor import Stopped
from hmjax.smm.monitor import Monitor

Command = Callable[[Job, Monitor], Findings]

MATTERS = 0.05  # of a result, or of a scenario's effect on it
NEGLIGIBLE = 1e-3  # of the largest effect on the same quantity
ROUNDING = 1e-7  # of its largest value
LISTED = 3


def with_horizon_check(command: Command) -> Command:
    def checked(job: Job, monitor: Monitor) -> Findings:
        findings = command(job, monitor)
        if not job.spec.check_horizon:
            return findings
        findings.warnings += _limits_met_as_time_ends(findings)
        if not (options := job.model.longer_horizon()):
            return findings
        setting = listing(f"{name} = {value}" for name, value in options.items())
        try:
            longer = command(_longer(findings, options), Part(monitor, "longer horizon"))
        except Stopped:
            raise
        except HmjaxError as error:
            findings.warnings.append(f"The horizon could not be checked. With {setting}: {error}")
        else:
            _add_comparison(findings, longer, setting)
        return findings

    return checked


def _limits_met_as_time_ends(findings: Findings) -> list[str]:
    """Warnings of each path that runs into its limit at the last date, and so is about to pass it.

    A longer run would not show this: its limits would end where they do now.
    """
    job, warnings = findings.job, []
    binding = findings.record.get("optimum", {}).get("binding", [])
    slack = set(job.policy_limits.labels) - set(binding)
    for name, series in job.layout.series.items():
        if [axis.name for axis in series.axes] == [job.model.time_axis]:
            *earlier, last = entry_labels(name, series.axes)
            if last in binding and slack.intersection(earlier[-1:]):
                warnings.append(
                    f"The horizon shapes this policy: {last} reaches its limit just as time ends, "
                    "and nothing keeps it there afterwards. Add a terminal condition, such as "
                    "`equal` for the last few dates."
                )
    return warnings


def _longer(findings: Findings, options: dict[str, object]) -> Job:
    """At the same parameters and without bands. A search begins where the first one ended."""
    job, best = findings.job, findings.record.get("optimum", {}).get("parameters", {})
    longer = variant(job, {"options": options, "optimize": {"starts": 1}})
    start = [best.get(*each) for each in zip(job.policy.names, job.policy.start, strict=True)]
    policy = job.policy._replace(start=np.array(start, float))
    certain = Uncertainty.of((), np.zeros((0, 0)), "")
    return dataclasses.replace(
        longer, parameters=job.parameters, policy=policy, first_stage=certain
    )


def _add_comparison(findings: Findings, longer: Findings, setting: str) -> None:
    both = results_of(findings).dropna(subset="value")
    other = results_of(longer).set_index("result").reindex(both["result"]).set_index(both.index)
    both["longer"], both["effect"] = other["value"], both["value"] - both["baseline"]
    effect = other["value"] - other["baseline"]
    change = (effect - both["effect"]).abs()
    allowed = MATTERS * np.maximum(effect.abs(), both["effect"].abs())
    allowed += NEGLIGIBLE * scales(both, "effect") + ROUNDING * scales(both)
    both["matters"] = ~(change <= allowed)
    both["reversed"] = both["matters"] & (effect * both["effect"] < 0)

    note = (
        f"The same parameters with {setting}. A change matters if it is over {MATTERS:.0%} of the "
        "result, or of a scenario's difference from the baseline."
    )
    table = both[["result", "value", "longer", "matters"]]
    findings.add("horizon", table, "Against a longer horizon", note)
    moved = both.assign(size=change / allowed)[both["matters"]]
    if len(moved):
        findings.warnings.append(_warning(moved, len(both), setting))


def _warning(moved: pd.DataFrame, count: int, setting: str) -> str:
    worst = moved.sort_values(["reversed", "size"], ascending=False).head(LISTED)
    cases = [
        f"{name!r} goes from {value:.3g} to " + f"{longer:.3g}".replace("nan", "no value")
        for name, value, longer in worst[["result", "value", "longer"]].to_numpy()
    ]
    return (
        f"The horizon matters for {len(moved)} of {count} results. With {setting}, "
        f"{listing(cases)}. All are in horizon.csv. Lengthen the horizon before you rely on them."
    )
