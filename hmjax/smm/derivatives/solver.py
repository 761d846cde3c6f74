"""Solves a model at many points, with slopes, from programs that every command shares."""

import functools
import math
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from hmjax.model import Model, Parameters
from hmjax.numerics.loops import on_gpu
from hmjax.smm import batch, sizing
from hmjax.smm.derivatives import programs
from hmjax.smm.derivatives.flat_model import FlatModel
from hmjax.smm.derivatives.untraced import Untraced
from hmjax.smm.monitor import Monitor
from hmjax.smm.objective.structure import Structure
from hmjax.smm.runner import MemberFunction, Runner

THREADED_SECONDS = 1e-3  # a quicker call does not repay handing it to a thread
FEW = 8  # calls: on a GPU, fewer do not repay compiling a batch
DOING = {
    "values": "Compiling the model",
    "forward": "Compiling the model and its derivatives",
    "reverse": "Compiling the model and its reverse-mode derivatives",
}


class Request(NamedTuple):
    entries: np.ndarray  # every parameter entry
    directions: np.ndarray  # moves of the entries, one a row, along which slopes are wanted
    guess: np.ndarray | None = None
    seed: int | None = None


class Solved(NamedTuple):
    outputs: np.ndarray
    status: int
    guess: np.ndarray
    directions: np.ndarray  # of the moving entries
    tape: Any  # what slopes come from: tangents in forward mode, saved arrays in reverse mode


@dataclass(frozen=True)
class _Recipe:
    """Equal for jobs that can share programs."""

    trees: Any
    device: Any
    name: tuple[Any, ...]
    flat: FlatModel = field(compare=False)


@functools.lru_cache(maxsize=32)
def _programs(recipe: _Recipe) -> tuple[list[Any], FlatModel, MemberFunction]:
    """A mode's compiled programs, their model, and the last as a function that can be batched."""
    flat, (mode, width, optimised, *_) = recipe.flat, recipe.name
    lower = functools.partial(flat.lower, mode, width)
    found = programs.compiled(flat.structure.identity, recipe.name, lower, optimised=optimised)
    return (
        found,
        flat,
        flat.backward if mode == "reverse" else lambda _, call: getattr(flat, mode)(*call),
    )


@functools.cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(batch.cores())


