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
    """A counterfactual. `change` maps parameters to parameters; `columns` label its row further."""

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

    These attributes of the class may be set:

    - `title`, `notes`, `charts` and `headline` give the report's title, caveats and figures, and
      the series that are printed and stored in results.json.
    - `time_axis` is the axis whose series make up paths.csv, "year" by default.
    - `outcome_labels` gives figures the title and unit of each outcome, or of those that begin so.
      Legends use its titles for an axis's labels too.
    - `target_label` is what figures call the targets. One that equals its entry in `paper_values`,
      what the source paper found or assumed, is called "Paper" instead.
    - `solves_quickly` says that a solve takes milliseconds, so that sensitivities are compiled
      without optimising.
    - `jumps` says that moments jump though nothing is simulated.
    - `batch_size` is how many solves one core takes at once. A GPU takes what fits.
    """

    parameter_type: ClassVar[type[Parameters]]
    title: ClassVar[str] = ""
    time_axis: ClassVar[str] = "year"
    headline: ClassVar[tuple[str, ...]] = ()
    charts: ClassVar[tuple[Chart, ...]] = ()
    notes: ClassVar[tuple[str, ...]] = ()
    outcome_labels: ClassVar[Mapping[str, tuple[str, str]]] = {}
    target_label: ClassVar[str] = "Data"
    paper_values: ClassVar[Mapping[str, float]] = {}
    solves_quickly: ClassVar[bool] = False
    jumps: ClassVar[bool] = False
    batch_size: ClassVar[int] = 64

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
        """How to freeze each of up to 10 drivers, for the Shapley decomposition of `decomposed`."""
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
