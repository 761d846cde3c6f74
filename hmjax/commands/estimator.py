"""A job's problem, with the solver and the settings that every search of it shares."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hmjax.errors import InputError, SolveError, listing
from hmjax.jobs.free import FreeParameters
from hmjax.jobs.job import Job
from hmjax.numerics.loops import on_gpu
from hmjax.smm import batch, sizing
from hmjax.smm.derivatives.evaluator import Evaluation, Evaluator, solver_for
from hmjax.smm.derivatives.solver import Solver
from hmjax.smm.monitor import Monitor
from hmjax.smm.objective.problem import Problem, domain_of
from hmjax.smm.objective.residuals import Criterion
from hmjax.smm.search import pool
from hmjax.smm.search.device import DeviceLane, lowered_chunk
from hmjax.smm.search.fit import Fit
from hmjax.smm.search.inspection import inspected_at
from hmjax.smm.search.searcher import Searcher
from hmjax.smm.search.setup import Setup
from hmjax.smm.search.state import Search

REVERSE_BEYOND = 16  # parameters: with more, one pass back is cheaper than a gradient forward
REVERSE_RATIO = 5  # parameters for each value, beyond which passes back are cheaper
ORDERS = (("forward", "reverse"), ("reverse", "forward"))
FEW_SEARCHES = 32  # on a GPU, fewer do not repay compiling a pool
INSIDE = 1e-12  # of the way from an excluded end to the start


def modes(job: Job, *preferred: str) -> tuple[str, ...]:
    """The ways to differentiate the model that the job allows, in the order to try them."""
    derivatives = job.spec.estimate.derivatives
    return {"exact": preferred, "differences": ("values",)}.get(derivatives, (*preferred, "values"))


def cheaper_first(parameters: int, values: int) -> tuple[str, str]:
    """The two modes of autodiff, for a Jacobian of this size."""
    return ORDERS[parameters > REVERSE_RATIO * values]


class Estimator(NamedTuple):
    """A job's problem, ready to be evaluated and searched."""

    job: Job
    evaluate: Evaluator
    setup: Setup
    moment_names: list[str]
    free: FreeParameters  # as the job gives them, with their starts

    @classmethod
    def of(
        cls,
        job: Job,
        problem: Problem,
        monitor: Monitor,
        solver: Solver | None = None,
        *,
        own_targets: bool = True,
    ) -> "Estimator":
        """Without the job's `own_targets`, the problem's weights stand for standard errors."""
        if solver is None:
            order = cheaper_first(len(problem.free), len(problem.targets))
            if job.settings.optimizer != "lm":  # these need one gradient, not the Jacobian
                order = ORDERS[len(problem.free) > REVERSE_BEYOND]
            solver = solver_for(problem, job.structure, monitor, modes(job, *order))
        weighting, whitener = job.weighting, np.asarray(problem.whitener)
        variances = np.ones(1)
        if own_targets:
            variances = np.sum(whitener @ weighting.residual_covariance * whitener, axis=1)
        variances = variances[variances > 1e-12 * np.median(variances)]
        setup = Setup(
            job.settings,
            Criterion.of(problem),
            solver.mode != "values",
            job.structure.draws,
            job.spec.seed,
            unit=float(np.sqrt(np.median(variances))) if len(variances) else 1.0,
            tolerances=not weighting.sampling,
            noise_unknown=job.structure.draws and weighting.noise_factor == 1,
            jumps=job.model.jumps,
        )
        return cls(job, Evaluator(problem, solver), setup, job.moment_names, job.free)

    @property
    def labels(self) -> list[str]:
        """Of an evaluation's values."""
        penalty_rows = ["the penalty"] * len(self.problem.penalty)
        return [*self.moment_names, *self.problem.limits.labels, *penalty_rows]

    @property
    def problem(self) -> Problem:
        return self.evaluate.problem

    def weighted(self, job: Job, whitener: np.ndarray) -> "Estimator":
        return Estimator.of(
            job, self.problem.with_whitener(whitener), Monitor(), self.evaluate.solver
        )

    def with_setup(self, **changes: Any) -> "Estimator":
        return self._replace(setup=dataclasses.replace(self.setup, **changes))

    @property
    def searcher(self) -> Searcher:
        return Searcher(self.evaluate, self.setup)

    def place(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """These values and the bounds, in the search's coordinates."""
        box = self.problem.box
        # An end that the domain excludes cannot be met, so the search's bound lies just inside.
        domain, starts = self.problem.domain, dict(zip(*self.free[:2], strict=True))
        origin = np.array(
            [starts.get(*pair) for pair in zip(self.problem.free, values, strict=True)]
        )
        ends = []
        for bound, excluded in ((box.lower, domain.above), (box.upper, domain.below)):
            shifted = (bound == excluded) & np.isfinite(bound) & ~(box.log & (bound == 0))
            end = np.where(shifted, bound, 0.0)
            inside = end + INSIDE * np.copysign(np.abs(origin - end) + np.abs(end), origin - end)
            ends.append(box.coordinates(np.where(shifted, inside, bound)))
        point = box.coordinates(values)
        return point, np.minimum(ends[0], point), np.maximum(ends[1], point)

    def start(self, values: np.ndarray) -> Search:
        return Search.starting(self.setup, *self.place(values), self.problem.targets)

    def inspected(self, values: np.ndarray) -> Fit:
        """At these values, with their own moments as the targets, and the slopes tested."""
        start = self.start(values)
        return inspected_at(self.evaluate, self.setup, start, len(self.problem.targets))

    def values(self, end: Any) -> np.ndarray:
        return self.problem.box.natural(end.point)

    def vectorises(self, count: int) -> bool:
        """Whether so many searches step together under vmap."""
        if self.job.structure.untraceable_because or count < 2:
            return False
        stated = self.job.spec.batch_size
        return stated > 1 if stated else on_gpu() and count >= FEW_SEARCHES

    def slots(self, count: int, example: Search) -> sizing.Batch:
        """For so many searches like this one, on each device."""
        lower = functools.partial(lowered_chunk, self.searcher, example)
        one = self.evaluate.solver.compiled[0].memory_analysis().temp_size_in_bytes
        return sizing.Batch(lower, self.job.wanted(count), one)

    def search_each(
        self,
        start: Callable[[int], Search],
        count: int,
        monitor: Monitor,
        stage: str,
        seconds: float = np.inf,
    ) -> pool.Ending:
        """In the pool that multistart, the bootstrap, Monte Carlo studies and profiles share."""
        searcher = self.searcher
        lanes: list[pool.Lane] = [pool.HostLane(searcher)]
        # A model in plain Python may draw from global generators, so threads must not share it.
        if not self.job.structure.untraceable_because:
            lanes *= batch.cores()
        if self.vectorises(count):
            slots = self.slots(count, searcher.led(start(0)))
            lanes = [DeviceLane(searcher, each, slots) for each in batch.devices()]
        return pool.minimize_each(
            searcher, lanes, lambda row: searcher.led(start(row)), count, monitor, stage, seconds
        )

    def first_stage_shifts(self, fit: Fit) -> np.ndarray:
        """What each independent error of the first stage does to the values, by solving again."""
        first, entries = self.job.first_stage, self.job.parameters.entries()
        values = np.array([entries[name] for name in first.names])
        domain, columns = domain_of(self.job.parameters, first.names), []
        for move in first.frame(values).T:
            sides = [
                self.evaluate.given(first.names, values + sign * move)([fit.site.probe(fit.point)])
                if domain.contains(values + sign * move).all()
                else []
                for sign in (1, -1)
            ]
            changes = [
                sign * (found.values - fit.here.values)
                for sign, side in zip((1, -1), sides, strict=True)
                for found in side
                if not found.status
            ]
            if not changes:
                raise SolveError(
                    f"The model has no solution with {listing(np.array(first.names)[move != 0])} "
                    "moved by a standard error, either way. Check its `std_error`."
                )
            columns.append(np.mean(changes, axis=0))
        return np.reshape(columns, (len(columns), len(fit.targets))).T

    def require_solved(self, evaluation: Evaluation, opening: str = "No solution.") -> None:
        if evaluation.status:
            raise SolveError(f"{opening} {self.evaluate.explain(evaluation, self.labels)}")


def require_outcomes(job: Job) -> list[str]:
    """The names of a scenario's results."""
    if job.structure.outcomes is None:  # run them again, for their own error
        layout = job.structure.solution(np.ones(job.structure.ends[-1]))
        job.model.outcomes(layout, layout), job.model.decomposed(layout)
        raise InputError("The model's `outcomes` and `decomposed` must work under jax.jit.")
    return list(job.structure.outcomes) or job.moment_names
