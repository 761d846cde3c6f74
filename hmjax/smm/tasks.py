"""Computations that ask for evaluations and wait, so that many of them can share each batch.

A task is a generator. It yields a list of probes, is sent their evaluations, and returns a result.
"""

from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

Result = TypeVar("Result")


class Probe(NamedTuple):
    """`slopes` may be a function, from the values to the weighted sums of them to differentiate."""

    point: np.ndarray
    guess: Any = None
    seed: int | None = None
    slopes: bool | Callable[[np.ndarray], np.ndarray] = True


class Evaluation(NamedTuple):
    """The values at a point. The Jacobians are autodiff's, and zero where there is none."""

    point: np.ndarray
    status: int
    values: np.ndarray
    jacobian: np.ndarray
    guess: Any
    outputs: Any = None  # the whole solution
    margins: Any = None
    margin_jacobian: Any = None


Task = Generator[list[Probe], list[Evaluation], Result]
Evaluate = Callable[[list[Probe]], list[Evaluation]]


def run(task: Task[Result], evaluate: Evaluate) -> Result:
    answers: Any = None
    try:
        while True:
            answers = evaluate(task.send(answers))
    except StopIteration as end:
        return end.value


def together(tasks: Sequence[Task[Result]]) -> Task[list[Result]]:
    """One task that advances all of these in step."""
    results: list[Any] = [None] * len(tasks)
    answers: dict[int, Any] = dict.fromkeys(range(len(tasks)))
    while True:
        asked = {}
        for place, answer in answers.items():
            try:
                asked[place] = tasks[place].send(answer)
            except StopIteration as end:
                results[place] = end.value
        if not asked:
            return results
        found = iter((yield [probe for probes in asked.values() for probe in probes]))
        answers = {place: [next(found) for _ in probes] for place, probes in asked.items()}


def watched(task: Task[Result], see: Callable[[Probe, Evaluation], None]) -> Task[Result]:
    """The same task, with each of its evaluations shown to `see`."""
    answers: Any = None
    try:
        while True:
            probes = task.send(answers)
            answers = yield probes
            for probe, answer in zip(probes, answers, strict=True):
                see(probe, answer)
    except StopIteration as end:
        return end.value
