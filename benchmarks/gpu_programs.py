"""What a program compiled for a GPU would do, counted from its text."""

import collections
import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

BYTES = {"f64": 8, "s64": 8, "u64": 8, "f32": 4, "s32": 4, "u32": 4, "pred": 1, "s8": 1, "u8": 1}
FREE = {
    "parameter",
    "tuple",
    "get-tuple-element",
    "bitcast",
    "constant",
    "after-all",
    "opt-barrier",
}
# Float64 operations that each result costs. Anything else that is no mere move costs one.
COSTS = {
    "exponential": 40, "exponential-minus-one": 40, "log": 40, "log-plus-one": 40, "tanh": 40,
    "power": 150, "logistic": 50, "divide": 15, "sqrt": 15, "rsqrt": 15,
}  # fmt: skip
MOVES = FREE | {
    "broadcast",
    "reshape",
    "transpose",
    "slice",
    "concatenate",
    "copy",
    "pad",
    "gather",
}
INSTRUCTION = re.compile(r"\s+(?:ROOT )?%?(\S+) = (.*?) ([a-z][\w-]*)\((.*)")


class Instruction(NamedTuple):
    name: str
    shape: str
    operation: str
    rest: str

    def called(self, key: str) -> list[str]:
        found = re.search(rf"\b{key}=(\{{[^}}]*\}}|[^\s,]+)", self.rest)
        return re.findall(r"[\w.-]+", found[1]) if found else []


def _sizes(shape: str) -> list[tuple[int, int]]:
    """The entries of each array in a shape, and the bytes of one."""
    arrays = re.findall(r"(\w+)\[([\d,]*)\]", shape)
    return [
        (math.prod(map(int, filter(None, n.split(",")))), BYTES.get(kind, 8)) for kind, n in arrays
    ]


def _bytes(shape: str) -> int:
    return sum(count * size for count, size in _sizes(shape))


class Program:
    """`turns` holds the mean length of each loop whose end depends on data, by its tag."""

    def __init__(self, text: str, turns: Mapping[str, float]) -> None:
        self._turns = turns
        self._computations: dict[str, list[Instruction]] = {}
        self.by_loop: dict[str, np.ndarray] = collections.defaultdict(lambda: np.zeros(4))
        for line in text.splitlines():
            if head := re.match(r"(ENTRY )?%?([\w.-]+) .*\{$", line):
                own = self._computations["ENTRY" if head[1] else head[2]] = []
            elif found := INSTRUCTION.match(line):
                own.append(Instruction(*found.groups()))

    def counts(self, name: str = "ENTRY", times: float = 1.0, within: str = "") -> np.ndarray:
        """Launches, waits for the host, bytes moved and operations. A branch is its dearer side."""
        shapes = {each.name: each.shape for each in self._computations[name]}
        total, own = np.zeros(4), np.zeros(4)
        for each in self._computations[name]:
            if each.operation == "while":
                total += self._loop(each, times, within)
            elif each.operation == "conditional":
                keys = ("branch_computations", "true_computation", "false_computation")
                sides = [self.counts(side, times, within) for k in keys for side in each.called(k)]
                total += np.max(sides, axis=0) + np.array([0, times, 0, 0])
            elif each.operation == "call":
                total += self.counts(each.called("to_apply")[0], times, within)
            elif each.operation not in FREE and not each.operation.endswith("-done"):
                own += times * np.array([1, 0, *self._work(each, shapes)])
        self.by_loop[within] += own
        return total + own

    def _loop(self, loop: Instruction, times: float, within: str) -> np.ndarray:
        (body,), (condition,) = loop.called("body"), loop.called("condition")
        if fixed := re.search(r'"known_trip_count":\{"n":"(\d+)"', loop.rest):
            return self.counts(body, times * int(fixed[1]), f"{within}/{fixed[1]}")
        tag = re.findall(r"loop_\w+", loop.rest)[-1]
        turns, within = self._turns[tag], f"{within}/{tag}"
        waits = np.array([0, times * (turns + 1), 0, 0])
        self.by_loop[within] += waits
        return (
            waits
            + self.counts(condition, waits[1], within)
            + self.counts(body, times * turns, within)
        )

    def _work(self, kernel: Instruction, shapes: Mapping[str, str]) -> tuple[float, float]:
        """One that takes or changes a slice moves only that, and not the whole array."""
        inner = [each for name in kernel.called("calls") for each in self._computations[name]]
        operands = [
            shapes.get(n, "") for n in re.findall(r"%([\w.-]+)", kernel.rest.partition(")")[0])
        ]
        moved = list(map(_bytes, [kernel.shape, *operands]))
        if updates := [each for each in inner if each.operation == "dynamic-update-slice"]:
            own = {each.name: each.shape for each in inner}
            most = sum(_bytes(own[re.findall(r"%([\w.-]+)", each.rest)[1]]) for each in updates)
            moved = [min(each, most) for each in moved]
        elif any(each.operation in {"dynamic-slice", "gather", "slice"} for each in inner):
            moved = [min(each, 8 * moved[0]) for each in moved]
        operations: float = sum(
            COSTS.get(each.operation, 1) * sum(count for count, _ in _sizes(each.shape))
            for each in inner
            if each.operation not in MOVES and not each.operation.startswith("dynamic")
        )
        if "cublas" in kernel.rest and len(operands) > 1:
            left, right, result = (_sizes(each)[0][0] for each in (*operands[:2], kernel.shape))
            operations += 2 * math.sqrt(left * right * result)
        return sum(moved), operations
