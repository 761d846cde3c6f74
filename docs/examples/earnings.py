"""Indirect inference: how persistent are earnings that a survey measures with error?

The regression of log earnings on those of earlier years is biased by the error. The model makes
the same mistake on its simulated people, and so the parameters that match it are not biased.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

import hmjax
from hmjax import moments

PEOPLE, SIMULATED, YEARS = 3_000, 30_000, 3
LAGS = hmjax.Axis("lag", ["last_year", "year_before"])


def simulate(p: dict, key: Array, people: int) -> Array:
    """Log earnings by year and person: a stationary autoregression, plus an error."""
    shocks, errors = jax.random.normal(key, (2, YEARS, people))
    earnings = [p["shock"] * shocks[0] / jnp.sqrt(1 - p["persistence"] ** 2)]
    for shock in shocks[1:]:
        earnings.append(p["persistence"] * earnings[-1] + p["shock"] * shock)
    return jnp.stack(earnings) + p["error"] * errors


def model(p: dict, key: Array) -> dict:
    year_before, last_year, now = simulate(p, key, SIMULATED)
    slopes = moments.regression(now, [last_year, year_before])
    return {"slopes": hmjax.Series(slopes, LAGS), "variance": moments.variance(now)}


# A made-up survey stands in for a file.
TRUTH = {"persistence": 0.9, "shock": 0.2, "error": 0.25}
answers = np.asarray(simulate(TRUTH, jax.random.key(1), PEOPLE))
survey = {"file": pd.DataFrame(answers.T, columns=["year_before", "last_year", "now"])}

job = hmjax.load(
    model,
    targets={
        "slopes": survey | {"statistic": "regression", "column": "now", "against": LAGS.labels},
        "variance": survey | {"statistic": "variance", "column": "now"},
    },
    estimate={
        "free": {name: {"start": 0.5, "bounds": [0.01, 0.99]} for name in TRUTH},
        "weighting": "optimal",
        "simulated_samples": SIMULATED / PEOPLE,
    },
)

if __name__ == "__main__":
    print(hmjax.estimate(job))
