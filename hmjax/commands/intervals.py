"""Each parameter's interval: the normal one where the loss bears it out, or else its profile's."""

import dataclasses
import functools
import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

from hmjax.commands.estimator import Estimator
from hmjax.commands.findings import Findings
from hmjax.commands.notices import penalty_note
from hmjax.errors import listing
from hmjax.jobs.job import Job
from hmjax.smm import batch
from hmjax.smm.inference.across import with_noise_across
from hmjax.smm.inference.cutoffs import Cutoffs, normal_ends_hold
from hmjax.smm.inference.errors import Estimate
from hmjax.smm.inference.intervals import Profile, Profiler
from hmjax.smm.inference.linearization import interval
from hmjax.smm.monitor import Monitor
from hmjax.smm.search.pool import Ending
from hmjax.smm.search.state import Search

MOST_CHECKED = 30  # parameters: with more, only the job's own word brings profiles
MOST_STEPS, MOST_NOISY_STEPS = 60, 4  # of each search along a profile, without limits


class Intervals(NamedTuple):
    """In natural units. An end that the data do not bound is the parameter's bound, or infinite."""

    lower: np.ndarray
    upper: np.ndarray
    profiled: np.ndarray
    profiles: dict[int, Profile]

    def lowest(self) -> tuple[np.ndarray, float]:
        """The lowest point on the profiles, and its loss."""
        visits = [visit for each in self.profiles.values() for visit, _ in each.visits]
        best = min(visits, key=lambda visit: visit.loss, default=None)
        return (best.point, best.loss) if best else (np.zeros(0), np.inf)


def is_checked(job: Job, count: int) -> bool:
    """Whether intervals and bands that rest on so many parameters are checked against the model."""
    wanted = job.spec.estimate.intervals
    return wanted == "profile" or (wanted == "auto" and count <= MOST_CHECKED)


def find_intervals(
    estimator: Estimator,
    estimate: Estimate,
    errors: np.ndarray,
    cut: Cutoffs,
    monitor: Monitor,
    stage: str,
) -> Intervals:
    job, box, values, local = estimator.job, estimate.problem.box, estimate.values, estimate.local
    settings, identified = job.spec.estimate, local.identification.identified
    if not is_checked(job, len(values)):
        ends = interval(values, errors, settings.level, estimate.problem.domain)
        return Intervals(*ends, np.zeros(len(values), bool), {})

    # An equality limit may leave a parameter no room at all.
    normal = local.regular & (cut.rises[0] <= 1e-8 * cut.rises.max(initial=estimate.fit.scale))
    if settings.intervals == "auto":
        places = np.flatnonzero(local.regular & ~normal)
        with monitor.doing("Checking the intervals against the loss"):
            normal[places] = batch.once(lambda: normal_ends_hold(estimate, cut, places))

    setup, steps = estimator.setup, estimator.setup.settings.max_steps
    if not setup.limited:
        noisy = estimate.fit.noisy and (setup.simulated or setup.jumps)
        steps = min(steps, MOST_NOISY_STEPS if noisy else MOST_STEPS)
    held = dataclasses.replace(estimator.setup.settings, optimizer="lm", max_steps=steps)
    trusting, rounds = estimator.with_setup(trusted=True, settings=held), itertools.count(1)

    def search_each(starts: list[Search]) -> Ending:
        name = f"{stage}, profiles {next(rounds)}"
        return trusting.search_each(starts.__getitem__, len(starts), monitor, name)

    # Stock and Wright's set needs a sampling covariance that can be taken as known.
    level = settings.level if job.weighting.sampling and not cut.simulated else None
    wanted = np.flatnonzero(identified & ~normal).tolist()
    if setup.noise_unknown and wanted:
        with monitor.doing("Measuring the simulation's noise at the intervals' ends"):
            cut = batch.once(functools.partial(with_noise_across, estimate, cut, wanted))
    profiles = Profiler(estimate, cut, search_each).profiles(wanted, level)
    lower = np.where(normal, values - cut.reaches[0], box.lower)
    upper = np.where(normal, values + cut.reaches[1], box.upper)
    for place, profile in profiles.items():
        lower[place], *_, upper[place] = _ends(estimate, place, profile)
    return Intervals(lower, upper, ~normal, profiles)


