"""The covariance of time-series moments, under the name by which scripts import it."""

from hmjax.smm.objective.covariance import default_lags, newey_west

__all__ = ["default_lags", "newey_west"]
