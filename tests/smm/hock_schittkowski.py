"""Problems of Hock and Schittkowski (1981), by their numbers there.

Each function gives the objective, the values that must be 0, and those that must be at least 0.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

ROOT2, ROOT3 = np.sqrt(2), np.sqrt(3)


class Problem(NamedTuple):
    function: Any
    start: list
    least: float
    lower: Any = None
    upper: Any = None


def rosenbrock(a, b):
    return 100 * (b - a**2) ** 2 + (1 - a) ** 2


def number_35(a, b, c):
    squares = 2 * a**2 + 2 * b**2 + c**2 + 2 * a * b + 2 * a * c
    return 9 - 8 * a - 6 * b - 4 * c + squares, [], [3 - a - b - 2 * c]


def number_38(a, b, c, d):
    joint = 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)
    return rosenbrock(a, b) + 90 * (d - c**2) ** 2 + (1 - c) ** 2 + joint, [], []


def number_43(a, b, c, d):
    room = [
        8 - a**2 - b**2 - c**2 - d**2 - a + b - c + d,
        10 - a**2 - 2 * b**2 - c**2 - 2 * d**2 + a + d,
        5 - 2 * a**2 - b**2 - c**2 - 2 * a + b + d,
    ]
    return a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d, [], room


def number_63(a, b, c):
    equal = [8 * a + 14 * b + 7 * c - 56, a**2 + b**2 + c**2 - 25]
    return 1000 - a**2 - 2 * b**2 - c**2 - a * b - a * c, equal, []


def number_64(a, b, c):
    cost = 5 * a + 50_000 / a + 20 * b + 72_000 / b + 10 * c + 144_000 / c
    return cost, [], [1 - 4 / a - 32 / b - 120 / c]


def number_71(a, b, c, d):
    return a * d * (a + b + c) + c, [a**2 + b**2 + c**2 + d**2 - 40], [a * b * c * d - 25]


def number_77(a, b, c, d, e):
    misses = (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6
    return misses, [a**2 * d + jnp.sin(d - e) - 2 * ROOT2, b + c**4 * d**2 - 8 - ROOT2], []


def number_78(a, b, c, d, e):
    equal = [a**2 + b**2 + c**2 + d**2 + e**2 - 10, b * c - 5 * d * e, a**3 + b**3 + 1]
    return a * b * c * d * e, equal, []


def number_100(a, b, c, d, e, f, g):
    cost = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    room = [
        127 - 2 * a**2 - 3 * b**4 - c - 4 * d**2 - 5 * e,
        282 - 7 * a - 3 * b - 10 * c**2 - d + e,
        196 - 23 * a - b**2 - 6 * f**2 + 8 * g,
        -4 * a**2 - b**2 + 3 * a * b - 2 * c**2 - 5 * f + 11 * g,
    ]
    return cost + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g, [], room


PROBLEMS = {
    1: Problem(lambda a, b: (rosenbrock(a, b), [], []), [-2, 1], 0, [None, -1.5]),
    6: Problem(lambda a, b: ((1 - a) ** 2, [10 * (b - a**2)], []), [-1.2, 1], 0),
    7: Problem(
        lambda a, b: (jnp.log(1 + a**2) - b, [(1 + a**2) ** 2 + b**2 - 4], []), [2, 2], -ROOT3
    ),
    10: Problem(lambda a, b: (a - b, [], [-3 * a**2 + 2 * a * b - b**2 + 1]), [-10, 10], -1),
    11: Problem(lambda a, b: ((a - 5) ** 2 + b**2 - 25, [], [b - a**2]), [4.9, 0.1], -8.498464223),
    12: Problem(
        lambda a, b: (a**2 / 2 + b**2 - a * b - 7 * a - 7 * b, [], [25 - 4 * a**2 - b**2]),
        [0, 0],
        -30,
    ),
    14: Problem(
        lambda a, b: ((a - 2) ** 2 + (b - 1) ** 2, [a - 2 * b + 1], [1 - a**2 / 4 - b**2]),
        [2, 2],
        9 - 2.875 * np.sqrt(7),
    ),
    18: Problem(
        lambda a, b: (a**2 / 100 + b**2, [], [a * b - 25, a**2 + b**2 - 25]),
        [2, 2],
        5,
        [2, 0],
        [50, 50],
    ),
    22: Problem(lambda a, b: ((a - 2) ** 2 + (b - 1) ** 2, [], [2 - a - b, b - a**2]), [2, 2], 1),
    26: Problem(
        lambda a, b, c: ((a - b) ** 2 + (b - c) ** 4, [(1 + b**2) * a + c**4 - 3], []),
        [-2.6, 2, 2],
        0,
    ),
    27: Problem(
        lambda a, b, c: ((a - 1) ** 2 / 100 + (b - a**2) ** 2, [a + c**2 + 1], []), [2, 2, 2], 0.04
    ),
    29: Problem(
        lambda a, b, c: (-a * b * c, [], [48 - a**2 - 2 * b**2 - 4 * c**2]), [1, 1, 1], -16 * ROOT2
    ),
    34: Problem(
        lambda a, b, c: (-a, [], [b - jnp.exp(a), c - jnp.exp(b)]),
        [0, 1.05, 2.9],
        -np.log(np.log(10)),
        [0, 0, 0],
        [100, 100, 10],
    ),
    35: Problem(number_35, [0.5] * 3, 1 / 9, [0] * 3),
    37: Problem(
        lambda a, b, c: (-a * b * c, [], [72 - a - 2 * b - 2 * c, a + 2 * b + 2 * c]),
        [10] * 3,
        -3456,
        [0] * 3,
        [42] * 3,
    ),
    38: Problem(number_38, [-3, -1, -3, -1], 0, [-10] * 4, [10] * 4),
    39: Problem(lambda a, b, c, d: (-a, [b - a**3 - c**2, a**2 - b - d**2], []), [2] * 4, -1),
    40: Problem(
        lambda a, b, c, d: (-a * b * c * d, [a**3 + b**2 - 1, a**2 * d - c, d**2 - b], []),
        [0.8] * 4,
        -0.25,
    ),
    43: Problem(number_43, [0] * 4, -44),
    63: Problem(number_63, [2] * 3, 961.7151721, [0] * 3),
    64: Problem(number_64, [1] * 3, 6299.842428, [1e-5] * 3),
    71: Problem(number_71, [1, 5, 5, 1], 17.0140173, [1] * 4, [5] * 4),
    77: Problem(number_77, [2] * 5, 0.24150513),
    78: Problem(number_78, [-2, 1.5, 2, -1, -1], -2.91970041),
    100: Problem(number_100, [1, 2, 0, 4, 0, 1, 1], 680.6300573),
}
