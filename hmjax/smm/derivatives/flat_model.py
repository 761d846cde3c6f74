"""A traced model as functions of flat vectors, from which its few programs are compiled."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hmjax.model import Model, Parameters
from hmjax.smm import sizing
from hmjax.smm.derivatives import programs
from hmjax.smm.objective import solving
from hmjax.smm.objective.structure import Structure, pack, unpack
from hmjax.smm.tracing import tracing


@dataclass(frozen=True, eq=False)
class FlatModel:
    """Each function starts from all parameter entries, a seed, a guess, and whether to ignore it.

    It gives the solution's vector, its status and a guess for the next solve.
    """

    model: Model
    parameters: Parameters
    structure: Structure
    moving: tuple[int, ...]  # the leaves of the parameters that derivatives are taken in
    tracked: tuple[int, ...]  # and the leaves of the solution that they are taken of
    _traced: list[Any] = field(default_factory=list)  # a tape's tree and shapes

    def _of_moving(
        self, entries: Array, seed: Array, guess: Array, cold: Array
    ) -> tuple[Callable[[Array], tuple[Array, tuple[Array, ...]]], Array]:
        model = eqx.tree_at(lambda each: each.seed, self.model, seed)
        fixed = unpack(entries, self.parameters)
        leaves, tree = jax.tree.flatten(fixed)
        like = solving.first_guess.eval_shape(model, fixed)
        start = lax.cond(
            cold, lambda: solving.first_guess(model, fixed), lambda: unpack(guess, like)
        )
        chosen = {place: leaves[place] for place in self.moving}

        def solve(moving: Array) -> tuple[Array, tuple[Array, ...]]:
            merged = dict(enumerate(leaves)) | unpack(moving, chosen)
            solution = solving.solve_from(model, jax.tree.unflatten(tree, merged.values()), start)
            found = self.structure.flatten(solution)
            following = pack(None if like is None else solution.guess)
            return pack([found[i] for i in self.tracked]), (pack(found), solution.status, following)

        return solve, pack(chosen)

    def values(self, *arguments: Array) -> tuple[Array, ...]:
        solve, moving = self._of_moving(*arguments)
        return solve(moving)[1]

    def forward(self, *arguments: Array) -> tuple[Array, ...]:
        """With one more argument, a direction in each row; and one more result, their slopes."""
        solve, moving = self._of_moving(*arguments[:-1])
        _, slopes, found = jax.vmap(
            lambda direction: jax.jvp(solve, (moving,), (direction,), has_aux=True),
            out_axes=(None, 0, None),
        )(arguments[-1])
        return *found, slopes

    def example(self, mode: str, width: int) -> tuple[Any, ...]:
        """Arguments for a mode's first program."""
        common = (
            pack(self.parameters, np),
            np.uint32(0),
            np.zeros(self.structure.guess_size),
            np.True_,
        )
        size = sum(jax.tree.leaves(self.parameters)[place].size for place in self.moving)
        return (*common, np.zeros((width, size))) if mode == "forward" else common

    def reverse(self, *arguments: Array) -> tuple[Any, ...]:
        """With one more result: the tape, which `backward` reads."""
        _, pull, found = jax.vjp(*self._of_moving(*arguments), has_aux=True)
        tape, tree = jax.tree.flatten(pull)
        self._traced[:] = tree, [jax.ShapeDtypeStruct(each.shape, each.dtype) for each in tape]
        return *found, tape

    def backward(self, tape: list[Array], weights: Array) -> Array:
        """The slopes of a weighted sum of what is tracked."""
        return jnp.asarray(jax.tree.unflatten(self._traced[0], tape)(weights)[0])

    def backward_example(self) -> tuple[Any, np.ndarray]:
        if not self._traced:  # the programs were stored
            with tracing:
                jax.eval_shape(self.reverse, *self.example("reverse", 0))
        return self._traced[1], np.zeros(len(self.structure.positions(self.tracked)))

    def lower(self, mode: str, width: int) -> list[jax.stages.Lowered]:
        """The program of a mode. Reverse mode has two: the solve, and a pass back through it."""
        lowered = functools.partial(
            programs.lowered, self.structure.identity, device=sizing.devices()[0]
        )
        first = lowered(getattr(self, mode), *self.example(mode, width))
        if mode != "reverse":
            return [first]
        return [first, lowered(self.backward, first.out_info[-1], self.backward_example()[1])]
