"""A first run of a job's model: can it be traced, what does it give, and how does it draw?"""

import dataclasses

import jax
import numpy as np

from hmjax import models as registry
from hmjax.errors import HmjaxError, InputError
from hmjax.jobs.model_errors import describe
from hmjax.jobs.spec import Spec
from hmjax.model import Model, Parameters, Solution
from hmjax.model.parameters import declarations
from hmjax.smm.derivatives import programs, untraced
from hmjax.smm.derivatives.simulation import other_seed
from hmjax.smm.objective.structure import (
    Structure,
    compared,
    pack,
    require_solution,
    shapes_of,
    trace_structure,
    without_details,
)

UNSEEDED = (
    "draws from NumPy's or Python's generators, whose numbers a trace would freeze. "
    "Draw from its `key` with jax.random."
)


def built_in_structure(model: Model, parameters: Parameters) -> Structure:
    options = [getattr(model, name) for name in declarations(model)]
    identity = programs.environment()
    identity = identity and programs.digest(identity, type(model), options)

    def traced() -> Structure:
        found = trace_structure(model, parameters)
        return dataclasses.replace(found, identity=identity)

    return programs.remembered(identity, "structure", traced)


def structure_of(spec: Spec, model: Model, parameters: Parameters) -> Structure:
    """A model that cannot be traced is run as plain Python, unless the job insists on autodiff."""
    if spec.model in registry.REGISTRY:
        return built_in_structure(model, parameters)
    exact = spec.estimate.derivatives == "exact"
    try:
        with untraced.seeded(spec.seed) as generators:
            before = generators.states
            structure = trace_structure(model, parameters)
            after = generators.states
    except HmjaxError:
        raise
    except Exception as error:
        if exact:
            raise
        return _plain_structure(spec, model, parameters, describe(error))

    if after != before:
        with untraced.seeded(other_seed(spec.seed, 0)) as generators:
            jax.eval_shape(lambda model, parameters: model.solve(parameters), model, parameters)
            # A model that seeds those generators itself leaves them as it did before.
            states = zip(before, after, generators.states, strict=True)
        if any(old != new != again for old, new, again in states):
            if exact:
                raise InputError(f"The model {spec.model} {UNSEEDED}")
            return _plain_structure(spec, model, parameters, UNSEEDED)
    return dataclasses.replace(structure, draws=structure.draws or after != before)


def _same_series(first: Solution, second: Solution) -> bool:
    """Up to rounding, in whatever units."""

    def same(ours: np.ndarray, theirs: np.ndarray) -> bool:
        size = np.abs(ours[np.isfinite(ours)]).max(initial=0)
        return np.allclose(ours, theirs, rtol=1e-9, atol=1e-12 * size, equal_nan=True)

    return all(same(np.asarray(first[name]), np.asarray(second[name])) for name in first.order)


def _plain_structure(
    spec: Spec, model: Model, parameters: Parameters, untraceable_because: str
) -> Structure:
    entries = pack(parameters, np)
    seeds = (spec.seed, spec.seed, other_seed(spec.seed, 0))
    solution, *others = (untraced.solve(model, parameters, entries, seed) for seed in seeds)
    require_solution(solution)
    if not _same_series(solution, others[0]):
        raise InputError(
            f"The model {spec.model} gives other numbers on each run with one seed. Draw from its "
            "`key`, or from NumPy's generators; with numba, seed inside the compiled function."
        )
    try:
        outcomes, decomposed = map(tuple, compared(model, *[without_details(solution)] * 2))
    except Exception:  # it must stop only the commands that use them
        outcomes, decomposed = None, ()
    return Structure(
        shapes_of(without_details(solution)),
        outcomes=outcomes,
        decomposed=decomposed,
        draws=not _same_series(solution, others[1]),
        untraceable_because=untraceable_because,
    )