class Solver:
    """`mode` is the first of `modes` that the model allows: "forward", "reverse" or "values"."""

    def __init__(
        self,
        model: Model,
        parameters: Parameters,
        structure: Structure,
        monitor: Monitor,
        modes: Sequence[str] = ("values",),
        moving: Iterable[int] = (),
        tracked: Iterable[int] = (),
        width: int = 0,
        optimised: bool = True,
    ) -> None:
        """Slopes are of the `tracked` leaves in the `moving` ones, `width` directions a call."""
        self.structure, self._seed, self._width = structure, model.seed, width
        self.mode, self.untraceable_because = "values", structure.untraceable_because
        self.stated_batch: int | None = None  # with one, a CPU too takes calls through vmap
        self._runner: tuple[int, Runner] | None = None
        self._seconds: dict[Any, float] = {}
        moving, tracked = tuple(sorted(set(moving))), tuple(sorted(set(tracked)))
        sizes = [leaf.size for leaf in jax.tree.leaves(parameters)]
        self._moving = np.flatnonzero(np.repeat(np.isin(range(len(sizes)), moving), sizes))
        self.tracked = structure.positions(tracked)
        if structure.untraceable_because:
            self._untraced = Untraced(model, parameters, structure.ends[-1])
            return
        for mode in modes:
            leaves = ((), ()) if mode == "values" else (moving, tracked)
            name = (mode, width * (mode == "forward"), optimised, *leaves)
            flat = FlatModel(model, parameters, structure, *leaves)
            try:
                with monitor.doing(DOING[mode]):
                    device = sizing.devices()[0], on_gpu()
                    recipe = _Recipe(jax.tree.structure((model, parameters)), device, name, flat)
                    self.compiled, self._flat, self._member = _programs(recipe)
                self.mode = mode
                return
            except (TypeError, ValueError, NotImplementedError) as error:  # no such derivative
                if mode == modes[-1]:
                    raise
                self.untraceable_because = self.untraceable_because or str(
                    error
                ).strip().splitlines()[0].rstrip(".")

    def solve(self, requests: Sequence[Request], *, retry: bool = True) -> list[Solved]:
        """A failure from a warm start may be the start's fault, so `retry` tries a cold one."""
        found = self._solve(requests)
        warm = [retry and each.guess is not None and each.guess.size for each in requests]
        again = [place for place, each in enumerate(found) if each.status and warm[place]]
        cold = self._solve([requests[place]._replace(guess=None) for place in again])
        for place, solved in zip(again, cold, strict=True):
            found[place] = solved
        return found

    def _solve(self, requests: Sequence[Request]) -> list[Solved]:
        directions = [each.directions[:, self._moving] for each in requests]
        calls = [
            (
                each.entries,
                np.uint32(self._seed if each.seed is None else each.seed),
                np.zeros(self.structure.guess_size) if each.guess is None else each.guess,
                np.bool_(each.guess is None),
            )
            for each in requests
        ]
        if self.mode != "forward":
            return [
                Solved(each[0], int(each[1]), each[2], moves, each[-1])
                for each, moves in zip(self._run(calls), directions, strict=True)
            ]
        blocks = [self._blocks(moves) for moves in directions]
        results = iter(
            self._run([(*call, b) for call, own in zip(calls, blocks, strict=True) for b in own])
        )
        found = []
        for moves, own in zip(directions, blocks, strict=True):
            parts = [next(results) for _ in own]
            tangents = np.concatenate([part[-1] for part in parts])[: len(moves)]
            found.append(Solved(parts[0][0], int(parts[0][1]), parts[0][2], moves, tangents))
        return found

    def _blocks(self, directions: np.ndarray) -> np.ndarray:
        count = max(-(-len(directions) // self._width), 1)
        padded = np.zeros((count * self._width, directions.shape[1]))
        padded[: len(directions)] = directions
        return padded.reshape(count, self._width, -1)

    def _run(self, calls: list[tuple[Any, ...]]) -> list[Any]:
        if self.structure.untraceable_because:
            return self._untraced(calls)
        if self.mode != "reverse" and self.batches(len(calls)):
            found = self.runner(len(calls))((), batch.join(calls, np.stack))
            return [batch.take(found, row) for row in range(len(calls))]
        return self._spread(self._call, calls)

    def batches(self, count: int) -> bool:
        """Whether so many solves, or passes back, go through vmap."""
        if self.structure.untraceable_because or count < 2:
            return False
        return self.stated_batch > 1 if self.stated_batch else on_gpu() and count >= FEW

    def runner(self, count: int) -> Runner:
        """For at least so many. Sizes rise by fours, since each is compiled anew."""
        if self._runner is None or (count > self._runner[0] and self._runner[0] < sizing.MOST):
            count = max(4 ** math.ceil(math.log(count, 4)), 4 * FEW * on_gpu())
            reverse, one = self.mode == "reverse", self.compiled[-1].memory_analysis()
            shared, member = (
                self._flat.backward_example()
                if reverse
                else ((), self._flat.example(self.mode, self._width))
            )
            wanted = sizing.Wanted(count, self.stated_batch)
            runner = Runner(self._member, shared, member, wanted, one.temp_size_in_bytes)
            self._runner = count, runner
        return self._runner[1]

    def _call(self, call: tuple[Any, ...]) -> list[Any]:
        found = self.compiled[0](*call)
        return [each if isinstance(each, list) else np.asarray(each) for each in found]

    def _pull(self, call: tuple[Any, np.ndarray]) -> np.ndarray:
        return np.asarray(self.compiled[1](*call))

    def _spread(self, function: Callable[[Any], Any], calls: list[Any]) -> list[Any]:
        """A compiled program lets go of Python's lock, so threads put it on every core."""
        if len(calls) > 1 and self._seconds.get(function, 1.0) > THREADED_SECONDS:
            return list(_threads().map(functools.partial(self._timed, function), calls))
        return [self._timed(function, call) for call in calls]

    def _timed(self, function: Callable[[Any], Any], call: Any) -> Any:
        began = time.perf_counter()
        found = function(call)
        self._seconds[function] = min(time.perf_counter() - began, self._seconds.get(function, 1.0))
        return found

    def slopes(self, solved: Solved, rows: np.ndarray) -> np.ndarray:
        """A row for each of `rows`, a column for each direction of the request.

        `rows` holds places among the tracked outputs, or in each row weights on all of them.
        """
        if self.mode == "forward":
            if rows.ndim == 1:
                return solved.tape.T[rows]
            return _product(rows, solved.tape.T)
        count = len(self.tracked)
        weights = [np.eye(1, count, row)[0] for row in rows] if rows.ndim == 1 else list(rows)
        wanted = [place for place, row in enumerate(weights) if row.any()]
        gradients = np.zeros((len(rows), len(self._moving)))
        if self.batches(len(wanted)):
            gradients[wanted] = self.runner(len(wanted))(solved.tape, np.array(weights)[wanted])
        elif wanted:
            gradients[wanted] = self._spread(
                self._pull, [(solved.tape, weights[i]) for i in wanted]
            )
        return _product(solved.directions, gradients.T).T


def _product(weights: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`weights @ matrix`, in which an undefined entry spoils only the sums that weigh it."""
    undefined = ~np.isfinite(matrix)
    if not undefined.any():
        return weights @ matrix
    return np.where((weights != 0) @ undefined, np.nan, weights @ np.where(undefined, 0, matrix))
