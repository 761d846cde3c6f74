"""`hmjax check`: does a model work under jit and vmap, and are its derivatives right?"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from hmjax.commands.findings import Findings
from hmjax.commands.solve import require_solved
from hmjax.errors import InputError, SolveError
from hmjax.jobs.job import Job
from hmjax.jobs.models import blamed_on_model
from hmjax.model.labels import entry_labels
from hmjax.model.parameters import declarations
from hmjax.smm import objective
from hmjax.smm.monitor import Monitor
from hmjax.smm.problem import Moments

STEPS = (1e-4, 1e-5, 1e-6)  # several, since one may straddle a kink or drown in rounding
SAME = 1e-7
CLOSE = 1e-4
ROUNDING = 1e-3  # a derivative this small beside its moment is judged against that size
DERIVATIVE_REMEDY = (
    "Look for stop_gradient, rounding or indexing on its way, a loop that stops early, and "
    "jnp.where with a branch that is NaN or infinite."
)


def run(job: Job, monitor: Monitor) -> Findings:
    entries = job.parameters.entries()
    scalars = [k for k, v in declarations(job.parameters).items() if not (v.axes or v.switch)]
    names = list(job.free.names or scalars)
    if not names:
        raise InputError("There is no parameter to check. List some under [estimate.free].")
    values = np.array([entries[name] for name in names])
    labels, pick = _moments(job)

    def moments(values: Array) -> Array:
        parameters = job.parameters.replace(**{n: values[i] for i, n in enumerate(names)})
        return pick(objective.solve(job.model, parameters))

    with blamed_on_model(job.spec.model):
        require_solved(jax.device_get(objective.solve(job.model, job.parameters)))
        misses = _compare(moments, values, labels, names)
    findings = Findings(job, "check")
    table = pd.DataFrame(misses, columns=["test", "largest_miss", "tolerance"])
    note = f"{len(labels)} moments and {len(names)} parameters. Misses are relative."
    findings.add("checks", table, "All checks passed", note)
    return findings


def _moments(job: Job) -> tuple[list[str], Moments]:
    if job.moment_names:
        return job.moment_names, job.targets.moments(job.layout)
    layout = job.layout
    labels = [
        each for name in layout.order for each in entry_labels(name, layout.series[name].axes)
    ]
    return labels, Moments(layout.order, np.arange(len(labels)))


def _compare(
    moments: Callable[[Array], Array],
    values: np.ndarray,
    labels: list[str],
    names: list[str],
) -> list[tuple[str, float, float]]:
    sizes = np.where(values == 0, 0.1, np.abs(values))
    compiled = jax.jit(moments)
    level = np.asarray(compiled(values))
    if not np.isfinite(level).all():
        label = labels[int(np.argmin(np.isfinite(level)))]
        raise SolveError(f"Check failed: {label} is not finite at the job's parameter values.")
    rows = []

    def judge(
        test: str,
        tolerance: float,
        ours: np.ndarray,
        references: np.ndarray,
        floor: np.ndarray,
        subject: Callable[[int, int], str],
        remedy: str = DERIVATIVE_REMEDY,
    ) -> None:
        gaps = np.abs(ours - references) / (np.abs(references) + floor + 1e-300)
        gaps = np.where(np.isnan(gaps), np.inf, gaps)
        miss = gaps.min(axis=0)
        if np.any(miss > tolerance):
            row, column = np.argwhere(miss > tolerance)[0]
            nearest = references[gaps[:, row, column].argmin(), row, column]
            raise SolveError(
                f"Check failed ({test}): {subject(row, column)} is {ours[row, column]:.6g}, "
                f"against {nearest:.6g}. {remedy}"
            )
        rows.append((test, float(miss.max()), tolerance))

    def differences(function: Callable[[np.ndarray], Array]) -> np.ndarray:
        def slope(move: np.ndarray) -> np.ndarray:
            return np.subtract(function(values + move), function(values - move)) / (2 * move.sum())

        return np.array([np.transpose([slope(m) for m in np.diag(h * sizes)]) for h in STEPS])

    pair = np.stack([values, values + STEPS[0] * sizes])
    alone = np.transpose([compiled(each) for each in pair])
    batched = np.asarray(jax.jit(jax.vmap(moments))(pair)).T
    typical = np.abs(level)[:, None] + 1e-6 * np.abs(level).max()
    remedy = "The model must be a pure function of its parameters and its key."
    judge("vmap equals jit", SAME, batched, alone[None], typical, lambda r, _: labels[r], remedy)

    def derivative(row: int, column: int) -> str:
        return f"the derivative of {labels[row]} in {names[column]}"

    forward = np.asarray(jax.jit(jax.jacfwd(moments))(values))
    floor = ROUNDING * typical / sizes
    judge(
        "forward mode equals finite differences",
        CLOSE,
        forward,
        differences(compiled),
        floor,
        derivative,
    )

    # One weighted sum stands for all moments, since a reverse pass for each would be slow.
    weights = np.random.default_rng(0).uniform(0.5, 1.5, len(labels)) / typical[:, 0]
    gradient = jax.jit(jax.grad(lambda values: jnp.dot(weights, moments(values))))
    judge(
        "reverse mode equals forward mode",
        CLOSE,
        np.asarray(gradient(values))[None],
        (weights @ forward)[None, None],
        weights @ floor,
        lambda _, column: f"the derivative of a sum of the moments in {names[column]}",
    )
    return rows
