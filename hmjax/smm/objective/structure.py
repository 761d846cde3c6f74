"""What a model's solution holds, and its form as the flat vectors that programs exchange."""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Literal, subjaxprs

from hmjax.errors import InputError
from hmjax.model import Model, Parameters, Series, Solution
from hmjax.smm.objective import solving

RANDOM_PRIMITIVES = {"random_bits", "random_gamma", "threefry2x32"}


def pack(tree: Any, xp: Any = jnp) -> Any:
    leaves = [xp.ravel(xp.asarray(leaf, float)) for leaf in jax.tree.leaves(tree)]
    return xp.concatenate([xp.zeros(0), *leaves])


def unpack(vector: Any, like: Any) -> Any:
    """The first entries of `vector`, as a tree of arrays shaped and typed as `like`."""
    shapes, tree = jax.tree.flatten(like)
    ends = itertools.accumulate(math.prod(each.shape) for each in shapes)
    leaves = [
        vector[end - math.prod(each.shape) : end].reshape(each.shape).astype(each.dtype)
        for end, each in zip(ends, shapes, strict=True)
    ]
    return jax.tree.unflatten(tree, leaves)


def shapes_of(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), np.float64), tree)


def without_details(solution: Solution) -> Solution:
    return solution.replace(details=None, guess=None)


def compared(model: Model, solution: Solution, baseline: Solution) -> tuple[dict, dict]:
    """The model's outcomes, and what it decomposes."""
    return model.outcomes(solution, baseline), model.decomposed(solution)


@dataclass(frozen=True)
class Structure:
    """A solve gives one vector: the leaves of `layout`, then the details that outcomes read."""

    layout: Solution  # shapes only, without details or a guess
    details: tuple[int, ...] = ()  # which leaves of the details
    detail_sizes: tuple[int, ...] = ()
    compared: tuple[int, ...] = ()  # the leaves of the vector that outcomes read
    outcomes: tuple[str, ...] | None = None  # None if they cannot be traced
    decomposed: tuple[str, ...] = ()
    ties: tuple[tuple[int, int], ...] = ()  # leaves of the parameters: source, and what follows it
    guess_size: int = 0
    draws: bool = False  # whether the model draws random numbers, as far as a trace shows
    untraceable_because: str | None = None  # why the model is run as plain Python, not traced
    identity: str | None = None  # of a built-in model's code and options, in `programs`

    @cached_property
    def ends(self) -> np.ndarray:
        sizes = [math.prod(leaf.shape) for leaf in jax.tree.leaves(self.layout)]
        return np.cumsum([0, *sizes, *self.detail_sizes])

    @cached_property
    def leaves(self) -> Any:
        """The layout, with each array replaced by its number among the leaves."""
        shapes, tree = jax.tree.flatten(self.layout)
        return jax.tree.unflatten(tree, range(len(shapes)))

    def positions(self, leaves: Iterable[Any]) -> np.ndarray:
        """Where these leaves lie in the vector."""
        spans = [np.arange(self.ends[leaf], self.ends[leaf + 1]) for leaf in leaves]
        return np.concatenate([np.zeros(0, int), *spans])

    def flatten(self, solution: Solution) -> list[Array]:
        details = jax.tree.leaves(solution.details)
        return [*jax.tree.leaves(without_details(solution)), *(details[i] for i in self.details)]

    def solution(self, outputs: Any, whole: Solution | None = None) -> Solution:
        """From a vector. With the `whole` layout it has details, zero where no outcome looks."""
        solution: Solution = unpack(outputs, self.layout)
        if whole is None:
            return solution
        shapes, tree = jax.tree.flatten(whole.details)
        kept = unpack(
            outputs[self.ends[-1 - len(self.details)] :], [shapes[i] for i in self.details]
        )
        leaves = [np.zeros(each.shape, each.dtype) for each in shapes]
        for place, leaf in zip(self.details, kept, strict=True):
            leaves[place] = leaf
        return solution.replace(details=jax.tree.unflatten(tree, leaves))


def require_solution(solution: Any) -> None:
    if not isinstance(solution, Solution):
        raise InputError("The model's `solve` must return a hmjax.Solution.")
    for name, series in solution.series.items():
        if not isinstance(series, Series):
            raise InputError(f"The solution's {name!r} must be a hmjax.Series.")


def trace_structure(model: Model, parameters: Parameters) -> Structure:
    whole = solving.layout(model, parameters)
    require_solution(whole)
    guess = solving.first_guess.eval_shape(model, parameters)
    structure = Structure(
        shapes_of(without_details(whole)),
        guess_size=sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(guess)),
        draws=_draws(solving.solve.trace(model, parameters).jaxpr.jaxpr, set()),
    )
    # A fault in the outcomes must stop only the commands that use them.
    with contextlib.suppress(Exception):
        structure = _with_outcomes(structure, model, whole)
        structure = dataclasses.replace(structure, ties=_ties(model, parameters))
    return structure


def _draws(jaxpr: Any, seen: set[int]) -> bool:
    if id(jaxpr) in seen:
        return False
    seen.add(id(jaxpr))
    own = any(equation.primitive.name in RANDOM_PRIMITIVES for equation in jaxpr.eqns)
    return own or any(_draws(inner, seen) for inner in subjaxprs(jaxpr))


def _ties(model: Model, parameters: Parameters) -> tuple[tuple[int, int], ...]:
    """Where the model's scenarios set one parameter from another."""
    changes = [*(each.change for each in model.scenarios()), *model.factors().values()]
    jaxpr = jax.make_jaxpr(lambda given: [change(given) for change in changes])(parameters).jaxpr
    sources = {variable: {leaf} for leaf, variable in enumerate(jaxpr.invars)}

    def sources_of(*variables: Any) -> set[int]:
        traced = (each for each in variables if not isinstance(each, Literal))
        return {leaf for each in traced for leaf in sources.get(each, ())}

    for equation in jaxpr.eqns:
        sources |= dict.fromkeys(equation.outvars, sources_of(*equation.invars))
    leaves = itertools.cycle(range(len(jaxpr.invars)))
    pairs = zip(jaxpr.outvars, leaves, strict=False)
    return tuple(sorted({(a, b) for each, b in pairs for a in sources_of(each) if a != b}))


def _with_outcomes(structure: Structure, model: Model, whole: Solution) -> Structure:
    names: list[Sequence[str]] = []

    def results(*pair: tuple[Solution, Any]) -> tuple[dict, dict]:
        found = compared(model, *(public.replace(details=details) for public, details in pair))
        names.extend(map(tuple, found))
        return found

    parts = (structure.layout, whole.details)
    jaxpr = jax.make_jaxpr(results)(parts, parts).jaxpr
    inputs = [*jaxpr.outvars, *(each for equation in jaxpr.eqns for each in equation.invars)]
    used = {each for each in inputs if not isinstance(each, Literal)}
    read = np.logical_or(*np.reshape([each in used for each in jaxpr.invars], (2, -1)))
    public = len(jax.tree.leaves(structure.layout))
    details = np.flatnonzero(read[public:]).tolist()
    return dataclasses.replace(
        structure,
        details=tuple(details),
        detail_sizes=tuple(math.prod(jax.tree.leaves(whole.details)[i].shape) for i in details),
        compared=(*np.flatnonzero(read[:public]).tolist(), *range(public, public + len(details))),
        outcomes=tuple(names[0]),
        decomposed=tuple(names[1]),
    )
