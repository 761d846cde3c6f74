"""What a model is: parameters in; a solution with a status and named series out."""

from hmjax.model.base import Chart, Model, Panel, Scenario
from hmjax.model.labels import Axis, Domain, Label
from hmjax.model.parameters import Parameters, option, parameter
from hmjax.model.solution import Check, Series, Solution

__all__ = [
    "Axis",
    "Chart",
    "Check",
    "Domain",
    "Label",
    "Model",
    "Panel",
    "Parameters",
    "Scenario",
    "Series",
    "Solution",
    "option",
    "parameter",
]
