"""Do the intervals and the J-test have their stated rates on simulated models?

Each replication draws a new data set, estimates the moments' covariance from it, and simulates the
model under a new seed. All settings are the defaults, and the simulation's noise is not stated.

    python -m estimation.monte_carlo [--replications 500] [--only KIND ...] [--out FILE]
"""

import argparse
import functools
import types
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

import hmjax
from estimation import simulated_models as models
from hmjax.models.health_rbc.moments import OBSERVED

PEOPLE = 500  # in each group of a data set
RESAMPLES = 200
DATA_RADIUS = 1.8


def truth(kind: Any) -> dict[str, float]:
    """For the misspecified model too: the nearest point of a circle has the data's own angle."""
    entries = kind.parameter_type().entries()
    return {name: entries[name] for name in kind.start}


def cross_section(kind: Any, seed: int, **options: Any) -> hmjax.Job:
    """The covariance is the spread of the moments over resamples of the data set's people."""
    generator = np.random.default_rng(seed)
    misspecified = kind is models.Misspecified
    observed = kind(radius=DATA_RADIUS) if misspecified else kind()
    true = types.SimpleNamespace(**kind.parameter_type().entries())
    draws = generator.standard_normal((2, len(models.GROUPS), PEOPLE))
    values = observed.moments_of(true, draws, np).ravel()
    resampled = draws[..., generator.integers(PEOPLE, size=(RESAMPLES, PEOPLE))].swapaxes(1, 2)
    spread = observed.moments_of(true, resampled, np)
    # The groups are independent, so each has a block of its own.
    blocks = np.kron(np.eye(len(models.GROUPS)), np.ones((spread.shape[-1],) * 2))
    names = [f"m[{number}]" for number in range(len(values))]
    covariance = np.cov(spread.reshape(RESAMPLES, -1), rowvar=False) * blocks
    return hmjax.load(
        kind,
        seed=seed,
        options=options,
        targets={"m": {"values": values, **({"scale": 0.03} if misspecified else {})}},
        estimate={
            "free": {name: {"start": start} for name, start in kind.start.items()},
            "weighting": "scales" if misspecified else "optimal",
            "covariance": pd.DataFrame(covariance, names, names),
        },
    )


@jax.jit
def _observed_series(draws: jax.Array) -> jax.Array:
    return models.ShortSeries().logs(models.Cycles(), draws)[:, 0]


def short_series(seed: int, **options: Any) -> hmjax.Job:
    draws = np.random.default_rng(seed).standard_normal((models.BURN_IN + models.YEARS, 1, 6))
    years = pd.RangeIndex(1960, 1960 + models.YEARS, name="year")
    data = pd.DataFrame(np.asarray(_observed_series(draws)), years, list(OBSERVED))
    others = list(OBSERVED)[1:]
    return hmjax.load(
        models.ShortSeries,
        seed=seed,
        options=options,
        sample={name: data[name] for name in OBSERVED},
        targets={
            "volatility": {"sample": True},
            "autocorrelation": {"sample": True},
            "correlation": {"sample": True, "only": others},
        },
        estimate={
            "free": {name: {"start": start} for name, start in models.ShortSeries.start.items()},
            "weighting": "optimal",
        },
    )


ROUGH = {"quantile": models.Quantile, "share": models.Share, "selection": models.Selection}
KINDS: dict[str, Callable[[int], hmjax.Job]] = {
    "smooth": functools.partial(cross_section, models.Smooth),
    **{name: functools.partial(cross_section, kind) for name, kind in ROUGH.items()},
    **{
        f"{name}-kernels": functools.partial(cross_section, kind, kernels=True)
        for name, kind in ROUGH.items()
    },
    "misspecified": functools.partial(cross_section, models.Misspecified),
    "short-series": short_series,
    "short-series-reseeded": functools.partial(short_series, samples=False, paths=10),
}


def replicate(name: str, seed: int) -> dict[str, Any]:
    job = KINDS[name](seed)
    try:
        record = hmjax.estimate(job).record
    except hmjax.SolveError:
        return {"kind": name, "seed": seed, "converged": False}
    row = {"kind": name, "seed": seed, "converged": True, **record["search"]}
    for parameter, value in truth(type(job.model)).items():
        found = record["parameters"][parameter]
        for error in ("std_error", "std_error_robust"):
            covered = abs(found["estimate"] - value) <= 1.96 * (found[error] or 0)
            row[f"{error} {parameter}"] = covered
    if record["j_test"]:
        row["rejects"] = record["j_test"]["p_value"] < 0.05
    return row


def summary(rows: pd.DataFrame) -> dict[str, str]:
    """An estimate without a standard error counts as not covering."""
    done = rows[rows["converged"]].dropna(axis=1, how="all")
    line = {"replications": str(len(rows)), "converged": f"{rows['converged'].mean():.1%}"}
    for error in ("std_error", "std_error_robust"):
        coverage = done.filter(like=f"{error} ").astype(float).mean()
        line[f"coverage, {error}"] = f"{coverage.min():.1%} to {coverage.max():.1%}"
    line["J rejects"] = f"{done['rejects'].astype(float).mean():.1%}" if "rejects" in done else ""
    return line | {"by differences": f"{(done['derivatives'] == 'differences').mean():.0%}"}


def main() -> None:
    parser = argparse.ArgumentParser(description="A Monte Carlo study of hmjax's inference.")
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--only", nargs="+", choices=KINDS, default=list(KINDS), metavar="KIND")
    parser.add_argument("--out", help="a CSV file for every replication")
    arguments = parser.parse_args()
    tables = []
    for name in arguments.only:
        rows = [replicate(name, seed) for seed in range(arguments.replications)]
        tables.append(pd.DataFrame(rows))
        print(name, summary(tables[-1]), flush=True)
        if arguments.out:
            pd.concat(tables).to_csv(arguments.out, index=False)


if __name__ == "__main__":
    main()
