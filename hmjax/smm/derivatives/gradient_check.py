"""Whether slopes can be trusted: do they add up to how the values really move?

Along a line about a standard error long, the change in each value is compared with the integral
of its slopes. Curvature and a few kinks leave a gap that closes as the line is divided. Jumps, the
many kinks of a quantile, and dependence that autodiff cannot see leave one that does not.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hmjax.smm.derivatives.differences import FINE, RETREATS, Neighborhood, direction

LOCAL_GAP = 0.03  # of a value's whole movement: the gaps of the line's pieces, added as sizes
NET_GAP = 0.002  # and added with their signs, in which a steady bias shows
CENTRAL_GAP = 0.003
SMOOTH_HALF_LINE, SIMULATED_HALF_LINE = 0.25, 0.75  # in standard errors
SURE = (0.1, 0.4)  # shares of the gap allowed on the first few nodes, which may agree by chance
FIRST_GAP = 0.3  # a gap must stay below this, halved for every two divisions
MOST_DIVISIONS = 16
SIMULATED_LENGTH, SIMULATED_DIVISIONS = 3.0, 4
REVERSAL = 0.15  # of a value's movement: slopes that turn back by so much, three times, are erratic
ROUNDING = 1e-9  # of a value: what its solver may leave
PIECES = 8  # of the long line on which noisy values are judged
AVERAGE_GAP = 0.05
NOISE_ALLOWED = 3.5  # standard deviations
ROUGH_SLOPES = 0.25


class Verdict(NamedTuple):
    by_differences: np.ndarray  # the values whose slopes autodiff does not give
    rough: bool  # whether some value jumps or kinks so often that only wide steps measure it


class _Node(NamedTuple):
    values: np.ndarray
    slopes: np.ndarray  # over the whole line


_Nodes = Callable[[Neighborhood, np.ndarray, list[np.ndarray]], list[_Node] | None]


def verdict(
    site: Neighborhood, *, autodiff: bool, quick: bool = False, jumps: bool = False
) -> Verdict:
    """Autodiff if it passes; else fine differences if they do; else the values are rough.

    `quick` first tries values alone, for results whose slopes cost many solves. A model that says
    it `jumps` is taken at its word, unless autodiff is to be tried.
    """
    failing = np.isfinite(site.centre.values)
    if jumps and not autodiff:
        return Verdict(failing, True)
    if autodiff:
        if quick and _match_central_differences(site):
            return Verdict(np.zeros_like(failing), False)
        failing = _departures(site, _autodiff_nodes)
        if not failing.any():
            return Verdict(failing, False)
    rough = failing & _departures(site, _difference_nodes)
    # Once differences are taken for one value they cost nothing for the others, so all or none.
    if rough.any() and autodiff:
        failing &= not _right_on_average(site, failing)
    return Verdict(failing, bool(rough.any()))


def _match_central_differences(site: Neighborhood) -> bool:
    """Whether the centre's slopes give the changes round it. Curvature cancels in these."""
    centre = site.centre
    length = SIMULATED_HALF_LINE if site.simulated else SMOOTH_HALF_LINE
    for retreat in range(RETREATS):
        half = length * direction(site.frame) / 4**retreat
        # A parameter at the end of its domain cannot move both ways.
        if not np.array_equal(site.at(half), centre.point + half) or not np.array_equal(
            site.at(-half), centre.point - half
        ):
            return False
        ahead, behind = site.evaluate([site.probe(centre.point + sign * half) for sign in (1, -1)])
        if not (ahead.status or behind.status):
            break
    else:
        return False

    def agrees(change: np.ndarray) -> bool:
        gap = np.abs(change - centre.jacobian[:, half != 0] @ half[half != 0])
        allowed = CENTRAL_GAP * (np.abs(change) + site.floor) + ROUNDING * np.abs(centre.values)
        return bool(np.all((gap <= allowed) | ~np.isfinite(centre.values)))

    wide = (ahead.values - behind.values) / 2
    if agrees(wide):
        return True
    ahead, behind = site.evaluate([site.probe(centre.point + sign * half / 2) for sign in (1, -1)])
    extrapolated = (4 * (ahead.values - behind.values) - wide) / 3  # Richardson's rule
    return not (ahead.status or behind.status) and agrees(extrapolated)


def _autodiff_nodes(site: Neighborhood, line: np.ndarray, points: list[np.ndarray]) -> list | None:
    # Rounding aside, the middle of a line is the centre, unless a bound cut the line short.
    known = [np.all(np.abs(point - site.centre.point) <= 1e-6 * np.abs(line)) for point in points]
    unknown = [point for point, here in zip(points, known, strict=True) if not here]
    asked = iter(site.evaluate([site.probe(point, slopes=True) for point in unknown]))
    found = [site.centre if here else next(asked) for here in known]
    if any(each.status for each in found):
        return None
    return [_Node(each.values, each.jacobian[:, line != 0] @ line[line != 0]) for each in found]


def _difference_nodes(
    site: Neighborhood, line: np.ndarray, points: list[np.ndarray]
) -> list | None:
    shifted = [point + shift * FINE * line for point in points for shift in (-1, 1)]
    found = site.evaluate([site.probe(np.clip(point, site.lower, site.upper)) for point in shifted])
    if any(each.status for each in found):
        return None
    longest = np.argmax(np.abs(line) / np.maximum(np.abs(site.frame).max(axis=1), 1e-300))
    nodes = []
    for a, b in zip(found[::2], found[1::2], strict=True):
        share = (b.point - a.point)[longest] / line[longest]
        nodes.append(_Node((a.values + b.values) / 2, (b.values - a.values) / share))
    return nodes


