"""Which estimator each kind of statistic takes."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from hmjax.data.micro.estimators import Estimator, OfMeans, OfWeights, Quantiles, padded
from hmjax.data.source import Statistic
from hmjax.errors import InputError
from hmjax.moments import formulas

# From a group's rows, and its size with the people who lack a value.
Maker = Callable[[np.ndarray, int], Estimator]
MEAN_SQUARES = {"variance": 1.0, "covariance": 1.0, "sd": 0.5}  # and the power of n / (n - 1)
ROUNDING = 1e-5  # of a standard error


def maker(source: Statistic, columns: list[np.ndarray], weights: np.ndarray) -> Maker:
    kind, levels = source.statistic, np.atleast_1d(source.level or 0.5)
    if callable(kind):
        return _own(kind, columns, weights)
    if kind in {"median", "quantile"}:
        return lambda rows, _: Quantiles(levels, columns[0], rows, weights)
    if kind in {"gini", "top_share"}:
        top = tuple(levels) if kind == "top_share" else None
        return _ranked(top, columns[0], weights)
    formula = formulas.SMOOTH.get(str(kind), formulas.SMOOTH["mean"])
    power = MEAN_SQUARES.get(str(kind), 0)
    return lambda rows, n: OfMeans(formula, columns, rows, weights, (n / max(n - 1, 1)) ** power)


def _inequality(top: tuple[float, ...] | None, xp: Any, inputs: list[Any], weights: Any) -> Any:
    (steps,) = inputs
    if top is None:
        return formulas.gini(steps, weights)
    return xp.stack([formulas.top_share(steps, weights, level) for level in top], -1)


@functools.partial(jax.jit, static_argnums=0)
def _inequality_slopes(top: tuple[float, ...] | None, inputs: list[Any], weights: Any) -> Any:
    return jax.jacrev(_inequality, 3)(top, jnp, inputs, weights)


def _ranked(top: tuple[float, ...] | None, values: np.ndarray, weights: np.ndarray) -> Maker:
    value = functools.partial(_inequality, top, np)
    slopes = functools.partial(_inequality_slopes, top)

    def make(rows: np.ndarray, _: int) -> Estimator:
        rows = rows[np.argsort(-values[rows])]
        return OfWeights(value, slopes, [-np.diff(values[rows], append=0)], rows, weights)

    return make


def own_shape(function: Callable[..., Any], columns: int) -> tuple[int, ...]:
    """That of the result of a user's function, which is tried on arrays without values."""
    people = jax.ShapeDtypeStruct((7,), float)
    try:
        own = functools.partial(formulas.own_statistic, function)
        shape = jax.eval_shape(own, [people] * columns, people).shape
    except Exception as error:  # it is the user's code
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"The `statistic` failed ({type(error).__name__}: {reason}). It is called with `mean` "
            f"and {columns} column(s), and must use jax.numpy, as in "
            "`lambda mean, x: mean(jnp.log(x))`."
        ) from None
    return shape


def _own(function: Callable[..., Any], columns: list[np.ndarray], weights: np.ndarray) -> Maker:
    """Compiled for this target alone, since the function may read variables that change."""
    own = functools.partial(formulas.own_statistic, function)
    batch, slopes = jax.jit(jax.vmap(own, (None, 0))), jax.jit(jax.jacrev(own, 1))

    def value(inputs: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
        return np.asarray(batch([padded(x, x[0]) for x in inputs], padded(weights, 0)))

    def make(rows: np.ndarray, _: int) -> Estimator:
        inputs = [each[rows] for each in columns]
        found = OfWeights(value, slopes, inputs, rows, weights)
        # People of weight 0 pad the columns: neither their number nor their values may matter.
        rounding = ROUNDING * np.nan_to_num(np.linalg.norm(found.scores(), axis=1))
        for filler in {int(end(each)) for each in inputs for end in (np.argmin, np.argmax)}:
            other = value([padded(x, x[filler]) for x in inputs], padded(weights[rows][None], 0))
            if not np.allclose(other.ravel(), found.estimate, 1e-9, rounding, equal_nan=True):
                raise InputError(
                    "The `statistic` ignores the weights. Average over people only with the "
                    "`mean` that it is given, not with x.mean(), len(x), jnp.median or the like."
                )
        return found

    return make
