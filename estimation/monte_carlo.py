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
from unittest import mock

import jax
import numpy as np
import pandas as pd

import hmjax
from estimation import hard_problems as hard
from estimation import simulated_models as models
from estimation.hard_problems import Problem
from hmjax.models.health_rbc.moments import OBSERVED

PEOPLE = 500  # in each group of a data set
RESAMPLES = 200
DATA_RADIUS = 1.8
SLOPES = "Autodiff does not follow"  # the rough kinds are written so that this is always said


def truth(kind: Any) -> dict[str, float]:
    """For the misspecified model too: the nearest point of a circle has the data's own angle."""
    entries = kind.parameter_type().entries()
    return {name: entries[name] for name in kind.start}


def cross_section(kind: Any, seed: int, **options: Any) -> Problem:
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
    job = hmjax.load(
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
    return job, truth(kind)


@jax.jit
def _observed_series(draws: jax.Array) -> jax.Array:
    return models.ShortSeries().logs(models.Cycles(), draws)[:, 0]


def short_series(seed: int, **options: Any) -> Problem:
    draws = np.random.default_rng(seed).standard_normal((models.BURN_IN + models.YEARS, 1, 6))
    years = pd.RangeIndex(1960, 1960 + models.YEARS, name="year")
    data = pd.DataFrame(np.asarray(_observed_series(draws)), years, list(OBSERVED))
    others = list(OBSERVED)[1:]
    job = hmjax.load(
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
    return job, truth(models.ShortSeries)


ROUGH = {"quantile": models.Quantile, "share": models.Share, "selection": models.Selection}
KINDS: dict[str, Callable[[int], Problem]] = {
    "smooth": functools.partial(cross_section, models.Smooth),
    **{name: functools.partial(cross_section, kind) for name, kind in ROUGH.items()},
    **{
        f"{name}-kernels": functools.partial(cross_section, kind, kernels=True)
        for name, kind in ROUGH.items()
    },
    "misspecified": functools.partial(cross_section, models.Misspecified),
    "short-series": short_series,
    "short-series-reseeded": functools.partial(short_series, samples=False, paths=10),
    "heavy-tails": hard.heavy_tails,
    "persistence-0.8": functools.partial(hard.persistent, 0.8),
    "persistence-0.95": functools.partial(hard.persistent, 0.95),
    "persistence-0.8-unsimulated": functools.partial(hard.persistent, 0.8, simulates=False),
    "persistence-0.95-unsimulated": functools.partial(hard.persistent, 0.95, simulates=False),
    "near-bound": hard.near_bound,
    "weak-instruments": hard.weak_instruments,
    "first-stage": hard.first_stage,
    "curved-scenario": hard.curved_scenario,
}


def replicate(name: str, seed: int) -> list[dict[str, Any]]:
    """A row for each true value. A search that fails, or gives no interval, does not cover."""
    job, true = KINDS[name](seed)
    rows = [{"kind": name, "seed": seed, "of": each, "converged": False} for each in true]
    try:
        result = hmjax.estimate(job)
    except hmjax.SolveError:
        return [row | {"covers": False, "normal covers": False} for row in rows]
    record, found = result.record, result.tables["estimates"].set_index("parameter")
    if len(job.scenarios) > 1:
        scenario = hmjax.counterfactuals(hmjax.load(job.stated, from_run=result))
        row, columns = scenario.tables["counterfactuals"].iloc[-1], ("std_error", "lower", "upper")
        numbers = [[row[each], *(row[f"{each}_{end}"] for end in columns)] for each in true]
        found = pd.DataFrame(numbers, list(true), ["estimate", *columns])
    for row, (each, value) in zip(rows, true.items(), strict=True):
        own, sets = found.loc[each], record["parameters"].get(each, {}).get("pieces")
        pieces = np.array(sets or [[own["lower"], own["upper"]]], float)
        inside = ~(value < pieces[:, 0]) & ~(value > pieces[:, 1])  # an open end is NaN
        row |= {
            "converged": True,
            **own[["estimate", "std_error", "lower", "upper"]],
            "loss": record["loss"],
            "covers": inside.any(),
            "normal covers": abs(own["estimate"] - value) <= 1.96 * own["std_error"],
            "width": (own["upper"] - own["lower"]) / (2 * 1.96 * own["std_error"] or np.nan),
            "profiled": own.get("interval") == "profile",
            "rejects": record["j_test"]["p_value"] < 0.05 if record["j_test"] else np.nan,
            "warning": " ".join(w for w in record["warnings"] if not w.startswith(SLOPES)) or None,
        }
    return rows


def summary(rows: pd.DataFrame) -> dict[str, str]:
    """Coverage is a range over the parameters. The width is the median, beside a normal one's."""
    runs = rows.drop_duplicates("seed")
    line = {"converged": f"{runs['converged'].sum()} of {len(runs)}"}
    for column in ("covers", "normal covers"):
        coverage = rows.groupby("of")[column].mean()
        line[column] = f"{coverage.min():.1%} to {coverage.max():.1%}"
    return line | {
        "width": f"{rows.groupby('of')['width'].median().max():.2f}",
        "profiled": f"{rows['profiled'].astype(float).mean():.0%}",
        "J rejects": f"{runs['rejects'].astype(float).mean():.1%} of {runs['rejects'].count()}",
        "warns": f"{runs['warning'].notna().mean():.1%}",
    }


# The models' code does not change between jobs, so each is compiled once.
@mock.patch("hmjax.jobs.models.as_it_is_now", lambda kind: kind)
def main() -> None:
    parser = argparse.ArgumentParser(description="A Monte Carlo study of hmjax's inference.")
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--only", nargs="+", choices=KINDS, default=list(KINDS), metavar="KIND")
    parser.add_argument("--out", help="a CSV file for every replication")
    arguments = parser.parse_args()
    tables = []
    for name in arguments.only:
        rows = [row for seed in range(arguments.replications) for row in replicate(name, seed)]
        tables.append(pd.DataFrame(rows))
        print(name, summary(tables[-1]), flush=True)
        if arguments.out:
            pd.concat(tables).to_csv(arguments.out, index=False)


if __name__ == "__main__":
    main()
