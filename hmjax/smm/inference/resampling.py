"""The searches that a bootstrap, a Monte Carlo study and a loss profile are made of."""

from collections.abc import Callable

import numpy as np

from hmjax.smm.derivatives.simulation import other_seed
from hmjax.smm.inference.errors import Estimate, linearize
from hmjax.smm.inference.linearization import Linearization
from hmjax.smm.inference.surroundings import MOST_SEEDS
from hmjax.smm.search.fit import Fit
from hmjax.smm.search.pool import Ending
from hmjax.smm.search.state import Search

PROFILE_REACH = 3.0  # standard errors on each side
WIDEST_PROFILE = 0.25  # of a large move, on each side


def redrawn(estimate: Estimate, noise: np.ndarray, *, reseeded: bool) -> Callable[[int], Search]:
    """A search for each row of noise in the targets, and with `reseeded` in the simulation too."""
    fit, count = estimate.fit, len(estimate.problem.penalty)
    targets = fit.targets + np.pad(noise, ((0, 0), (0, len(fit.targets) - noise.shape[1])))
    if reseeded:  # each second difference counts as an observation, so it is redrawn like one
        generator = np.random.default_rng(other_seed(fit.seed, MOST_SEEDS))
        targets[:, len(fit.targets) - count :] = generator.standard_normal((len(noise), count))
    search = fit.search._replace(slopes=estimate.around.jacobian)

    def start(draw: int) -> Search:
        unknown = reseeded and fit.setup.noise_unknown
        seed = other_seed(fit.seed, MOST_SEEDS + draw) if unknown else fit.seed
        return search.nearby(targets=targets[draw], seed=seed)

    return start


def percentile_interval(values: np.ndarray, level: float) -> np.ndarray:
    return np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)


def replicated(truth: Estimate, found: Ending, draw: int) -> Linearization:
    """Where one replication of a Monte Carlo study ended."""
    fit = truth.fit
    # One search's differences of rough moments are too noisy for inference.
    noisy = fit.by_differences[:, None] & fit.rough
    jacobian = np.where(noisy, truth.around.jacobian, found.slopes[draw])
    here = fit.here._replace(point=found.point[draw], values=found.moments[draw])
    ended = fit.at(fit.search._replace(here=here))
    return linearize(truth.problem, ended, jacobian, truth.local.moment_covariance)


def profile_points(fit: Fit, errors: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """So many points along each coordinate, one a row; and which coordinate each one moves."""
    reach = np.fmin(PROFILE_REACH * errors, WIDEST_PROFILE * fit.widths)
    ends = np.clip([fit.point - reach, fit.point + reach], fit.lower, fit.upper)
    moved = np.repeat(np.eye(len(errors), dtype=bool), count, axis=0)
    levels = np.linspace(ends[0], ends[1], count).T.ravel()
    still = abs(levels[:, None] - fit.point) <= 1e-9 * reach
    return np.where(moved & ~still, levels[:, None], fit.point), moved


def held(fit: Fit, point: np.ndarray, which: np.ndarray) -> Search:
    """A search from this point, in which some coordinates stay as they are."""
    lower, upper = (np.where(which, point, end) for end in (fit.lower, fit.upper))
    return fit.search.nearby(point, lower=lower, upper=upper)
