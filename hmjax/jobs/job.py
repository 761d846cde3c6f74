"""A job: a model with its parameters, data and settings, read and checked."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.errors import InputError
from hmjax.jobs.free import FreeParameters
from hmjax.jobs.spec import Spec
from hmjax.jobs.targets import Targets
from hmjax.jobs.uncertainty import Uncertainty
from hmjax.jobs.weighting import Weighting
from hmjax.model import Parameters, Scenario, Solution
from hmjax.model.labels import base_name
from hmjax.model.parameters import declarations, options_of
from hmjax.smm.objective import solving
from hmjax.smm.objective.problem import NO_LIMITS, Limits, Problem
from hmjax.smm.objective.structure import Structure
from hmjax.smm.search.setup import MAX_STEPS, Settings
from hmjax.smm.sizing import Wanted


@dataclass(frozen=True, repr=False, eq=False)
class Job:
    """A model with its data and settings, made by `hmjax.load`.

    Its `model`, `parameters` and `moment_names` are public, as are the methods below.
    """

    spec: Spec
    stated: dict[str, Any]  # what the user gave, without what the built-in job adds
    folder: Path  # which relative paths start from
    model: Any  # a Model; Any so that each model's own methods can be called
    parameters: Any
    structure: Structure
    free: FreeParameters
    limits: Limits
    policy: FreeParameters
    policy_limits: Limits
    ranges: FreeParameters
    targets: Targets
    weighting: Weighting
    scenarios: tuple[Scenario, ...]
    overridden: frozenset[str]  # by `--set`
    uncertainty: Uncertainty | None  # by `--from`
    first_stage: Uncertainty  # of the fixed parameters that were estimated beforehand
    sources: tuple[dict[str, str], ...]
    notices: tuple[str, ...]
    seconds: dict[str, float]  # spent tracing the model
    code_hash: str | None = None  # of a model given from Python, which has no file among `sources`

    def __repr__(self) -> str:
        free = ", ".join(self.free.names) or "none"
        head = f"Job for {self.spec.model}: {len(self.moment_names)} moments; free: {free}"
        read = [f"  {source['use']}: {source['description']}" for source in self.sources]
        return "\n".join([head, *read, *self.notices])

    @property
    def layout(self) -> Solution:
        return self.structure.layout

    @property
    def bands_from(self) -> Uncertainty | None:
        """All that is known of the parameters' errors."""
        if self.uncertainty:
            return self.uncertainty.joined(self.first_stage)
        return self.first_stage if self.first_stage.names else None

    @property
    def moment_names(self) -> list[str]:
        return self.targets.names

    def moments(self, parameters: Parameters) -> Array:
        """The targeted moments, NaN without a solution. Works under jit, vmap and grad."""
        return self._evaluate(parameters)[0]

    def loss(self, parameters: Parameters) -> Array:
        """The job's loss, inf without a solution. Works under jit, vmap and grad."""
        return self._evaluate(parameters)[1]

    def _evaluate(self, parameters: Parameters) -> tuple[Array, Array]:
        if self.structure.untraceable_because:
            raise InputError(
                f"Under JAX the model {self.structure.untraceable_because} Use `hmjax.solve`."
            )
        problem = self.problem(self.free.without(self.free.names), parameters, limited=False)
        evaluation = solving.evaluate(problem, np.zeros(0))
        return jnp.where(evaluation.status == 0, evaluation.moments, jnp.nan), evaluation.loss

    def wanted(self, count: int) -> Wanted:
        """What is known of the batches for so many solves, before their program is compiled."""
        return Wanted(count, self.spec.batch_size, self.model.batch_size)

    @property
    def settings(self) -> Settings:
        given = self.spec.estimate
        steps = given.max_steps or MAX_STEPS[given.optimizer]
        return Settings(
            given.optimizer, given.learning_rate, given.tolerance, steps, given.derivatives
        )

    def problem(
        self, free: FreeParameters, parameters: Parameters | None = None, *, limited: bool = True
    ) -> Problem:
        return Problem(
            self.model,
            self.parameters if parameters is None else parameters,
            free.names,
            free.box,
            self.targets.moments(self.layout),
            self.targets.fitted["data"].to_numpy(),
            self.weighting.whitener,
            self.limits if limited else NO_LIMITS,
            free.penalty,
        )

    def values_of(self, free: FreeParameters) -> np.ndarray:
        entries = self.parameters.entries()
        return np.array([entries[name] for name in free.names])

    def searched(self) -> tuple[FreeParameters, list[str]]:
        """The parameters that an estimate or a grid moves, and what to tell the user about them."""
        free = self.free.without(self.overridden)
        held = [name for name in self.free.names if name not in free.names]
        warnings = [f"{name} is held at the value that was set, not estimated." for name in held]
        if len(free.penalty) < len(self.free.penalty) and free.penalty.any():
            warnings.append("`smooth` leaves out the second differences that touch a held entry.")
        for name, value, start in zip(free.names, self.values_of(free), free.start, strict=True):
            default = declarations(self.parameters)[base_name(name)].default
            stated = name in self.spec.parameters and not np.array_equal(value, default)
            if stated and value != start and not self.uncertainty:
                warnings.append(
                    f"{name} is free, so its value under [parameters] is not used. "
                    "To hold it fixed, give an [estimate.free] table without it."
                )
        if both := [name for name in free.names if name in self.first_stage.names]:
            raise InputError(
                f"{both[0]} is free, and also has an error under [parameters]. To hold it fixed, "
                "give an [estimate.free] table without it."
            )
        self.require_estimation(free)
        further = len(free.penalty) + len(self.limits.labels)
        if len(self.moment_names) + further < len(free.names):
            raise InputError(
                f"There are fewer moments ({len(self.moment_names)}) than free parameters "
                f"({len(free.names)}). Add targets, fix parameters, or `smooth` a profile."
            )
        return free, warnings

    def require_estimation(self, free: FreeParameters) -> None:
        if not free.names:
            raise InputError("No parameter is free. List some under [estimate.free].")
        if not self.moment_names:
            raise InputError("The job has no targets. Add a [targets.NAME] table.")

    def resolved(self) -> dict[str, Any]:
        """The job with every default and every parameter's value filled in."""
        # These two take any value, a DataFrame included, which is recorded by its name.
        document = self.spec.model_dump(
            mode="json", exclude_none=True, exclude={"parameters", "scenarios"}
        )
        document["scenarios"] = json.loads(json.dumps(self.spec.scenarios, default=str))
        document["options"] = options_of(self.model)
        document["parameters"] = {
            name: np.asarray(getattr(self.parameters, name)).tolist()
            for name in declarations(self.parameters)
        }
        return document
