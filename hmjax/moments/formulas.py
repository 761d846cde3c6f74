"""What each statistic is, said once for surveys and for simulated people.

No formula here has a standard error or a derivative of its own: autodiff supplies both. Those that
see every person work on NumPy's arrays as on JAX's.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

COLLINEAR = 1e-11  # the least eigenvalue of the regressors' correlations that is not rounding


class Smooth(NamedTuple):
    """A function of weighted means: of the columns or, if `quadratic`, also of their products.

    A quadratic one is a function of covariances, so its columns may be centred first.
    """

    of_means: Callable[[Array], Array]
    quadratic: bool = False

    def terms(self, columns: Sequence[Any]) -> list[Any]:
        """What is averaged."""
        pairs = itertools.combinations_with_replacement(columns, 2) if self.quadratic else ()
        return [*columns, *(one * other for one, other in pairs)]


def _of_covariances(function: Callable[[Array], Array]) -> Smooth:
    def of_means(means: Array) -> Array:
        count = (math.isqrt(9 + 8 * len(means)) - 3) // 2  # columns that have so many terms
        places = np.zeros((count, count), int)
        places[np.triu_indices(count)] = np.arange(count, len(means))
        products = means[np.maximum(places, places.T)]
        return function(products - jnp.outer(means[:count], means[:count]))

    return Smooth(of_means, quadratic=True)


def _slopes(covariances: Array) -> Array:
    """Of the first column on the others and a constant. NaN if they are collinear."""
    spread = jnp.sqrt(jnp.diag(covariances)[1:])
    correlations = covariances[1:, 1:] / jnp.outer(spread, spread)
    inverse = jnp.linalg.inv(correlations)
    slopes = inverse @ (covariances[1:, 0] / spread) / spread
    return jnp.where(jnp.abs(inverse).max() < 1 / COLLINEAR, slopes, jnp.nan)


SMOOTH = {
    "mean": Smooth(lambda means: means),
    "ratio": Smooth(lambda means: means[0] / means[1]),
    "variance": _of_covariances(lambda c: c[0, 0]),
    "sd": _of_covariances(lambda c: jnp.sqrt(c[0, 0])),
    "covariance": _of_covariances(lambda c: c[0, 1]),
    "correlation": _of_covariances(lambda c: c[0, 1] / jnp.sqrt(c[0, 0] * c[1, 1])),
    "regression": _of_covariances(_slopes),
}


def own_statistic(function: Callable[..., Any], columns: Sequence[Any], weights: Array) -> Array:
    """A user's `function(mean, *columns)`, where `mean` averages over the people."""
    return jnp.asarray(function(lambda values: values @ weights / weights.sum(), *columns))


def gini(steps: Any, weights: Any) -> Any:
    """People are in falling order, and each is a step above the next one, or the last above 0.

    A step counts for everyone up to it, so totals are sums over steps.
    """
    richer = weights.cumsum(axis=-1)
    held = steps * richer
    return 1 - (held * richer).sum(axis=-1) / (held.sum(axis=-1) * richer[..., -1])


def top_share(steps: Any, weights: Any, level: Any) -> Any:
    """People are as for `gini`. The one at the edge of the top counts in part."""
    richer = weights.cumsum(axis=-1)
    top = richer.clip(max=level * richer[..., -1:])
    return (steps * top).sum(axis=-1) / (steps * richer).sum(axis=-1)