def _ends(estimate: Estimate, place: int, profile: Profile) -> list[float]:
    """Those of each piece, in rising order."""
    box = batch.take(estimate.problem.box, place)
    ends = [float(box.natural(end.position)) for end in profile.ends]
    ends[0], ends[-1] = np.fmax(ends[0], box.lower), np.fmin(ends[-1], box.upper)
    return ends


def add_profiles(findings: Findings, estimate: Estimate, found: Intervals) -> list[str]:
    """The table of profiles, and what the record says of them. Gives the caveats of the sets."""
    box, names, rows, caveats = estimate.problem.box, estimate.problem.free, [], []
    open_ends = []
    for place, profile in found.profiles.items():
        name, ends = names[place], _ends(estimate, place, profile)
        rows += [(name, box.natural(v.point)[place], v.loss, cut) for v, cut in profile.visits]
        sides = zip(("below", "above"), (profile.ends[0], profile.ends[-1]), strict=True)
        open_ends += [f"{name} from {side}" for side, end in sides if np.isnan(end.position)]
        if profile.weak:
            pieces = np.reshape(ends, (-1, 2))
            findings.record["parameters"][name] |= {"weak": True, "pieces": pieces}
            parts = " and ".join(f"[{low:.4g}, {high:.4g}]" for low, high in pieces)
            caveats.append(
                f"{name} is weakly identified: the loss levels off, so its standard error means "
                f"little. Report Stock and Wright's set, {parts}, or add a moment for it."
            )
    findings.record["diagnostics"]["unbounded_ends"] = open_ends
    if rows:
        table = pd.DataFrame(rows, columns=["parameter", "value", "loss", "cut_off"])
        note = (
            "The least loss with one parameter held and the others estimated again. The interval "
            f"holds the values at which it is below the cut-off.{penalty_note(estimate.problem)}"
        )
        findings.add("interval_profiles", table, "Profiles of the loss", note)
    if open_ends and any(np.isinf([*found.lower, *found.upper])):
        endless = np.array(names)[np.isinf(found.upper - found.lower) & estimate.local.regular]
        unnamed = [n for n in endless if not findings.record["parameters"][n].get("weak")]
        caveats += [
            f"The interval of {listing(unnamed)} has no end, since the loss stays low for as far "
            "as the model solves. Give `bounds`, or add a moment that responds to it."
        ] * bool(unnamed)
    return caveats


def profile_ends(
    estimate: Estimate, cut: Cutoffs, found: Intervals, covariance: np.ndarray
) -> np.ndarray:
    """Points on the edge of the confidence set, less the estimates, for later bands.

    Unless the weights are efficient, the other parameters do not move along a profile as their
    errors do. That difference is added, with the moves of the first stage in `covariance`.
    """
    box, values, count, rows = estimate.problem.box, estimate.values, len(estimate.values), []
    stretch = box.stretch(values)
    for place, profile in found.profiles.items():
        turn = np.zeros(len(covariance))
        if estimate.local.regular[place] and covariance[place, place] > 0:
            turn += covariance[place] / covariance[place, place]
            turn[:count] -= cut.directions[place] * stretch / stretch[place]
        for end in profile.ends:
            point = box.natural(end.last.point)
            reach = cut.reaches[:, place].max()
            move = turn * np.clip(point[place] - values[place], -reach, reach)
            move[:count] = np.clip(point + move[:count], box.lower, box.upper) - values
            rows += [move] * bool(move.any())
    return np.reshape(rows, (len(rows), len(covariance)))
