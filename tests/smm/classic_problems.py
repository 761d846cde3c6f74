"""Twenty least-squares problems of More, Garbow and Hillstrom (1981), with their starts."""

import jax.numpy as jnp
import numpy as np


def count(last):
    return np.arange(1.0, last + 1)


def helical_valley(x):
    turn = jnp.arctan(x[1] / x[0]) / (2 * np.pi) + 0.5 * (x[0] < 0)
    return [10 * (x[2] - 10 * turn), 10 * (jnp.hypot(x[0], x[1]) - 1), x[2]]


def bard(x):
    y = np.array([14, 18, 22, 25, 29, 32, 35, 39, 37, 58, 73, 96, 134, 210, 439]) / 100
    u = count(15)
    return y - x[0] - u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2])


def gaussian(x):
    half = [0.0009, 0.0044, 0.0175, 0.0540, 0.1295, 0.2420, 0.3521]
    y = np.array([*half, 0.3989, *half[::-1]])
    return x[0] * jnp.exp(-x[1] * ((8 - count(15)) / 2 - x[2]) ** 2 / 2) - y


def meyer(x):
    y = [34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744, 8261, 7030, 6005, 5147, 4427]
    y += [3820, 3307, 2872]
    return x[0] * jnp.exp(x[1] / (45 + 5 * count(16) + x[2])) - np.array(y)


def box_3d(x):
    t = count(10) / 10
    return jnp.exp(-t * x[0]) - jnp.exp(-t * x[1]) - x[2] * (np.exp(-t) - np.exp(-10 * t))


def powell_singular(x):
    squares = [(x[1] - 2 * x[2]) ** 2, 10**0.5 * (x[0] - x[3]) ** 2]
    return [x[0] + 10 * x[1], 5**0.5 * (x[2] - x[3]), *squares]


def wood(x):
    valleys = [10 * (x[1] - x[0] ** 2), 1 - x[0], 90**0.5 * (x[3] - x[2] ** 2), 1 - x[2]]
    return [*valleys, 10**0.5 * (x[1] + x[3] - 2), (x[1] - x[3]) / 10**0.5]


def kowalik_osborne(x):
    y = np.array([1957, 1947, 1735, 1600, 844, 627, 456, 342, 323, 235, 246]) / 1e4
    u = np.array([4, 2, 1, 0.5, 0.25, 0.167, 0.125, 0.1, 0.0833, 0.0714, 0.0625])
    return y - x[0] * (u**2 + u * x[1]) / (u**2 + u * x[2] + x[3])


def brown_dennis(x):
    t = count(20) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def biggs(x):
    t = count(13) / 10
    y = np.exp(-t) - 5 * np.exp(-10 * t) + 3 * np.exp(-4 * t)
    return x[2] * jnp.exp(-t * x[0]) - x[3] * jnp.exp(-t * x[1]) + x[5] * jnp.exp(-t * x[4]) - y


def watson(x):
    powers = (count(29) / 29)[:, None] ** np.arange(6)
    inner = powers[:, :-1] @ (count(5) * x[1:]) - (powers @ x) ** 2 - 1
    return jnp.append(inner, jnp.array([x[0], x[1] - x[0] ** 2 - 1]))


def variably_dimensioned(x):
    total = count(10) @ (x - 1)
    return jnp.append(x - 1, jnp.array([total, total**2]))


def freudenstein_roth(x):
    first = x[0] - 13 + ((5 - x[1]) * x[1] - 2) * x[1]
    return [first, x[0] - 29 + ((x[1] + 1) * x[1] - 14) * x[1]]


def powell_badly_scaled(x):
    return [1e4 * x[0] * x[1] - 1, jnp.exp(-x).sum() - 1.0001]


def jennrich_sampson(x):
    return 2 + 2 * count(10) - jnp.exp(count(10)[:, None] * x).sum(axis=1)


def trigonometric(x):
    return 10 - jnp.cos(x).sum() + count(10) * (1 - jnp.cos(x)) - jnp.sin(x)


# Each has its residuals, its start and its least loss.
LEAST_SQUARES = {
    "rosenbrock": (lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [-1.2, 1], 0),
    "freudenstein_roth": (freudenstein_roth, [0.5, -2], 48.9842),
    "powell_badly_scaled": (powell_badly_scaled, [0, 1], 0),
    "brown_badly_scaled": (lambda x: [x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2], [1, 1], 0),
    "beale": (
        lambda x: [y - x[0] * (1 - x[1] ** i) for i, y in enumerate((1.5, 2.25, 2.625), 1)],
        [1, 1],
        0,
    ),
    "jennrich_sampson": (jennrich_sampson, [0.3, 0.4], 124.362),
    "helical_valley": (helical_valley, [-1, 0, 0], 0),
    "bard": (bard, [1, 1, 1], 8.21487e-3),
    "gaussian": (gaussian, [0.4, 1, 0], 1.12793e-8),
    "meyer": (meyer, [0.02, 4000, 250], 87.9458),
    "box_3d": (box_3d, [0, 10, 20], 0),
    "powell_singular": (powell_singular, [3, -1, 0, 1], 0),
    "wood": (wood, [-3, -1, -3, -1], 0),
    "kowalik_osborne": (kowalik_osborne, [0.25, 0.39, 0.415, 0.39], 3.07505e-4),
    "brown_dennis": (brown_dennis, [25, 5, -5, -1], 85822.2),
    "biggs": (biggs, [1, 2, 1, 1, 1, 1], 0),
    "watson": (watson, [0] * 6, 2.28767e-3),
    "penalty": (lambda x: jnp.append(1e-5**0.5 * (x - 1), x @ x - 0.25), count(4), 2.24997e-5),
    "variably_dimensioned": (variably_dimensioned, 1 - count(10) / 10, 0),
    "trigonometric": (trigonometric, [0.1] * 10, 2.79506e-5),
}
