"""Scenarios that set, shift or scale parameters."""

from hmjax.model import Scenario


def setting(name: str, **values: float) -> Scenario:
    return Scenario(name, lambda p: p.replace(**values))


def shifting(name: str, parameter: str, by: float) -> Scenario:
    return Scenario(name, lambda p: p.replace(**{parameter: getattr(p, parameter) + by}))


def scaling(name: str, parameter: str, by: float) -> Scenario:
    return Scenario(name, lambda p: p.replace(**{parameter: getattr(p, parameter) * by}))
