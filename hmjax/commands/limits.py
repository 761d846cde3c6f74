"""How a search's limits stand at its end."""

import numpy as np
import pandas as pd

from hmjax.commands.estimator import Estimator
from hmjax.errors import listing
from hmjax.smm.search_state import Search


def limits_table(estimator: Estimator, search: Search) -> pd.DataFrame:
    """A shadow price is the derivative of the least loss in the limit that binds."""
    limits, setup = estimator.problem.limits, estimator.setup
    table = pd.DataFrame(
        {
            "limit": limits.labels,
            "value": search.here.values[setup.limit_rows],
            "at_least": limits.lower,
            "at_most": limits.upper,
            "binds": search.binding(setup),
            "shadow_price": -2 * search.weights(setup)[setup.limit_rows] + 0.0,
        }
    )
    return table.replace([np.inf, -np.inf], np.nan)


def broken_limits(estimator: Estimator, search: Search) -> str:
    """Those that do not hold at the search's point, each with its miss."""
    limits, values = estimator.problem.limits, search.here.values[estimator.setup.limit_rows]
    ends = np.clip(values, limits.lower, limits.upper)
    broken = np.flatnonzero(search.broken(estimator.setup))
    misses = [
        f"{limits.labels[i]} = {values[i]:.6g} (limit {ends[i]:g}, miss {values[i] - ends[i]:.3g})"
        for i in broken[np.argsort(-np.abs(values - ends)[broken] * search.stiffness[broken])]
    ]
    return listing(misses) if misses else ""
