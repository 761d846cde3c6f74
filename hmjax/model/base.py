"""The class that every model extends."""

import abc
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import equinox as eqx
import jax
import numpy as np
from jax import Array

from hmjax.errors import InputError
from hmjax.model.labels import Label
from hmjax.model.parameters import Parameters
from hmjax.model.solution import Series, Solution

Change = Callable[[Any], Any]  # parameters to parameters, differentiably


@dataclass(frozen=True)
class Scenario:
    """A counterfactual. `columns` are further labels for its row in the table."""

    name: str
    change: Change
    columns: Mapping[str, Label] = field(default_factory=dict)


@dataclass(frozen=True)
class Panel:
    """Series of one unit on one pair of axes, with their data if they are targets.

    A series with two axes is drawn along the second, once for each label of the first in `at`.
    """

    series: tuple[str, ...]
    title: str = ""
    at: tuple[Label, ...] = ()
    span: tuple[float, float] | None = None  # of the horizontal axis
    log: bool = False


@dataclass(frozen=True)
class Chart:
    """A figure of the report, saved under `name`.

    With `scenarios` it is drawn by `counterfactuals` alone, and sets their paths beside the
    baseline's. One named "scenario_paths" replaces the default figure of that name.
    """

    name: str
    title: str
    panels: tuple[Panel, ...]
    caption: str = ""
    scenarios: tuple[str, ...] | Literal["all"] = ()


class Model(eqx.Module):
    """A model: set `parameter_type` and write `solve`. Everything else is optional.

    Fields declared with `option` are its options. Every method that takes arrays must be pure.
    """

    parameter_type: ClassVar[type[Parameters]]
    title: ClassVar[str] = ""
    time_axis: ClassVar[str] = "year"  # series along it make up paths.csv
    headline: ClassVar[tuple[str, ...]] = ()  # series printed, and stored in results.json
    charts: ClassVar[tuple[Chart, ...]] = ()
    notes: ClassVar[tuple[str, ...]] = ()  # what a reader of any result should know
    target_label: ClassVar[str] = "Data"  # what figures call the targets
    # What the source paper found or assumed, by moment. A target of that value is not called data.
    paper_values: ClassVar[Mapping[str, float]] = {}
    solves_quickly: ClassVar[bool] = False  # in milliseconds, so that compiling is most of a job
    jumps: ClassVar[bool] = False  # whether its moments do, though it simulates nothing
    batch_size: ClassVar[int] = 64  # members solved at once on one core; a GPU takes what fits

    seed: Any = eqx.field(default=0, converter=np.uint32, kw_only=True)

    @property
    def key(self) -> Array:
        """The source of all random draws, the same at every parameter value."""
        return jax.random.key(self.seed)

    @abc.abstractmethod
    def solve(self, parameters: Any) -> Solution:
        """Solve from scratch. Never raise on a value: report it through a `Check`."""

    def first_guess(self, parameters: Any) -> Any:
        """A cold start for `solve_from`, shaped like `Solution.guess`."""
        return None

    def solve_from(self, parameters: Any, guess: Any) -> Solution:
        """Solve from the `guess` of a nearby solution. The result must not depend on it."""
        return self.solve(parameters)

    def scenarios(self) -> tuple[Scenario, ...]:
        """The built-in counterfactuals, the baseline first."""
        return (Scenario("baseline", lambda parameters: parameters),)

    def scenario(self, name: str, values: Mapping[str, Any], baseline: Any) -> Scenario:
        """The counterfactual that a job states by these values, against its parameters."""
        return Scenario(name, lambda parameters: parameters.replace(**values))

    def longer_horizon(self) -> dict[str, Any]:
        """The options of this model with a later end, against which results are checked."""
        return {}

    def outcomes(self, solution: Solution, baseline: Solution) -> dict[str, Array]:
        """The numbers reported for each scenario; without any, the targeted moments are."""
        return {}

    def factors(self) -> dict[str, Change]:
        """How to freeze each driver, for the Shapley decomposition of `decomposed`."""
        return {}

    def decomposed(self, solution: Solution) -> dict[str, Array]:
        """The numbers that the Shapley decomposition shares out among `factors`."""
        return {}

    def contributions(self, sample: Mapping[str, Array]) -> Array:
        """Terms, one row a period, whose means give the moments of observed time series."""
        raise InputError(
            "This model computes no moments from a [sample]. Give the targets' values, or "
            "write its `contributions` and `statistics` methods."
        )

    def statistics(self, means: Array) -> dict[str, Series]:
        """The moments, as functions of the column means of `contributions`."""
        return {}

    def simulated_samples(self) -> float:
        """How many samples the size of the data are simulated; infinite if moments are exact."""
        return float("inf")
