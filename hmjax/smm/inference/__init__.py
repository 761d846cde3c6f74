"""Covariances, intervals, tests, identification and sensitivities."""
