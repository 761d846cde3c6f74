"""Models that JAX cannot trace, run as plain Python, on every core if they are slow."""

import contextlib
import copy
import functools
import pickle
import random
import time
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from hmjax.model import Model, Parameters, Solution
from hmjax.smm import batch
from hmjax.smm.derivatives.workers import Workers
from hmjax.smm.objective.solving import MODEL_RAISED
from hmjax.smm.objective.structure import pack, unpack, without_details

Outputs = tuple[np.ndarray, int, np.ndarray]  # a solution's vector, its status and no guess
SAME = 1e-12
SLOW_SECONDS = 0.05  # a quicker solve does not repay starting processes
NO_SOLUTION = (ArithmeticError, ValueError, RuntimeError)  # as SciPy's solvers raise


class Generators:
    """Python's and NumPy's global random generators, and NumPy's source of fresh seeds."""

    def __init__(self) -> None:
        self.fresh_seeds: list[int] = []

    @property
    def states(self) -> list[bytes]:
        states = (random.getstate(), np.random.get_state(), self.fresh_seeds)
        return [pickle.dumps(state) for state in states]


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[Generators]:
    """Within, every draw that was given no seed follows this one."""
    source: Any = np.random.bit_generator
    before = (random.getstate(), np.random.get_state(), source.randbits)
    generators, seeds = Generators(), random.Random(seed)

    def fresh_seed(bits: int) -> int:
        generators.fresh_seeds.append(seeds.getrandbits(bits))
        return generators.fresh_seeds[-1]

    random.seed(seed)
    np.random.seed(seed)
    source.randbits = fresh_seed
    try:
        yield generators
    finally:
        random.setstate(before[0])
        np.random.set_state(before[1])
        source.randbits = before[2]


def solve(model: Model, parameters: Parameters, entries: np.ndarray, seed: int) -> Solution:
    """The model gets NumPy's numbers, which SciPy and numba take."""
    return _solve_at(model, parameters, _fields(entries, parameters), seed)


def _fields(entries: np.ndarray, parameters: Parameters) -> dict[str, Any]:
    return vars(jax.tree.map(lambda leaf: leaf[()], unpack(entries, parameters)))


def _solve_at(model: Model, parameters: Parameters, fields: dict[str, Any], seed: int) -> Solution:
    """Without JAX's trees, which do not know the fields of a class that was sent to a worker."""
    model, parameters = copy.copy(model), copy.copy(parameters)
    vars(model)["seed"] = np.uint32(seed)
    vars(parameters).update(fields)
    with seeded(int(seed)), np.errstate(all="ignore"):
        return model.solve(parameters)


def _outputs(
    model: Model, parameters: Parameters, size: int, fields: dict[str, Any], seed: int
) -> Outputs:
    try:
        solution = _solve_at(model, parameters, fields, seed)
    except NO_SOLUTION:
        return np.full(size, np.nan), MODEL_RAISED, np.zeros(0)
    return pack(without_details(solution), np), int(solution.status), np.zeros(0)


def _same(ours: Outputs, theirs: Outputs) -> bool:
    return ours[1] == theirs[1] and np.allclose(ours[0], theirs[0], SAME, 0, equal_nan=True)


class Untraced:
    """Solves lists of calls, each with entries and a seed, as a compiled program would."""

    def __init__(self, model: Model, parameters: Parameters, size: int) -> None:
        self._parameters = parameters
        self._solve = functools.partial(_outputs, model, parameters, size)
        self._seconds: list[float] = []
        self._workers: Workers | None = None
        self._processes = batch.cores()

    def __call__(self, calls: list[tuple[Any, ...]]) -> list[Outputs]:
        calls = [(_fields(entries, self._parameters), seed) for entries, seed, *_ in calls]
        # The first solve may include numba's compiling.
        slow = len(self._seconds) > 2 and min(self._seconds) > SLOW_SECONDS
        if slow and min(len(calls), self._processes) > 1:
            with contextlib.suppress(Exception):  # whatever failed there shows here, if it is real
                if found := self._in_workers(calls):
                    return found
            self._workers, self._processes = None, 1
        return [self._here(call) for call in calls]

    def _here(self, call: tuple[Any, ...]) -> Outputs:
        began = time.perf_counter()
        found = self._solve(*call)
        self._seconds = [*self._seconds[-2:], time.perf_counter() - began]
        return found

    def _in_workers(self, calls: list[tuple[Any, ...]]) -> list[Outputs] | None:
        """None if they solve another model than this process does."""
        if self._workers is None:
            ours = self._here(calls[0])
            if ours[1]:  # a failure is no proof that they agree
                return [ours, *map(self._here, calls[1:])]
            self._workers = Workers(self._solve, self._processes)
            if not all(_same(ours, theirs) for theirs in self._workers.ask_each(calls[0])):
                return None
        # An error there may be the worker's fault, and not the model's.
        pairs = zip(calls, self._workers.map(calls), strict=True)
        return [self._here(call) if each[1] == MODEL_RAISED else each for call, each in pairs]