def _line(
    site: Neighborhood, nodes: _Nodes, length: float, count: int, choice: int = 0
) -> tuple[np.ndarray, np.ndarray, list[_Node]] | None:
    """The start, span and even nodes of a line through the site on which the model solves."""
    for retreat in range(2 * RETREATS):
        half = direction(site.frame, choice) * length / 2 / 4**retreat
        start, line = site.at(-half), site.at(half) - site.at(-half)
        start, line = start + 2 * FINE * line, line * (1 - 4 * FINE)  # room for differences
        if not line.any():
            break
        found = nodes(site, line, [start + t * line for t in np.linspace(0, 1, count)])
        if found:
            return start, line, found
    return None


class _Panel(NamedTuple):
    """Three even nodes, from `start` over `span` of the line."""

    start: float
    span: float
    nodes: list[_Node]

    @property
    def changes(self) -> np.ndarray:
        return np.diff([node.values for node in self.nodes], axis=0)

    @property
    def gaps(self) -> np.ndarray:
        """Over each half, the change less the integral of the parabola through the slopes."""
        rule = np.array([[5, 8, -1], [-1, 8, 5]]) * self.span / 24
        return self.changes - rule @ np.array([node.slopes for node in self.nodes])


def _departures(site: Neighborhood, nodes: _Nodes) -> np.ndarray:
    """The values whose change the slopes of these nodes do not explain."""
    defined, divisions = np.isfinite(site.centre.values), MOST_DIVISIONS
    if site.simulated:  # long enough for many people to change places
        site, divisions = site.scaled(SIMULATED_LENGTH), SIMULATED_DIVISIONS
    laid = _line(site, nodes, 1.0, 3)
    if laid is None:  # nothing nearby solves, so nothing speaks against the slopes
        return np.zeros_like(defined)
    start, line, found = laid
    panels, rounding = [_Panel(0.0, 1.0, found)], ROUNDING * np.abs(site.centre.values)
    hopeless, last = np.zeros_like(defined), np.full(len(defined), np.inf)
    for division in range(divisions + 1):
        with np.errstate(invalid="ignore", divide="ignore"):
            movement = sum(np.abs(panel.changes).sum(axis=0) for panel in panels) + site.floor
            gaps = np.array([panel.gaps for panel in panels])
            local = np.maximum(np.abs(gaps).sum(axis=(0, 1)) - rounding, 0) / (movement + 1e-300)
            net = (np.abs(gaps.sum(axis=(0, 1))) - rounding) / (movement + 1e-300)
        failing = defined & ~((local <= LOCAL_GAP) & (net <= NET_GAP + local / 2))
        if division > 1 or site.simulated:
            hopeless |= failing & ~(local <= FIRST_GAP / 2 ** ((division - 1) / 2))
        if site.simulated:  # noise grows as the line is divided, and there is no use in going on
            hopeless |= failing & (local > last)
            last = local
        lucky = division < len(SURE) and local > SURE[division] * LOCAL_GAP
        undecided = (failing | lucky) & defined & ~hopeless & np.isfinite(local)
        if division == divisions or not undecided.any():
            break
        widest = np.abs(gaps[..., undecided]).sum(axis=1) / movement[undecided]
        place = int(widest.max(axis=1).argmax())
        old = panels[place]
        points = [start + (old.start + share * old.span) * line for share in (0.25, 0.75)]
        if not (new := nodes(site, line, points)):
            break
        panels[place : place + 1] = [
            _Panel(old.start, old.span / 2, [old.nodes[0], new[0], old.nodes[1]]),
            _Panel(old.start + old.span / 2, old.span / 2, [old.nodes[1], new[1], old.nodes[2]]),
        ]
    return failing | hopeless | (defined & _erratic(panels, movement + rounding / LOCAL_GAP))


def _erratic(panels: list[_Panel], movement: np.ndarray) -> np.ndarray:
    """Division can resolve even a quantile's kinks, if they are few. Its slopes still zigzag."""
    nodes = [panels[0].nodes[0], *(node for panel in panels for node in panel.nodes[1:])]
    with np.errstate(invalid="ignore"):
        turns = np.diff([node.slopes for node in nodes], axis=0)
    signs = [
        np.sign(own[np.abs(own) > REVERSAL * size])
        for own, size in zip(turns.T, movement, strict=True)
    ]
    return np.array([np.count_nonzero(np.diff(each)) >= 3 for each in signs], bool)


def _right_on_average(site: Neighborhood, rows: np.ndarray) -> bool:
    """Whether these rough values have smooth slopes that miss their change only by its noise.

    Such are the statistics of `hmjax.moments`. Noise fades along a longer line; a bias does not.
    """
    if not site.centre.jacobian[rows].any(axis=1).all():
        return False
    for choice, length in enumerate((PIECES, 3 * PIECES)):
        if not (laid := _line(site, _autodiff_nodes, length, PIECES + 1, choice)):
            return bool(choice)
        changes = np.diff([node.values[rows] for node in laid[2]], axis=0)
        slopes = np.array([node.slopes[rows] for node in laid[2]]) / PIECES
        if not np.isfinite(slopes).all():
            return False
        gaps = changes - (slopes[1:] + slopes[:-1]) / 2
        movement = np.abs(changes).sum(axis=0) + length * site.floor[rows]
        noise = np.sqrt(PIECES) * gaps.std(axis=0, ddof=1)
        biased = np.abs(gaps.sum(axis=0)) > AVERAGE_GAP * movement + NOISE_ALLOWED * noise
        jitter = np.abs(np.diff(slopes, 3, axis=0)).mean(axis=0) / 2
        if np.any(biased | (jitter > ROUGH_SLOPES * movement / PIECES)):
            return False
    return True
