"""What inference needs to know round an estimate: slopes, curvature and simulation noise."""

import math
from typing import NamedTuple

import numpy as np

from hmjax.smm.derivatives.differences import Neighborhood, curvature_at
from hmjax.smm.derivatives.simulation import PopulationSlopes, differs, population_slopes, replicas
from hmjax.smm.search.fit import Fit

FIRST_SEEDS = 12
ERROR_ACCURACY = 0.04  # relative: seeds are drawn until standard errors are this well known
SEEDS_A_MOMENT = 8  # for the J-test, if the simulation's noise were all the noise
MOST_SEEDS = 1_000
MISFIT_SEEDS = 40
CURVATURE_SEEDS = 6


class Noise(NamedTuple):
    """The estimate's site under other seeds."""

    sites: list[Neighborhood]
    ignores_seed: bool = False  # the model draws, but no seed changes its solution
    failed: int = 0  # seeds under which it has no solution

    @property
    def covariance(self) -> np.ndarray:
        return np.atleast_2d(np.cov([each.centre.values for each in self.sites], rowvar=False))


class Surroundings(NamedTuple):
    """In the search's coordinates."""

    slopes: PopulationSlopes
    curvature: np.ndarray  # the residuals' own: what Gauss-Newton leaves out of half the Hessian
    gradient_noise: np.ndarray  # the covariance of half the gradient that noisy slopes cause
    noise: Noise

    @property
    def jacobian(self) -> np.ndarray:
        return self.slopes.mean


def misfits(fit: Fit) -> bool:
    """Whether the loss is twice what sampling error explains, or two deviations above it."""
    count = len(fit.targets)
    return fit.loss > (count + min(count, 2 * math.sqrt(2 * count))) * fit.unit**2


def measure_noise(
    fit: Fit, covariance: np.ndarray, seeds: int = 1, *, slopes: bool = False
) -> Noise:
    """Under at least these many seeds; more, as far as it matters, if the noise is unknown.

    `covariance` is that of the targets.
    """
    setup, covariance = fit.setup, np.pad(covariance, (0, len(fit.targets) - len(covariance)))
    if not (setup.simulated and (seeds or setup.noise_unknown)):
        return Noise([])
    sites = replicas(fit.site, 0, 1, slopes=slopes)
    if sites and not differs(fit.site, sites[0]):
        return Noise([], True)
    drawn, wanted = 1, max(seeds, FIRST_SEEDS * setup.noise_unknown)
    while drawn < wanted:
        sites += replicas(fit.site, drawn, wanted, slopes=slopes)
        drawn = wanted
        if setup.noise_unknown and len(sites) > 1:
            needed = _seeds_needed(fit, covariance, Noise(sites).covariance)
            wanted = min(needed, 3 * drawn) if needed > 1.2 * drawn else drawn
    return Noise([fit.site, *sites], failed=drawn - len(sites))


def _seeds_needed(fit: Fit, covariance: np.ndarray, noise: np.ndarray) -> int:
    directions = np.linalg.qr(fit.shifts @ fit.site.frame)[0]

    def shares(weights: np.ndarray) -> np.ndarray:
        own, data = (np.sum(weights @ each * weights, axis=1) for each in (noise, covariance))
        return own / np.maximum(own + data, 1e-300)

    for_errors = (shares(directions.T @ fit.whitener).max() / ERROR_ACCURACY) ** 2 / 2
    for_test = SEEDS_A_MOMENT * shares(fit.whitener).sum()
    return min(math.ceil(max(for_errors, for_test)), MOST_SEEDS)


def measure_at_estimate(fit: Fit, covariance: np.ndarray, seeds: int) -> Surroundings:
    """For a search that has converged."""
    misfit = misfits(fit)
    if misfit:
        seeds = max(seeds, MISFIT_SEEDS if fit.setup.noise_unknown else FIRST_SEEDS // 2)
    if fit.binding.any():  # a simulated limit moves the estimates with the seed
        seeds = max(seeds, MISFIT_SEEDS)
    slopes = misfit or (fit.rough and not fit.by_differences.all())
    noise = measure_noise(fit, covariance, seeds, slopes=slopes)
    found = PopulationSlopes(fit.slopes, np.zeros(0))
    if fit.noisy:
        site = fit.site._replace(simulated=bool(noise.sites))
        found = population_slopes(site, fit.by_differences, rough=True, known=noise.sites[1:])
        responds = np.isfinite(fit.search.unit_steps) | fit.slopes.any(axis=0)
        found = found._replace(mean=np.nan_to_num(found.mean) * responds)
    by_seed = found.by_seed
    if misfit and noise.sites and not fit.by_differences.any():
        by_seed = np.array([each.centre.jacobian for each in noise.sites])
    gradient_noise = np.zeros((len(fit.point),) * 2)
    if len(by_seed) > 1:
        gradient_noise += np.cov(fit.weights @ np.nan_to_num(by_seed), rowvar=False)

    curvature = fit.curvature
    if fit.rough:  # without misfit, it would be noise
        curvature = _rough_curvature(fit, noise) if misfit else 0 * curvature
    return Surroundings(found, curvature, gradient_noise, noise)


def _rough_curvature(fit: Fit, noise: Noise) -> np.ndarray:
    """Curvature shortens the standard error over which it is measured, so that is found first."""
    curvature, sizes = 0 * fit.curvature, fit.widths
    others = noise.sites[1 : CURVATURE_SEEDS * (1 + 3 * bool(fit.by_differences.any()))]
    for seeds in ([], others[:1], others):
        bends, axes = np.linalg.eigh(curvature * np.outer(sizes, sizes))
        holding = (axes * np.sqrt(abs(bends))).T / sizes
        site = fit.site._replace(frame=fit.frame(np.vstack([fit.shifts, holding])))
        sites = [site, *(site._replace(centre=each.centre, seed=each.seed) for each in seeds)]
        found = [
            curvature_at(each, fit.weights, fit.by_differences, central=True) for each in sites
        ]
        curvature = np.mean(found, axis=0)
    return curvature
