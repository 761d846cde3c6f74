"""Statistics of simulated or observed people, with derivatives that estimate the population's.

People run along the last axis; any axes before it are kept. `weights` broadcast against the values,
and a person of weight 0 is ignored even if NaN. `by` gives each person's group, from 0 to
`groups` - 1, and adds a last axis of that length; other codes are left out. An empty group is NaN.
"""

from hmjax.moments.inequality import gini, top_share
from hmjax.moments.smooth import (
    correlation,
    covariance,
    mean,
    ratio,
    regression,
    sd,
    statistic,
    transition,
    variance,
)
from hmjax.moments.thresholds import conditional_mean, quantile, share

__all__ = [
    "conditional_mean",
    "correlation",
    "covariance",
    "gini",
    "mean",
    "quantile",
    "ratio",
    "regression",
    "sd",
    "share",
    "statistic",
    "top_share",
    "transition",
    "variance",
]
