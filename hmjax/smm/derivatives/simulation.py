"""What other seeds tell about a simulation: its noise, and the population's slopes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hmjax.smm.derivatives.differences import FINE, Neighborhood, inverse_of_moves, stencil

FIRST_STENCILS = 5
MOST_STENCILS = 48
SLOPE_ERROR = 0.04  # relative: seeds are drawn until the size of each move's effect is so known,
ANGLE_ERROR = 0.12  # and its direction, of which only the square biases a standard error
WINDOWS = (1, 2, 4, 8, 16)  # in standard errors, for draws that no seed changes
AGREEMENT = 0.05


def other_seed(seed: int, number: int) -> int:
    return int(np.random.SeedSequence([int(seed), number]).generate_state(1)[0])


def replicas(site: Neighborhood, first: int, last: int, *, slopes: bool) -> list[Neighborhood]:
    """The site under other seeds, without those under which the model has no solution."""
    seeds = [other_seed(site.seed, number) for number in range(first, last)]
    probe = site.probe(site.centre.point, slopes=slopes)
    found = site.evaluate([probe._replace(seed=seed) for seed in seeds])
    pairs = zip(found, seeds, strict=True)
    return [site._replace(centre=each, seed=seed) for each, seed in pairs if each.status == 0]


def differs(site: Neighborhood, other: Neighborhood) -> bool:
    """Whether the two solutions differ by more than a solver's noise."""
    ours, theirs = site.centre, other.centre
    # Only the values have a known scale. The rest of a solution may be noise round 0.
    gaps = np.abs(ours.values - theirs.values) - 1e-7 * np.abs(ours.values)
    same = np.allclose(ours.outputs, theirs.outputs, rtol=1e-7, atol=1e-9, equal_nan=True)
    return bool(np.any(gaps > 1e-6 * site.floor)) or not same


class PopulationSlopes(NamedTuple):
    mean: np.ndarray
    by_seed: np.ndarray  # the Jacobians that it averages
    relative_error: float = 0.0  # of the least well known effect, if it comes from differences
    lost_in_noise: int = 0  # directions whose effect is set to 0


def population_slopes(
    site: Neighborhood,
    by_differences: np.ndarray,
    *,
    rough: bool,
    known: Sequence[Neighborhood] = (),
) -> PopulationSlopes:
    """The Jacobian for inference. For rough values it is an average over seeds or widths.

    `known` are the first replicas, if they have been evaluated with their slopes.
    """
    sites = [site]
    if rough and site.simulated:
        others = known[:FIRST_STENCILS] if by_differences.any() else known
        if len(others) < FIRST_STENCILS:
            others = replicas(site, 0, FIRST_STENCILS, slopes=not by_differences.all())
        moved = (each for each in others if differs(site, each))
        sites += [site._replace(centre=each.centre, seed=each.seed) for each in moved]
    found = np.array([each.centre.jacobian for each in sites])
    if not by_differences.any():
        return PopulationSlopes(found.mean(axis=0), found)
    rows = by_differences & np.isfinite(site.centre.values)
    if len(sites) > 1:
        return _over_seeds(sites, rows)
    if rough:
        found[0, rows] = _over_windows(site, rows)
    else:
        found[0, rows] = stencil(site.scaled(FINE)).jacobian[rows]
    return PopulationSlopes(found[0], found)


def _shifts(site: Neighborhood, jacobians: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """How far each column of the frame moves each of these rows, in that row's own measure."""
    return jacobians @ site.frame / np.where(site.floor > 0, site.floor, np.inf)[rows, None]


def _over_seeds(sites: list[Neighborhood], rows: np.ndarray) -> PopulationSlopes:
    site, drawn = sites[0], FIRST_STENCILS
    jacobians: list[np.ndarray] = []
    everything = np.isfinite(site.centre.values)
    while sites:
        for each in map(stencil, sites):
            jacobians.append(np.where(rows[:, None], each.jacobian, each.site.centre.jacobian))
        shifts = _shifts(site, np.array(jacobians)[:, everything], everything)
        lengths = np.linalg.norm(shifts.mean(axis=0), axis=0)
        errors = np.sqrt(shifts.var(axis=0, ddof=1).sum(axis=0) / len(shifts))
        along = np.sum(shifts * shifts.mean(axis=0), axis=1) / np.maximum(lengths, 1e-300)
        size_errors = along.std(axis=0, ddof=1) / np.sqrt(len(shifts))
        worst = np.maximum(size_errors / SLOPE_ERROR, errors / ANGLE_ERROR)
        excess = np.max(worst / np.maximum(lengths, 1e-300))
        more = min(int(len(shifts) * min(excess, 10) ** 2), MOST_STENCILS) - max(len(shifts), drawn)
        sites = replicas(site, drawn, drawn + more, slopes=True) if more > 1 else []
        drawn += more
    mean = np.mean(jacobians, axis=0)
    # A move whose effect cannot be told from noise has none, and must not seem identified.
    silent = lengths < 2 * errors
    mean -= mean @ site.frame[:, silent] @ inverse_of_moves(site.frame)[silent]
    error = np.max(size_errors / np.maximum(lengths, 1e-300), where=~silent, initial=0)
    return PopulationSlopes(mean, np.array(jacobians), float(error), int(silent.sum()))


def _over_windows(site: Neighborhood, rows: np.ndarray) -> np.ndarray:
    """Noise falls with the width of differences and bias grows: stop where two widths agree."""
    best, least, last = None, np.inf, None
    for window in WINDOWS:
        jacobian = stencil(site.scaled(window)).jacobian[rows]
        if last is not None:
            gaps, sizes = (_shifts(site, jacobian + sign * last, rows) for sign in (-1, 1))
            gap = 2 * np.linalg.norm(gaps) / np.linalg.norm(sizes) if sizes.any() else 1e300
            if gap < least:
                best, least = (jacobian + last) / 2, gap
            if least <= AGREEMENT:
                break
        last = jacobian
    return jacobian if best is None else best
