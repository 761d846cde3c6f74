"""Differentiable structural estimation in JAX. The names in `__all__` are the public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hmjax.runs.environment import configure as _configure
from hmjax.version import __version__

_configure()

if TYPE_CHECKING:
    from hmjax.api import (
        check,
        counterfactuals,
        estimate,
        grid,
        monte_carlo,
        optimize,
        sensitivity,
        solve,
    )
    from hmjax.data.bea import health_targets
    from hmjax.errors import HmjaxError, InputError, SolveError
    from hmjax.jobs.job import Job
    from hmjax.jobs.loading import load
    from hmjax.jobs.template import init
    from hmjax.model import (
        Axis,
        Chart,
        Check,
        Model,
        Panel,
        Parameters,
        Scenario,
        Series,
        Solution,
        option,
        parameter,
    )
    from hmjax.report.result import Result, load_run
    from hmjax.runs.devices import use_devices
    from hmjax.smm.search.transformation import levenberg_marquardt

_NAMES_BY_MODULE = {
    "api": "check counterfactuals estimate grid monte_carlo optimize sensitivity solve",
    "errors": "HmjaxError InputError SolveError",
    "data.bea": "health_targets",
    "runs.devices": "use_devices",
    "jobs.job": "Job",
    "jobs.loading": "load",
    "jobs.template": "init",
    "model": "Axis Chart Check Model Panel Parameters Scenario Series Solution option parameter",
    "report.result": "Result load_run",
    "smm.search.transformation": "levenberg_marquardt",
}
_HOMES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names.split()}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in {"households", "moments"}:
        return import_module(f"hmjax.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'hmjax' has no attribute {name!r}")
    return getattr(import_module(f"hmjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
