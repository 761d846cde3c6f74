"""A job's scenarios as results with slopes that can be trusted, for bands and sensitivities."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from hmjax.commands.estimator import modes, require_outcomes
from hmjax.commands.findings import Findings
from hmjax.commands.notices import derivative_notices, noisy_slope_notices
from hmjax.commands.solve import failure_of
from hmjax.jobs.free import FreeParameters
from hmjax.jobs.job import Job
from hmjax.model import Solution
from hmjax.model.base import Change
from hmjax.model.labels import base_name
from hmjax.smm.derivatives import gradient_check
from hmjax.smm.derivatives.differences import Neighborhood
from hmjax.smm.derivatives.evaluator import Evaluation, Probe, entry_positions, solver_for
from hmjax.smm.derivatives.scenarios import Changes, Moves, ScenarioResults
from hmjax.smm.derivatives.simulation import population_slopes
from hmjax.smm.derivatives.solver import Solver
from hmjax.smm.monitor import Monitor
from hmjax.smm.objective.problem import Box, Problem, domain_of
from hmjax.smm.objective.structure import pack

FLOOR = 0.2  # of a result's largest standard error in any scenario: a smaller change is no matter


class ScenarioJob(NamedTuple):
    job: Job
    problem: Problem
    solver: Solver
    results: ScenarioResults
    origin: np.ndarray
    labels: list[str]  # of the coordinates
    names: list[str]  # of the results

    @classmethod
    def for_bands(
        cls, job: Job, coalitions: Sequence[Change], uncertain: Sequence[str], monitor: Monitor
    ) -> "ScenarioJob":
        """In forward mode, from the estimate's own program."""
        nowhere = np.zeros(len(uncertain))
        box, penalty = Box(nowhere, nowhere, nowhere), np.zeros((0, len(uncertain)))
        problem = job.problem(FreeParameters(tuple(uncertain), nowhere, box, penalty))
        order = modes(job, "forward", "reverse") if uncertain else ("values",)
        nothing = Moves(np.zeros(0), np.zeros((0, len(pack(job.parameters, np)))))
        return cls._of(job, problem, coalitions, [], nothing, order, monitor, with_moments=False)

    @classmethod
    def for_sensitivity(
        cls,
        job: Job,
        fixed: list[str],
        values: np.ndarray,
        directions: np.ndarray,
        monitor: Monitor,
    ) -> "ScenarioJob":
        """In reverse mode, since the parameters far outnumber the results."""
        problem, order = job.problem(job.free), modes(job, "reverse", "forward")
        moves = Moves(values, directions)
        return cls._of(job, problem, [], fixed, moves, order, monitor, with_moments=True)

    @classmethod
    def _of(
        cls,
        job: Job,
        problem: Problem,
        coalitions: Sequence[Change],
        fixed: list[str],
        fixed_moves: Moves,
        order: tuple[str, ...],
        monitor: Monitor,
        *,
        with_moments: bool,
    ) -> "ScenarioJob":
        entries, positions = pack(job.parameters, np), entry_positions(problem)
        moves = Moves(
            np.append(entries[positions], fixed_moves.origin),
            np.vstack([positions[:, None] == np.arange(len(entries)), fixed_moves.directions]),
        )
        functions = [*(scenario.change for scenario in job.scenarios), *coalitions]
        stated = [each["sha256"] for each in job.sources if each["use"].startswith("scenarios.")]
        name = (len(functions), job.spec.scenarios, stated)
        changes = Changes(job.parameters, functions, job.structure, name)
        with monitor.doing("Compiling the scenarios"):
            moved = changes(entries, moves.directions)[1].any(axis=(0, 1))
        sizes = [leaf.size for leaf in jax.tree.leaves(job.parameters)]
        moving = np.repeat(range(len(sizes)), sizes)[moved].tolist()
        # Bands share the estimate's program. Sensitivities have their own, for a few hundred calls.
        optimised = not (with_moments and job.model.solves_quickly)
        solver = solver_for(problem, job.structure, monitor, order, moving, optimised)
        solver.stated_batch = job.spec.batch_size

        outcomes, count = require_outcomes(job), len(job.scenarios)
        names = [*outcomes, *job.structure.decomposed]
        wanted = (np.arange(len(functions)) < count)[:, None] == (
            np.arange(len(names)) < len(outcomes)
        )
        with monitor.doing("Compiling the scenarios"):
            results = ScenarioResults(
                problem, solver, changes, moves, wanted, with_moments=with_moments
            )
        names = [*job.moment_names, *job.limits.labels] * with_moments + names * len(functions)
        return cls(job, problem, solver, results, moves.origin, [*problem.free, *fixed], names)

    def centre(self) -> Evaluation:
        return self.results([Probe(self.origin, slopes=bool(len(self.origin)))])[0]

    @property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Of each coordinate. A profile's factor has none."""
        lower, upper = domain_of(self.job.parameters, list(map(base_name, self.labels))).ends
        whole = np.array([label.endswith("[all]") for label in self.labels], bool)
        return np.where(whole, -np.inf, lower), np.where(whole, np.inf, upper)


def solved_scenarios(findings: Findings, solutions: Sequence[Solution]) -> dict[str, Solution]:
    """By name. Each of the others gets a warning."""
    solved = {}
    for scenario, solution in zip(findings.job.scenarios, solutions, strict=True):
        if failure := failure_of(solution):
            findings.warnings.append(f"Scenario {scenario.name!r} has no solution. {failure}")
        else:
            solved[scenario.name] = solution
    return solved


class TrustedSlopes(NamedTuple):
    jacobian: np.ndarray
    by_differences: np.ndarray
    rough: bool


def trusted_slopes(
    findings: Findings, work: ScenarioJob, centre: Evaluation, frame: np.ndarray, monitor: Monitor
) -> TrustedSlopes:
    """Autodiff's where they pass the estimator's test over this frame; else differences."""
    job, autodiff = work.job, work.solver.mode != "values"
    if not frame.size:
        return TrustedSlopes(centre.jacobian, np.zeros(len(centre.values), bool), False)
    errors = np.linalg.norm(np.nan_to_num(centre.jacobian, posinf=0, neginf=0) @ frame, axis=1)
    _, kinds = np.unique(work.names, return_inverse=True)
    largest = np.zeros(len(kinds))
    np.maximum.at(largest, kinds, errors + 1e-6 * np.nan_to_num(np.abs(centre.values), posinf=0))
    floor = FLOOR * largest[kinds] / np.sqrt(frame.shape[1])
    site = Neighborhood(
        work.results, centre, frame, *work.limits, floor, job.spec.seed, job.structure.draws
    )
    with monitor.doing("Testing the slopes"):
        verdict = gradient_check.verdict(site, autodiff=autodiff, quick=True, jumps=job.model.jumps)
        exact = job.spec.estimate.derivatives == "exact"
        needed = verdict.by_differences & (not exact)
        found = population_slopes(site, needed, rough=verdict.rough)
    failing = list(dict.fromkeys(np.array(work.names)[verdict.by_differences].tolist()))
    findings.warnings += derivative_notices(job, work.solver, failing, rough=verdict.rough)
    findings.record["derivatives"] = "differences" if needed.any() else "exact"
    findings.warnings += noisy_slope_notices(found)
    return TrustedSlopes(found.mean, needed, verdict.rough)
